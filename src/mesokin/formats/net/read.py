"""A .net file as plain data, or a refusal that names the line."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np

from mesokin import limits
from mesokin.errors import StudyError, located, quoted, suggestion
from mesokin.formats.net.expressions import NUMBER, Expression, parse
from mesokin.formats.text import decode
from mesokin.network import Ints

_MOST_LINES = {
    "species": limits.SPECIES,
    "reactions": limits.REACTIONS,
    "groups": limits.SPECIES,
    "parameters": limits.REACTIONS,
    "functions": limits.REACTIONS,
}
_RULE_BLOCKS = (
    "molecule types", "seed species", "observables", "reaction rules", "reactions text",
    "compartments", "energy patterns", "actions",
)  # fmt: skip
"""They tell how the network was made. Compartments' volumes are in its rates already."""
_MOST_CHARACTERS = 30_000_000
"""Of the parameters, functions and groups together."""
_LINES_AT_ONCE = 20_000
_NAMED_LAWS = {"Sat": range(1, limits.REACTION_ORDER + 2), "MM": (2,), "Hill": (3,)}
"""How many constants each takes."""

_PARAMETER = re.compile(r"(?:\d+ )?([A-Za-z_]\w*)(?: ?= ?| )(.+)", re.ASCII)
_FUNCTION = re.compile(r"(?:\d+ )?([A-Za-z_]\w*)(?:\(([^()]*)\)| )(?: ?=)? ?(.+)", re.ASCII)
_SPECIES = re.compile(r"(\d{1,9}) (\S+) (.+)", re.ASCII)
_REACTION = re.compile(r"\d+ ([\d,]+) ([\d,]+) (.+)", re.ASCII)
_SIDE = r"(\d{1,9}+(?:,\d{1,9}+)*+)"
_REACTIONS = re.compile(rf"^\d++ {_SIDE} {_SIDE} (.+)$", re.ASCII | re.MULTILINE)
_NAMED_LAW = re.compile(r"(?:(\S+)\*)?(Sat|MM|Hill) ([\w.].*)", re.ASCII)
_GROUP = re.compile(r"\d+ ([A-Za-z_]\w*)(?: (.+))?", re.ASCII)
_MEMBER = re.compile(r"(?:(\d{1,9}(?:\.\d+)?)\*)?(\d+)", re.ASCII)
_HARMLESS = re.compile(r'(begin|end) model|(substanceUnits\("Number"\)|version\(.*\));?')


class Definition(NamedTuple):
    line: int
    expression: Expression


class Species(NamedTuple):
    line: int
    name: str
    initial: Expression
    is_fixed: bool


class Rate(NamedTuple):
    factor: Expression
    """The rate with its symmetry factor. For a named law, that factor alone."""
    law: str = ""
    constants: tuple[Expression, ...] = ()


class Side(NamedTuple):
    """Every molecule on one side of the reactions, in the file's order."""

    reactions: Ints
    species: Ints
    """By the file's own numbers."""


class Reactions(NamedTuple):
    lines: Ints
    reactants: Side
    products: Side
    rates: list[Rate | float]
    """Each text once."""
    kinds: Ints
    """By reaction, its place in `rates`."""


@dataclass
class Net:
    parameters: dict[str, Definition] = field(default_factory=dict)
    functions: dict[str, Definition] = field(default_factory=dict)
    species: dict[int, Species] = field(default_factory=dict)
    """By the file's own numbers."""
    patterns: set[str] = field(default_factory=set)
    reactions: Reactions = field(init=False)
    groups: dict[str, list[tuple[float, int]]] = field(default_factory=dict)
    """Weights and species."""
    conversions: dict[tuple[str, int], list[int]] = field(default_factory=dict)
    """The reactions that have a `unit_conversion`, by its formula and their kind of rate."""
    evaluated: list[str] = field(default_factory=list)
    """The parameters that are marked as formulas, and written as numbers."""
    doubts: list[str] = field(default_factory=list)


class _Block(NamedTuple):
    """Its lines that hold anything."""

    numbers: list[int]
    texts: list[str]


def _lines(text: str) -> list[str]:
    """Without comments, and with single spaces. One that ends in a backslash takes the next."""
    lines = text.split("\n")
    if "\\" in text:
        first, parts = 0, []
        for index, raw in enumerate(lines):
            content = raw.partition("#")[0].rstrip()
            parts.append(content.removesuffix("\\"))
            lines[index] = ""
            if not content.endswith("\\"):
                lines[first] = "".join(parts)
                first, parts = index + 1, []
    return [" ".join(line.partition("#")[0].split()) for line in lines]


