"""A step table's header: which column is which, with its unit and its factor."""

import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from mesokin import limits, quantities
from mesokin.errors import StudyError, quoted, suggestion
from mesokin.formats.step_table.constants import AFFINITY, AMOUNT, CATALYSIS, CONSTANTS
from mesokin.formats.step_table.printed import is_spread, printed_heading, uncapitalised
from mesokin.formats.step_table.workbook import Row, Superscripted

_NAMES = ("substrate", "enzyme")
_COLUMNS = (*_NAMES, "K_M2", *(name for name in CONSTANTS if name != "Vmax"))
"""Columns that are always read. The others are read only if nothing else gives their key."""
_BY_SPELLING = {name.lower().replace("_", ""): name for name in _COLUMNS} | {"kon": "k1"}
_HEADING = re.compile(r"([^\[(]*)(?:\[(.*)\]|\((.*)\))?", re.S)
_WORDS = {"hundred": 1e2, "thousand": 1e3, "million": 1e6, "billion": 1e9}
# Without a times sign a number is often no factor, as in `at 100 mM` or `10-20 cells`.
_FACTOR = re.compile(
    r"""
    (?: (?P<times>(?<![a-z])x|(?<!\*)[*·])\s* | (?:^|,\ |\bin\ ) )
    (?: 10\s*(?:\^|\*\*|(?(times)(?=-)|(?!))) (?P<power>[+-]?[0-9]{1,2}|[({][+-]?[0-9]{1,2}[)}])
      | (?P<exponent>1(?:\.0*)?e[+-]?[0-9]{1,2})
      | (?P<digits>1(?:[,.'\ ]000)+|10{2,15}|0[.,]0{0,15}1|(?(times)[1-9][0-9]{0,8}|(?!)))
        (?(times)|(?=\s*(?:$|[x*/]|'?s\b|molecules|copies)))
      | (?P<word>hundred|thousand|million|billion)s?(?:\s+of\b)?
    )
    (?![0-9^]|[.,][0-9]|[^(]*\)) (?:\s*[x*·](?![a-z]))?
    """,
    re.I | re.X,
)
_BRACKETS = re.compile(r"\[[^\]]*\]|\((?:[^()]|\([^()]*\))*\)")


class Column(NamedTuple):
    position: int
    unit: str
    factor: float = 1.0
    """What each of its numbers is multiplied by."""


def _unwrapped(text: str) -> str:
    text = text.strip(" ,;")
    return text[1:-1].strip() if re.fullmatch(r"\([^()]*\)|\[[^\[\]]*\]", text) else text


def _factor(found: re.Match[str]) -> float:
    if found["power"]:
        return float(f"1e{found['power'].strip('(){}')}")
    if found["word"]:
        return _WORDS[found["word"].lower()]
    if digits := found["digits"]:
        return float(digits.replace(",", ".") if digits[0] == "0" else re.sub(r"\D", "", digits))
    return float(found["exponent"])


def split_factor(text: str) -> tuple[str, float]:
    """The unit and the factor of `x1000`, `10^-3 M` or `uM, in thousands`."""
    plain = quantities.normal(text)
    if (found := _FACTOR.search(plain)) is None:
        return uncapitalised(text.strip()), 1.0
    rest = f"{_unwrapped(plain[: found.start()])} {_unwrapped(plain[found.end() :])}"
    return uncapitalised(rest.strip()), _factor(found)


def shown(cell: Any) -> Any:
    """A cell as its reader sees it."""
    return cell.raised if isinstance(cell, Superscripted) else cell


def _heading(cell: Any) -> tuple[str | None, str]:
    """The column that a header cell names, and what stands in its brackets."""
    found = _HEADING.fullmatch(cell.strip()) if isinstance(cell, str) and len(cell) < 200 else None
    if not found:
        return None, ""
    spelling = found[1].lower().translate(str.maketrans("₁₂ₘ", "12m"))
    # k-1 is the unbinding constant, and must not lose its sign.
    is_unbinding = re.fullmatch(r"k_?[-−₋]1\s*", spelling)
    name = "k_off" if is_unbinding else _BY_SPELLING.get(re.sub(r"[\s_.-]", "", spelling))
    found = _HEADING.fullmatch(shown(cell).strip()) or found
    if name == "K_M2" and re.search(r"[²^]", found[1]):
        return None, ""  # The 2 marks a footnote.
    brackets = found[2] or found[3] or ""
    return (None, "") if is_spread(brackets) else (name, brackets)


