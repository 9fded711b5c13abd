"""Headings and cells as papers print them, and tables in Markdown."""

import re

from mesokin import quantities
from mesokin.errors import StudyError, quoted
from mesokin.formats.step_table.constants import COLUMNS

_OTHER_NAMES = {
    "substrate": ("substrates", "substratename", "metabolite"),
    "enzyme": ("enzymename",),
    "product": ("products", "productname"),
    "k_cat": ("turnovernumber", "turnoverrate", "turnover", "kcatvalue", "kcatforward", "kcatf"),
    "K_M": ("kmvalue", "michaelisconstant", "km1", "kma"),
    "K_M2": ("km2value", "kmvalue2", "michaelisconstant2", "kmb"),
    "mechanism": ("kineticmechanism",),
    "k1": ("kon",),
    "K_i": ("kivalue", "inhibitionconstant"),
    "k_cat_reverse": ("kcatrev", "kcatr"),
    "enzyme_total": ("enzymeconcentration", "enzymeconc", "totalenzyme", "etotal"),
    "enzyme_copies": (
        "copies", "copiespercell", "copies/cell", "copynumber", "moleculespercell",
        "molecules/cell", "enzymecopiespercell",
    ),
}  # fmt: skip
_BY_SPELLING = {name.lower().replace("_", ""): name for name in COLUMNS} | {
    spelling: name for name, spellings in _OTHER_NAMES.items() for spelling in spellings
}
_SPREAD = r"(?:s\.?d\.?|s\.?e\.?(?:m\.?)?|st\.? ?dev\.?|std\.?|error|err\.?|cv|(?:95 ?% ?)?ci)"
_IS_SPREAD = re.compile(rf"(?i)\s*(?:±\s*)?{_SPREAD}(?:\s*[,;)\]].*)?\s*|\s*±\s*")
_WITH_SPREAD = re.compile(rf"(?i)(?:,?\s*mean)?\s*(?:±|\+/-)\s*{_SPREAD}(?![a-z])")
_DECIMAL = r"[0-9][0-9.,]*(?:[eE][+-]?[0-9]+)?"
_ERROR = rf"\s*(?:±|\+/-|\+-)\s*{_DECIMAL}\s*%?"
_POWER = r"\s*[x×*·]\s*10\s*(?:(?:\^|\*\*)[({]?[+-]?[0-9]{1,2}[)}]?|[⁻⁺]?[⁰¹²³⁴-⁹]{1,2})"
_SHARED = re.compile(rf"\(\s*({_DECIMAL}){_ERROR}\)")
_WITH_ERROR = re.compile(
    rf"""
    (?P<value>{_DECIMAL}(?:{_POWER})?) (?P<unit>\s*[^\W\d_][^±+()]{{0,12}}?)?
    (?: (?P<error>{_ERROR}(?:{_POWER})?) | \s*\({_ERROR}(?:{_POWER})?\) )
    """,
    re.X,
)
_HAS_POWER = re.compile(rf"[0-9.][eE][+-]?[0-9]|{_POWER}")
_FLAT_POWER = re.compile(r"(?<=[0-9.)])(\s*[x×*·]\s*10)\s*([-−–][0-9]{1,2})(?![0-9.])")

_RULE = re.compile(r"(?m)^[ \t]*\|?(?:[ \t]*:?-+:?[ \t]*\|)+(?:[ \t]*:?-+:?)?[ \t]*$")
_FENCE = re.compile(r"(?m)^```\w*[ \t]*$")
_MARKUP = (
    (re.compile(r"(?i)<sup>[a-z*†‡§](?:, ?[a-z])*</sup>"), ""),
    (re.compile(r"(?i)<sup>([^<>]{1,12})</sup>|\^\{([^{}]{1,12})\}"), r"^\1\2"),
    (re.compile(r"(?i)</?(?:sub|b|i|em|strong)>|`"), ""),
    (re.compile(r"\$([^$|]{1,60})\$"), r"\1"),
    (re.compile(r"_\{(?:\\(?:text|mathrm)\{(\w{1,20})\}|(\w{1,20}))\}"), r"_\1\2"),
    (re.compile(r"(?<![\w*)])(\*\*?)(?=[^\s*])([^*|\n]{1,80})(?<=\S)\1(?!\*)"), r"\2"),
    (re.compile(r"\\_"), "_"),
)