def _opened_block(line: int, text: str, doubts: list[str]) -> str | None:
    """For a line outside any block."""
    word, _, name = text.replace("_", " ").partition(" ")
    if _HARMLESS.fullmatch(text):
        return None
    if word != "begin":
        if not doubts:
            doubts.append(
                f"line {line}: {quoted(text)} is outside any block, "
                "and is ignored like any other such line"
            )
        return None
    if name not in (*_MOST_LINES, *_RULE_BLOCKS):
        mend = suggestion(name, _MOST_LINES)
        raise StudyError(f"line {line}: the block {quoted(name)} is unknown: {mend}")
    return name


def _blocks(text: str, doubts: list[str]) -> dict[str, _Block]:
    if text.count("\n") > limits.NET_LINES:
        raise StudyError(f"has over {limits.NET_LINES:,} lines: reduce the model")
    blocks = {name: _Block([], []) for name in (*_MOST_LINES, *_RULE_BLOCKS)}
    inside = None
    for number, line in enumerate(_lines(text), 1):
        if not line:
            continue
        if inside is None:
            inside = _opened_block(number, line, doubts)
        elif line[0] in "be" and line.replace("_", " ") == f"end {inside}":
            inside = None
        elif line[0] in "be" and line.startswith(("begin ", "end ")):
            raise StudyError(f"line {number}: the block above is open: add `end {inside}`")
        else:
            numbers, texts = blocks[inside]
            numbers.append(number)
            texts.append(line)
    if inside:
        raise StudyError(f"ends inside its {inside}, so it may be cut short: write it again")
    return blocks


def _check_size(blocks: dict[str, _Block]) -> None:
    if not blocks["reactions"].texts:
        raise StudyError(
            "has no `reactions` block with reactions in it: "
            "give the .net file that BioNetGen's generate_network() writes"
        )
    for name, most in _MOST_LINES.items():
        if (count := len(blocks[name].texts)) > most:
            raise StudyError(f"has {count:,} {name}, over the limit of {most:,}: reduce the model")
    with_formulas = (blocks[name].texts for name in ("parameters", "functions", "groups"))
    if sum(map(len, chain(*with_formulas))) > _MOST_CHARACTERS:
        raise StudyError(
            f"its formulas and groups hold over {_MOST_CHARACTERS:,} characters: reduce the model"
        )


def _fields(pattern: re.Pattern[str], text: str, example: str) -> tuple[str, ...]:
    if not (found := pattern.fullmatch(text)):
        raise StudyError(f"{quoted(text)} cannot be read: write it like `{example}`")
    return found.groups("")


def _check_new(net: Net, name: str) -> None:
    if name in net.parameters or name in net.functions or name in net.groups:
        raise StudyError(f"{quoted(name)} is defined twice: keep one")


def _species_number(net: Net, text: str) -> int:
    if not (0 < len(text) < 10 and int(text) in net.species):
        raise StudyError(f"no species has the number {quoted(text)}: add it to `species`")
    return int(text)


def _add_parameter(net: Net, line: int, text: str) -> None:
    name, formula = _fields(_PARAMETER, text, "1 k_on 0.5")
    _check_new(net, name)
    net.parameters[name] = Definition(line, parse(formula))


def _add_function(net: Net, line: int, text: str) -> None:
    name, arguments, formula = _fields(_FUNCTION, text, "1 rate() k/(K+Total)")
    _check_new(net, name)
    if arguments.strip():
        raise StudyError(f"the function {quoted(name)} takes arguments: write it out where used")
    if re.search(r"\btfun\b", formula, re.IGNORECASE):
        raise StudyError("`tfun` reads a table, which is not supported: write it with if()")
    net.functions[name] = Definition(line, parse(formula))


def _add_species(net: Net, line: int, text: str) -> None:
    number, pattern, formula = _fields(_SPECIES, text, "1 A(b) 100")
    # The mark follows any compartment: @cell::$A().
    name = pattern.replace("$", "")
    if not int(number) or int(number) in net.species:
        raise StudyError(f"the number {number} is 0 or taken: give each species its own, from 1")
    if name in net.patterns:
        raise StudyError(f"{quoted(name)} is defined twice: keep one")
    net.patterns.add(name)
    net.species[int(number)] = Species(line, name, parse(formula), "$" in pattern)


def _rate(text: str) -> Rate | float:
    if NUMBER.fullmatch(text):
        return float(text)
    if not (named := _NAMED_LAW.fullmatch(text)):
        return Rate(parse(text))
    factor, law, listed = named.groups("1")
    return Rate(parse(factor), law, tuple(map(parse, listed.split())))