def _printed_heading(cell: Any) -> tuple[str | None, str]:
    if not isinstance(cell, str) or len(cell) >= 200 or _heading(cell)[0]:
        return None, ""
    return printed_heading(shown(cell))


def _scaled_heading(cell: Any, position: int) -> tuple[str | None, Column]:
    """A header with its factor apart from its unit, as `k_cat x 10^3 (1/s)` is."""
    plain = quantities.normal(shown(cell)) if isinstance(cell, str) and len(cell) < 200 else ""
    # Each candidate is the span to cut out, and the factor found in it.
    candidates = [
        (bracket, _FACTOR.fullmatch(bracket[0][1:-1].strip()))
        for bracket in _BRACKETS.finditer(plain)
    ]
    masked = _BRACKETS.sub(lambda bracket: "#" * len(bracket[0]), plain)
    if outside := _FACTOR.search(masked):
        candidates.append((outside, outside))
    for span, factor in candidates:
        if factor:
            rest = plain[: span.start()].rstrip(" ,") + plain[span.end() :]
            name, unit = _heading(rest)
            return name, Column(position, uncapitalised(unit.strip()), _factor(factor))
    return None, Column(position, "")


def known(cells: Sequence[Any]) -> float:
    """How many columns a row names. One that is named as in a paper only breaks ties."""
    cells = cells[: limits.TABLE_COLUMNS]
    printed = {_printed_heading(cell)[0] for cell in cells} - {None}
    return sum(_heading(cell)[0] is not None for cell in cells) + len(printed) / 100


def is_lacking(name: str, present: Collection[str]) -> bool:
    if name == "k1":
        return "k_off" in present and name not in present
    for group in (CATALYSIS, AFFINITY, AMOUNT):
        if name in group:
            return not any(key in present for key in group)
    return False


def _add_printed(header: Row, columns: dict[str, Column], given: Collection[str]) -> None:
    """Where two such headings give one constant, neither is chosen in silence."""
    found: dict[str, Column] = {}
    used, cells = {column.position for column in columns.values()}, header[1]
    for position, cell in enumerate(cells[: limits.TABLE_COLUMNS]):
        name, unit = _printed_heading(cell)
        if not name or position in used or name in columns or name in given:
            continue
        if name in CONSTANTS and name != "k1" and not is_lacking(name, {*columns, *given}):
            continue
        if name in found and name in CONSTANTS and name != "k1":
            both = f"{quoted(cells[found[name].position])} and {quoted(cell)}"
            raise StudyError(f"row {header[0]}: the columns {both} both give {name}: keep one")
        found.setdefault(name, Column(position, *split_factor(unit)))
    if "k_cat" in found:
        found.pop("Vmax", None)
    columns |= found


def read_header(header: Row, given: Collection[str], warnings: list[str]) -> dict[str, Column]:
    """`given` are the keys that the study sets itself."""
    columns: dict[str, Column] = {}
    number, cells = header[0], header[1][: limits.TABLE_COLUMNS]
    for position, cell in enumerate(cells):
        name, brackets = _heading(cell)
        if name in columns:
            raise StudyError(f"row {number}: two columns are called {name}: keep one")
        if name:
            scaled, column = _scaled_heading(cell, position)
            columns[name] = column if scaled else Column(position, *split_factor(brackets))
    # Such a column is often a copy for display, so it counts only where nothing else gives the key.
    for position, cell in enumerate(cells):
        name, column = _scaled_heading(cell, position)
        if name and (is_lacking(name, {*columns, *given}) or name in {"K_M2"} - columns.keys()):
            columns[name] = column
            warnings.append(
                f"row {number}, column {name}: {quoted(shown(cell))} is read as each number times "
                f"{column.factor:g}: if they are multiplied by that already, invert the factor"
            )
    _add_printed(header, columns, given)
    for name in _NAMES:
        if name not in columns:
            used = {column.position for column in columns.values()}
            others = [str(cell) for p, cell in enumerate(cells) if cell and p not in used]
            mend = (
                f"rename one ({suggestion(name, others)})"
                if columns and others
                else "add it to the header row"
            )
            raise StudyError(f"has no column {name!r}: {mend}")
    return columns
