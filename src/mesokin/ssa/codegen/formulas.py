"""The generated code of a program's formulas, with one state in each vector lane."""

import operator
from collections.abc import Callable, Sequence
from functools import partial

from mesokin.numerics.formulas import Graph, needed
from mesokin.ssa.codegen import elementary
from mesokin.ssa.codegen.emit import F64, Memory, Value


def _truth(condition: Value, like: Value) -> Value:
    return condition.choose(like.like(1), 0)


def _lane_by_lane(name: str, *arguments: Value) -> Value:
    """A function of the C library."""
    code, kind = arguments[0].emitter, arguments[0].kind
    doubles = [argument.to(F64) for argument in arguments]
    results = [code.call(name, *(each[lane] for each in doubles)) for lane in range(kind.count)]
    return code.pack(results).to(kind.element)


_LIBRARY_NAMES = {
    "gamma": "tgamma",
    "library_exp": "exp",
    "library_log": "log",
    "library_power": "pow",
    **{name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}

_QUICK = {"quick_sin": elementary.sin, "quick_cos": elementary.cos, "quick_tanh": elementary.tanh}

_EMITTERS: dict[str, Callable[..., Value]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "less": lambda a, b: _truth(a < b, a),
    "less_equal": lambda a, b: _truth(a <= b, a),
    "equal": lambda a, b: _truth(a.equals(b), a),
    "choose": lambda condition, yes, no: condition.equals(0).choose(no, yes),
    "floor": Value.floor,
    "square_root": lambda x: x.intrinsic("sqrt"),
    "exp": elementary.exp,
    "log": elementary.log,
    "power": elementary.power,
    "positive_power": elementary.positive_power,
    **_QUICK,
    **{operation: partial(_lane_by_lane, name) for operation, name in _LIBRARY_NAMES.items()},
}
_LONG = {"exp", "log", "power", "positive_power", *_QUICK, *_LIBRARY_NAMES}
# With more long operations than this, calls cost little and save most of the time to compile.
_MOST_INLINED = 4


class Evaluation:
    """The nodes' values at these `leaves`: by kind, such as `count`, the vector for each index.

    Each node is emitted once, when it is first asked for.
    """

    def __init__(self, graph: Graph, constants: Memory, **leaves: Sequence[Value]) -> None:
        self._graph, self._constants, self._leaves = graph, constants, leaves
        self._width = next(value for values in leaves.values() for value in values).kind.count
        self._values: dict[int, Value] = {}
        self._inlines = sum(node.operation in _LONG for node in graph) <= _MOST_INLINED

    def __getitem__(self, root: int) -> Value:
        for index in needed(self._graph, [root]):
            if index not in self._values:
                self._values[index] = self._emit(index)
        return self._values[root]

    def scale(self, root: int) -> Value:
        """As `rounding.Scales`, for a node that has been emitted. It is emitted anew each time."""
        scales: dict[int, Value] = {}
        for index in needed(self._graph, [root]):
            (operation, arguments), value = self._graph[index], self._values[index]
            scales[index] = value.intrinsic("fabs")
            if operation not in ("add", "subtract", "multiply", "divide", "choose"):
                continue
            first, second = (scales[each] for each in arguments[-2:])
            left, right = (self._values[each].intrinsic("fabs") for each in arguments[-2:])
            if operation == "multiply":
                scales[index] = first * right + second * left
            elif operation == "divide":
                scales[index] += first / right
            elif operation == "choose":
                scales[index] = self.apply(operation, self._values[arguments[0]], first, second)
            else:
                scales[index] = first + second
        return scales[root]

    def apply(self, operation: str, *inputs: Value) -> Value:
        if operation in _LONG and not self._inlines:
            return inputs[0].emitter.call_shared(operation, _EMITTERS[operation], *inputs)
        return _EMITTERS[operation](*inputs)

    def _emit(self, index: int) -> Value:
        operation, arguments = self._graph[index]
        if operation == "constant":
            return self._constants[arguments[0]].broadcast(self._width)
        if operation in self._leaves:
            return self._leaves[operation][arguments[0]]
        return self.apply(operation, *(self._values[argument] for argument in arguments))
