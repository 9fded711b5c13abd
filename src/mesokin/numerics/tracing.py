"""Recording what ordinary code does with a few numbers, so as to repeat it quickly with others.

The code is run once on `Traced` numbers. Arithmetic on them is recorded as steps. So is each
comparison, with its outcome: a *guard*. At other inputs the code would take the same branches if
every guard holds, and the steps then give its results to the last bit.

Any other use of a traced number, such as printing it or passing it to `math`, adds the guard that
it has just this value. That is slow, since the code must run again for each value, but never wrong.
A traced value is annotated as what it stands for, since the same code also runs on plain ones.
"""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import compress
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mesokin.numerics.formulas import Floats

Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])

_FAILED = object()


class Step(NamedTuple):
    """A call of a pure function. Its arguments and its result are places in a list of values."""

    function: Callable[..., Any]
    arguments: tuple[int, ...]
    result: int
    is_guard: bool


class Trace:
    def __init__(self, inputs: Iterable[float]) -> None:
        self.values: list[Any] = [*inputs]
        """The inputs, and then every constant and result, as they were recorded."""
        self.steps: list[Step] = []
        self._n_inputs = len(self.values)
        self._places: dict[object, int] = {}

    def inputs(self) -> list[Any]:
        return [Traced(self, place) for place in range(self._n_inputs)]

    def _place(self, value: object) -> int:
        if isinstance(value, Traced):
            return value.place
        key = repr(value) if isinstance(value, float) else id(value)
        if key not in self._places:
            self._places[key] = len(self.values)
            self.values.append(value)
        return self._places[key]

    def record(self, function: Callable[..., Any], given: Sequence[object], is_guard: bool) -> int:
        """Call a function, unless that very call is recorded, and give its result's place."""
        arguments = tuple(map(self._place, given))
        if (key := (function, arguments, is_guard)) not in self._places:
            try:
                self.values.append(function(*(self.values[place] for place in arguments)))
            except (ArithmeticError, ValueError):
                # The caller may catch it, and so take another branch.
                self.record(_error_of, (function, *given), is_guard=True)
                raise
            self._places[key] = len(self.values) - 1
            self.steps.append(Step(function, arguments, self._places[key], is_guard))
        return self._places[key]

    def close(self) -> None:
        """Free what no replay needs. Nothing more can be recorded."""
        self._places.clear()
        for step in self.steps:
            if not step.is_guard:
                self.values[step.result] = None

    def replay(self, points: Sequence[Sequence[float]], result: Any) -> list[Any]:
        """A `result` at each point's inputs. None where the code would take another branch.

        A step is taken for all points together, and only once if they do not differ in it.
        """
        values = [*points[0], *self.values[self._n_inputs :]]
        inputs = enumerate(zip(*points, strict=True))
        # By place, the values that differ between points: one for each point that is left.
        columns = {place: [*each] for place, each in inputs if len({*map(repr, each)}) > 1}
        left = list(range(len(points)))
        with np.errstate(all="ignore"):
            for function, arguments, place, is_guard in self.steps:
                if columns.keys().isdisjoint(arguments):
                    value = _tried(function, *map(values.__getitem__, arguments))
                    if value is _FAILED or (is_guard and value != values[place]):
                        return [None] * len(points)
                    values[place] = value
                    continue
                given = [columns.get(each) or [values[each]] * len(left) for each in arguments]
                try:
                    found = list(getattr(function, "for_many", partial(map, function))(*given))
                    holds = [each == values[place] for each in found] if is_guard else [True]
                except (ArithmeticError, ValueError):
                    found = list(map(partial(_tried, function), *given))
                    holds = [v == values[place] if is_guard else v is not _FAILED for v in found]
                if not is_guard:
                    columns[place] = found
                if not all(holds):
                    if not (left := [*compress(left, holds)]):
                        return [None] * len(points)
                    columns = {key: [*compress(each, holds)] for key, each in columns.items()}
        if isinstance(result, Traced):
            found = columns.get(result.place) or [values[result.place]] * len(left)
        else:
            found = [result] * len(left)
        return [*map(dict(zip(left, found, strict=True)).get, range(len(points)))]


