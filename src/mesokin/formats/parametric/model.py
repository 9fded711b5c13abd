"""A model with named parameters: a file is converted once, and each point binds values to it.

The conversion is traced. Its steps lead from the parameters to the network's numbers, and its
guards say for which values the network has this structure. Values outside them, such as a rate of
0 or a power that makes a law mass action, get a conversion of their own, which is kept too.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from mesokin.formats.contract import ModelFile
from mesokin.formats.converted import Converted
from mesokin.numerics.tracing import Trace, Traced, computed, recorded

Result = TypeVar("Result")

_ITEM: Callable[..., Any] = operator.getitem
_MOST_CONVERSIONS = 8
"""That are kept for one set of names. A point may try each of them."""


def _with_notes(function: Callable[..., Result], *arguments: object) -> tuple[Result, list[str]]:
    notes: list[str] = []
    return function(*arguments, notes), notes


def at_each_point(function: Callable[..., Result], *arguments: object, notes: list[Any]) -> Result:
    """The part of a conversion whose warnings quote values. It takes `notes` last."""
    pair = computed(_with_notes, function, *arguments)
    found = computed(_ITEM, pair, 1)
    notes += [found] if isinstance(found, Traced) else found
    return computed(_ITEM, pair, 0)


def _rebuilt(like: Any, *items: object) -> object:
    if isinstance(like, dict):
        return dict(zip(like, items, strict=True))
    return getattr(like, "_make", type(like))(items)


def _gathered(value: Any) -> Any:
    """Containers that hold traced values, as one traced value."""
    if not isinstance(value, list | tuple | dict):
        return value
    items = [*map(_gathered, value.values() if isinstance(value, dict) else value)]
    is_traced = any(isinstance(item, Traced) for item in items)
    return computed(_rebuilt, value, *items) if is_traced else value


class _Conversion(NamedTuple):
    trace: Trace
    result: Any
    """The converted model and its warnings, traced unless no value bears on them."""

    def at(self, values: Sequence[float]) -> tuple[Converted, list[Any]] | None:
        """None also for a refusal, so that the reader says where in the file the fault lies."""
        if (found := self.trace.replay(values)) is None:
            return None
        return found[self.result.place] if isinstance(self.result, Traced) else self.result


class ParametricModel:
    def __init__(self, file: ModelFile) -> None:
        self.file = file
        self._conversions: dict[tuple[object, ...], list[_Conversion]] = defaultdict(list)
        """By the names that are set and whether the volume is, the last used first."""

    def _convert(self, names: Sequence[str], values: Sequence[float]) -> _Conversion:
        """A last value with no name is the volume."""
        trace = Trace(values)
        inputs = trace.inputs()
        volume = inputs.pop() if len(values) > len(names) else None
        notes: list[str] = []
        converted = self.file.convert(dict(zip(names, inputs, strict=True)), volume, notes)
        return _Conversion(trace, _gathered((converted._replace(unrounded=None), notes)))

    def bind(
        self, settings: Mapping[str, float], volume: float | None, warnings: list[str]
    ) -> Converted:
        """Just what `file.convert` gives, warns of and refuses. Points share its arrays."""
        values = [*map(float, settings.values()), *([] if volume is None else [float(volume)])]
        known = self._conversions[(*settings, volume is None)]
        for index, conversion in enumerate(known):
            if found := conversion.at(values):
                known.insert(0, known.pop(index))
                break
        else:
            known[:] = [self._convert(list(settings), values), *known[: _MOST_CONVERSIONS - 1]]
            found = recorded(known[0].result)
            known[0].trace.close()
        converted, notes = found
        for note in notes:
            warnings += note if isinstance(note, list) else [note]
        return converted
