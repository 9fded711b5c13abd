"""The keys that go by substrate: `initial`, `fixed`, `loss` and `k_in[NAME]`."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mesokin.errors import StudyError, quoted, suggestion
from mesokin.formats.doubts import UNSEEN_ROUNDING, Doubt
from mesokin.study.keys import BY_SUBSTRATE, split_named


class Pools(NamedTuple):
    """Each by the number of a substrate, and in molecules."""

    initial: dict[int, float]
    fixed: dict[int, float]
    loss: dict[int, float]
    inflow: dict[int, float]
    """Beside that of `k_in` or `eta`."""


def by_name(keys: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    """By key and substrate. `loss[NAME]` goes before `loss`."""
    found = {key: dict(keys[key]) for key in BY_SUBSTRATE if isinstance(keys.get(key), dict)}
    for key in keys:
        constant, name = split_named(key)
        if name and constant in BY_SUBSTRATE:
            found.setdefault(constant, {})[name] = keys[key]
    return found


def names_in(keys: Mapping[str, Any]) -> frozenset[str]:
    return frozenset(name for values in by_name(keys).values() for name in values)


def are_named(keys: Mapping[str, Any]) -> bool:
    return "loss" in keys or bool(by_name(keys))


def _whole(name: str, exact: float, warnings: list[str]) -> float:
    count, words = math.floor(exact + 0.5), f"initial: {exact:.6g} molecules of {quoted(name)}"
    if not count:
        raise StudyError(f"{words} round to none: raise the concentration or the volume")
    if (moved := abs(count / exact - 1)) > UNSEEN_ROUNDING:
        warnings.append(Doubt(f"{words} are rounded to {count}, in theory too", moved))
    return count


def _mend_of(name: str, substrates: Sequence[str]) -> str:
    for each in (each for each in substrates if name in re.split(r"\s+[+&]\s+|[,;]\s+", each)):
        return (
            f"{quoted(each)} is read as one name. For two substrates, write `A + B`, and give the "
            "second's K_M in a column called K_M2"
        )
    return suggestion(name, substrates)


def read_pools(
    keys: Mapping[str, Any], substrates: Sequence[str], omega: float, warnings: list[str]
) -> Pools:
    """`omega` is the molecules in a unit of concentration. Only `fixed` keeps its zeros."""
    index, given = {name: place for place, name in enumerate(substrates)}, by_name(keys)
    for key, values in given.items():
        for name in sorted(values.keys() - index.keys()):
            mend = _mend_of(name, substrates[:1000])
            raise StudyError(f"{key}: no step has the substrate or product {quoted(name)}: {mend}")
    fixed = given.get("fixed", {})
    warnings += [
        f"{key}: is not used for {quoted(name)}, which is held by `fixed`"
        for key, values in given.items()
        for name in values
        if key != "fixed" and name in fixed and values[name]
    ]
    if isinstance(keys.get("loss"), float):
        given["loss"] = dict.fromkeys(substrates, keys["loss"]) | given.get("loss", {})

    def of(key: str, factor: float) -> dict[int, float]:
        used = {name: v for name, v in given.get(key, {}).items() if v and name not in fixed}
        return dict(sorted((index[name], value * factor) for name, value in used.items()))

    initial = {s: _whole(substrates[s], n, warnings) for s, n in of("initial", omega).items()}
    held = {index[name]: value * omega for name, value in fixed.items()}
    return Pools(initial, held, of("loss", 1), of("k_in", omega))