def _tried(function: Callable[..., object], *arguments: object) -> object:
    try:
        return function(*arguments)
    except (ArithmeticError, ValueError):
        return _FAILED


def for_many(quicker: Callable[..., Iterable[Any]]) -> Callable[[Function], Function]:
    """Gives a step's function a form that takes a list for each argument, with the same results."""

    def mark(function: Function) -> Function:
        vars(function)["for_many"] = quicker
        return function

    return mark


def _error_of(function: Callable[..., object], *arguments: object) -> type | None:
    try:
        function(*arguments)
    except (ArithmeticError, ValueError) as error:
        return type(error)
    return None


def computed(function: Callable[..., Result], *arguments: Any) -> Result:
    """A pure function's result, which is traced if an argument is."""
    for argument in arguments:
        if isinstance(argument, Traced):
            trace = argument.trace
            result: Any = Traced(trace, trace.record(function, arguments, is_guard=False))
            return result
    return function(*arguments)


def decided(function: Callable[..., Result], *arguments: Any) -> Result:
    """A pure function's result as a plain value, which a guard holds it to."""
    for argument in arguments:
        if isinstance(argument, Traced):
            return argument.trace.values[argument.trace.record(function, arguments, is_guard=True)]
    return function(*arguments)


def recorded(value: Result) -> Result:
    """The plain value, with no guard. Only for what a traced result will replace."""
    return value.trace.values[value.place] if isinstance(value, Traced) else value


def _forward(record: Callable[..., Any], function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: record(function, *operands)


def _reflected(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda right, left: computed(function, left, right)


def _product(number: "Traced", factor: Any) -> Any:
    # Most conversions of units are by 1, which changes no bit.
    is_one = isinstance(factor, int | float) and factor == 1
    return number if is_one else computed(operator.mul, number, factor)


def _at_this_value(function: Callable[..., Any]) -> Callable[..., Any]:
    def method(number: "Traced", *others: object) -> Any:
        decided(repr, number)
        return function(recorded(number), *others)

    return method


class Traced:
    """A value that follows from a trace's inputs."""

    __slots__ = ("place", "trace")
    __array_ufunc__ = None  # So that numpy leaves an operator to this class.

    def __init__(self, trace: Trace, place: int) -> None:
        self.trace, self.place = trace, place

    __add__, __radd__ = _forward(computed, operator.add), _reflected(operator.add)
    __sub__, __rsub__ = _forward(computed, operator.sub), _reflected(operator.sub)
    __mul__ = __rmul__ = _product
    __truediv__, __rtruediv__ = _forward(computed, operator.truediv), _reflected(operator.truediv)
    __pow__, __rpow__ = _forward(computed, operator.pow), _reflected(operator.pow)
    __mod__ = _forward(computed, operator.mod)
    __neg__ = _forward(computed, operator.neg)
    __abs__ = _forward(computed, abs)
    __round__ = _forward(computed, round)

    __lt__, __le__ = _forward(decided, operator.lt), _forward(decided, operator.le)
    __gt__, __ge__ = _forward(decided, operator.gt), _forward(decided, operator.ge)
    __eq__, __ne__ = _forward(decided, operator.eq), _forward(decided, operator.ne)
    __bool__ = _forward(decided, bool)
    __int__ = _forward(decided, int)

    __float__ = _at_this_value(float)
    __hash__ = _at_this_value(hash)
    __format__ = _at_this_value(format)
    __repr__ = _at_this_value(repr)


def _vector(*numbers: float) -> Floats:
    return np.array(numbers, dtype=np.float64)


def vector(numbers: Iterable[float]) -> Floats:
    return computed(_vector, *numbers)


def sum_of(*terms: float) -> float:
    """For `computed`: from Python 3.12, `sum` adds plain floats more precisely than others."""
    return sum(terms)


def _is_close(first: float, second: float, tolerance: float) -> bool:
    return math.isclose(first, second, rel_tol=tolerance)


def is_close(first: float, second: float, tolerance: float) -> bool:
    """`tolerance` is relative."""
    return decided(_is_close, first, second, tolerance)


def is_finite(number: float) -> bool:
    return decided(math.isfinite, number)