def is_spread(brackets: str) -> bool:
    """Whether a heading such as `Km (SD)` is that of another column's errors."""
    return bool(_IS_SPREAD.fullmatch(brackets))


def uncapitalised(unit: str) -> str:
    """A header in capitals means seconds by S and millimolar by MM, not siemens and megamolar."""
    unit = re.sub(r"(?i)(?<![^\W\d])(s|sec|min|h)(?![^\W\d])", lambda time: time[0].lower(), unit)
    return re.sub(r"\b([MNPU\u039c])[Mm](?![^\W\d])", lambda molar: f"{molar[1].lower()}M", unit)


def _unit_for(name: str, text: str) -> str | None:
    """`kcat / min-1` is in min-1, and `kcat/min` is per minute."""
    unit = re.sub(r"^(?:[,;:/]|in\b)\s*", "", text)
    is_bracketed = bool(re.fullmatch(r"\(.*\)|\[.*\]", unit))
    if not unit or is_bracketed:
        return None if is_spread(unit[1:-1]) else unit[1:-1]
    if (dimension := COLUMNS[name]) in (None, quantities.Dimension.NONE):
        return None
    unit = uncapitalised(unit)
    for candidate in (unit, *[f"1/{unit}"] * text.startswith("/")):
        try:
            quantities.unit_factor(candidate, dimension)
        except StudyError:
            continue
        return candidate
    return None


def printed_heading(cell: str) -> tuple[str | None, str]:
    """The column that a heading such as `Km mM` or `Turnover Number [1/s]` names, and its unit."""
    text = _WITH_SPREAD.sub("", quantities.normal(cell))
    ends = [found.start() for found in re.finditer(r"[\s,;:/(\[]|$", text)]
    for end in reversed(ends):
        name = _BY_SPELLING.get(re.sub(r"[\s_.-]|,(?=[12ab]$)", "", text[:end].lower()))
        if name and (unit := _unit_for(name, text[end:].strip())) is not None:
            return name, unit
    return None, ""


def printed_number(cell: str) -> tuple[str, bool]:
    """`4 x 10-3` with its power, and `12 ± 3` without its error; and whether it had one."""
    cell = _FLAT_POWER.sub(lambda power: f"{power[1]}^-{power[2][1:]}", cell.strip())
    if found := _SHARED.match(cell):
        return f"{found[1]} {cell[found.end() :].lstrip()}".strip(), True
    if found := _WITH_ERROR.match(cell):
        units = dict.fromkeys(unit.strip() for unit in (found["unit"] or "", cell[found.end() :]))
        return " ".join(filter(None, [found["value"], *units])), True
    return cell, False


def require_a_clear_power(cell: str) -> None:
    """In `5.0 ± 0.3 x 10^-5` the power may belong to the error alone, or to both."""
    found = _WITH_ERROR.match(_FLAT_POWER.sub(r"\1^-1", cell.strip()))
    if found and _HAS_POWER.search(found["error"] or "") and not _HAS_POWER.search(found["value"]):
        raise StudyError(
            f"in {quoted(cell.strip())} the power of ten may be the error's alone: if it is the "
            "value's too, write it as (5.0 ± 0.3) x 10^-5, and else leave the error out"
        )


def _plain_row(found: re.Match[str]) -> str:
    # What stands under the table, such as a caption, is no step.
    if "|" not in (line := found[0]) or _RULE.match(line):
        return ""
    for pattern, plain in _MARKUP:
        line = pattern.sub(plain, line)
    return line.strip().removeprefix("|")


def without_markdown(text: str) -> str:
    """A Markdown table as cells between bars, with every line where it was."""
    if "```" in text:
        text = _FENCE.sub("", text)
    return re.sub(r"[^\n]+", _plain_row, text) if _RULE.search(text[:100_000]) else text
