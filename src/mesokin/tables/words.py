"""Numbers, counts and places, as a reader wants them."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

_MOST_DIGITS = 7


def show(value: Any) -> str:
    """A table cell for a reader."""
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return digits(value, 4)
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    return "".join(letter if letter.isprintable() else "?" for letter in str(value))


def digits(value: float, most: int = 3) -> str:
    """At most so many significant digits, but whole numbers are written out up to ten million."""
    text = f"{value + 0.0:.{most}g}"
    return f"{value:,.0f}" if "e+" in text and abs(value) < 1e7 else text


def at_most(value: float) -> str:
    """Two digits, rounded up so that a bound stays true."""
    unit = 10.0 ** (math.floor(math.log10(max(value, 1e-300))) - 1)
    return digits(math.ceil(value / unit - 1e-9) * unit, 2)


def with_error(value: float, error: float) -> tuple[str, str]:
    """Both to the same decimal place, that of the error's second digit."""
    if not error > 0:
        return show(value), "0"
    size = math.floor(math.log10(max(abs(value), error)))
    last = max(math.floor(math.log10(error)) - 1, size + 1 - _MOST_DIGITS)
    error = max(error, 10.0**last)
    value = round(value, -last) + 0.0
    if -5 <= size < _MOST_DIGITS:
        return f"{value:,.{max(-last, 0)}f}", f"{round(error, -last):,.{max(-last, 0)}f}"
    first, second = (f"{v / 10.0**size:.{size - last}f}e{size:+03}" for v in (value, error))
    return first, second


def measure(value: float, error: float = 0, unit: str = "") -> str:
    """`unit` comes with any space that it needs. An error of 0 is left out."""
    if not error > 0:
        return f"{digits(value)}{unit}"
    middle, half = with_error(value, error)
    return f"{middle}% ± {half}%" if unit == "%" else f"{middle} ± {half}{unit}"


def quantity(number: str, unit: str) -> str:
    return "1 molecule" if (number, unit) == ("1", "molecules") else f"{number} {unit}".rstrip()


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def listed(parts: Iterable[str]) -> str:
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last


def some_of(names: Sequence[str], most: int = 4) -> str:
    """The first few, and how many more there are."""
    shown = names if len(names) <= most else names[: most - 1]
    more = len(names) - len(shown)
    return listed([*map(show, shown), *[f"{more:,} more"] * bool(more)])


def going_on(sentence: str) -> str:
    """One of ours, as the second half of another. It must not begin with a name."""
    return sentence[0].lower() + sentence[1:]


def varied(table: pd.DataFrame, axes: Sequence[str]) -> list[str]:
    return [axis for axis in axes if table[axis].nunique() > 1]


def with_unit(value: Any, unit: str | None) -> str:
    return f"{show(value)} {unit}" if unit and not isinstance(value, str) else show(value)


def place(row: Any, axes: Sequence[str], units: Mapping[str, str]) -> str:
    return ", ".join(f"{show(axis)} = {with_unit(row[axis], units.get(axis))}" for axis in axes)


def row_name(row: Any, axes: Sequence[str], units: Mapping[str, str]) -> str:
    return show(row["species"]) + f" at {place(row, axes, units)}" * bool(axes)


def with_species_named(note: str, names: Sequence[str]) -> str:
    """Runs and theories know no names, and write `{3}` for the fourth species."""

    def name(match: re.Match[str]) -> str:
        return names[int(match[1])] if int(match[1]) < len(names) else match[0]

    return re.sub(r"\{([0-9]{1,9})\}", name, note)