def _check_reaction(net: Net, text: str) -> None:
    left, right, law = _fields(_REACTION, text, "1 1,2 3 k_on")
    reactants, _ = (
        [_species_number(net, number) for number in side.split(",") if number != "0"]
        for side in (left, right)
    )
    if len(reactants) > limits.REACTION_ORDER:
        raise StudyError(f"has over {limits.REACTION_ORDER} reactants: split the reaction")
    rate = _rate(law)
    if isinstance(rate, Rate) and len(reactants) < _least_reactants(rate):
        raise StudyError(
            f"the law {rate.law} does not fit {len(rate.constants)} constants and {len(reactants)} "
            "reactants: write `Sat k K`, `MM kcat Km` with substrate and enzyme, or `Hill V K n`"
        )


def _least_reactants(rate: Rate | float) -> float:
    """Infinite if no number fits."""
    if not isinstance(rate, Rate) or not rate.law:
        return 0
    if len(rate.constants) not in _NAMED_LAWS[rate.law]:
        return math.inf
    return {"Sat": len(rate.constants) - 1, "MM": 2, "Hill": 1}[rate.law]


def _side(texts: Sequence[str], first: int) -> Side:
    species = np.fromstring(",".join(texts), np.int64, sep=",")
    lengths = np.array([text.count(",") for text in texts]) + 1
    reactions = np.repeat(first + np.arange(len(texts)), lengths)
    return Side(reactions[species > 0], species[species > 0])


def _reactions(net: Net, block: _Block) -> Reactions:
    """Read many lines at once. A line in doubt is then read alone, which says what is wrong."""

    def check(reactions: Iterable[int]) -> None:
        for index in reactions:
            with located(f"line {block.numbers[index]}"):
                _check_reaction(net, block.texts[index])

    kind_of: dict[str, int] = {}
    kinds, lefts, rights = [], [], []
    for first in range(0, len(block.texts), _LINES_AT_ONCE):
        texts = block.texts[first : first + _LINES_AT_ONCE]
        rows = _REACTIONS.findall("\n".join(texts))
        if len(rows) < len(texts):
            check(range(first, first + len(texts)))
        lefts.append(_side([row[0] for row in rows], first))
        rights.append(_side([row[1] for row in rows], first))
        kinds += [kind_of.setdefault(row[2], len(kind_of)) for row in rows]
    rates = []
    for kind, text in enumerate(kind_of):
        try:
            rates.append(_rate(text))
        except StudyError:
            check([kinds.index(kind)])
    left, right = (Side(*map(np.concatenate, zip(*s, strict=True))) for s in (lefts, rights))
    found = Reactions(np.array(block.numbers), left, right, rates, np.array(kinds))

    orders = np.bincount(left.reactions, minlength=len(kinds))
    least = np.array([*map(_least_reactants, rates)])[found.kinds]
    is_wrong = (orders > limits.REACTION_ORDER) | (orders < least)
    for side in (left, right):
        is_wrong[side.reactions[~np.isin(side.species, list(net.species))]] = True
    check(np.flatnonzero(is_wrong))
    return found


def _add_group(net: Net, line: int, text: str) -> None:
    name, listed = _fields(_GROUP, text, "1 Total 1,2*3")
    _check_new(net, name)
    members = [_fields(_MEMBER, item.strip(), "2*3") for item in listed.split(",") if listed]
    net.groups[name] = [
        (float(weight or 1), _species_number(net, number)) for weight, number in members
    ]


def _marked(text: str, block: _Block, mark: str) -> Iterator[tuple[int, str]]:
    """The places in a block whose comments hold `mark`, and what follows it."""
    if mark not in text or not block.numbers:
        return
    lines = text.split("\n")
    for place, number in enumerate(block.numbers):
        while lines[number - 1].partition("#")[0].rstrip().endswith("\\"):
            number += 1
        _, found, rest = lines[number - 1].partition("#")[2].partition(mark)
        if found:
            yield place, rest.strip()


def _read_comments(net: Net, text: str, blocks: dict[str, _Block]) -> None:
    kinds, names = net.reactions.kinds.tolist(), list(net.parameters)
    for place, formula in _marked(text, blocks["reactions"], "unit_conversion="):
        net.conversions.setdefault((formula, kinds[place]), []).append(place)
    for place, _ in _marked(text, blocks["parameters"], "ConstantExpression"):
        first, *others = net.parameters[names[place]].expression
        if first.kind == "number" and [step.text for step in others] in ([], ["-"]):
            net.evaluated.append(names[place])


def read_net(data: bytes) -> Net:
    net, text = Net(), decode(data, [])
    blocks = _blocks(text, net.doubts)
    _check_size(blocks)
    for name, add in (
        ("parameters", _add_parameter),
        ("functions", _add_function),
        ("species", _add_species),
        ("groups", _add_group),
    ):
        for line, content in zip(*blocks[name], strict=True):
            with located(f"line {line}"):
                add(net, line, content)
    net.reactions = _reactions(net, blocks["reactions"])
    _read_comments(net, text, blocks)
    return net
