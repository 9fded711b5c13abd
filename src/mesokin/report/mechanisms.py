"""What the report lists of an unpacked sweep: its enzymes, and the laws left as written."""

import math
from collections.abc import Iterator
from typing import TypedDict

from mesokin.formats.unpacked import Enzyme, State, Turnover
from mesokin.study.points import Point, Sweep, describe

_MOST_ROWS = 5000
"""Of a sweep. Later models are counted, and not listed."""


class ListedEnzyme(TypedDict):
    reactions: str
    name: str
    copies: str
    mechanism: str
    states: list[tuple[str, str, str, str, str]]
    """Each one's name, ligands, K, k_off and catalyses."""


class Listing(TypedDict):
    place: str
    enzymes: list[ListedEnzyme]
    left: list[tuple[str, str]]
    """Reactions, and why their laws stay as written."""


class Mechanisms(TypedDict):
    listings: list[Listing]
    omitted: int
    has_other_points: bool
    rate_unit: str


def _constant(point: Point, state: State) -> str:
    """In the table's unit, if all ligands are rows of it in one unit. Else in molecules."""
    value, unit, order = state.constant, "molecules", len(state.ligands)
    if point.units and set(state.ligands) <= set(point.names):
        rows = [point.names.index(name) for name in state.ligands]
        sizes = [size for row in rows if (size := point.units.molecules[row])]
        if len(units := {point.units.names[row] for row in rows}) == 1 and len(sizes) == order:
            value, unit = value / math.prod(sizes), units.pop()
    if order > 1 and unit:
        unit = f"({unit})^{order}" if "/" in unit else f"{unit}^{order}"
    return f"{value:.4g} {unit * bool(order)}".rstrip()


def _catalysis(turnover: Turnover, time_scale: float) -> str:
    way = "" if turnover.forward else " backwards"
    varies = f", varying with {', '.join(turnover.regulators)}" * bool(turnover.regulators)
    return f"{turnover.k_cat * time_scale:.4g} ({turnover.reaction}{way}{varies})"


def _enzyme(point: Point, enzyme: Enzyme, time_scale: float) -> ListedEnzyme:
    def catalyses(state: str) -> str:
        own = (each for each in enzyme.catalyses if each.state == state)
        return "; ".join(_catalysis(each, time_scale) for each in own)

    states = [
        (
            state.name,
            " + ".join(state.ligands),
            _constant(point, state),
            f"{state.k_off * time_scale:.4g}",
            catalyses(state.name),
        )
        for state in enzyme.states
    ]
    if of_free := catalyses(enzyme.name):
        states.insert(0, (enzyme.name, "", "", "", of_free))
    return ListedEnzyme(
        reactions=", ".join(enzyme.reactions),
        name=enzyme.species or "not named",
        copies=f"{enzyme.copies:,.0f}",
        mechanism=enzyme.kind,
        states=states or [("", "", "", "", "")],
    )


def _listings(sweep: Sweep) -> Iterator[Listing]:
    """At the first point of each model, and wherever its laws are unpacked otherwise."""
    seen = set()
    for point in sweep.points:
        if not point.unpacked:
            continue
        enzymes, left = point.unpacked.enzymes, point.unpacked.left
        forms = ((*each.reactions, each.kind, *(s.name for s in each.states)) for each in enzymes)
        if (key := (*point.names, *forms, *left.items())) in seen:
            continue
        seen.add(key)
        reasons = dict.fromkeys(left.values())
        yield Listing(
            place=describe({axis: point.labels[axis] for axis in sweep.axes}, sweep.units),
            enzymes=[_enzyme(point, each, sweep.time_scale) for each in enzymes],
            left=[(", ".join(name for name in left if left[name] == why), why) for why in reasons],
        )


def mechanisms(sweep: Sweep) -> Mechanisms | None:
    """None without `unpack`."""
    listings, rows, omitted = [], 0, 0
    for listing in _listings(sweep):
        if rows > _MOST_ROWS:
            omitted += 1
            continue
        listings.append(listing)
        rows += sum(len(each["states"]) for each in listing["enzymes"]) + len(listing["left"])
    if not listings:
        return None
    unit = sweep.units.get("time") or "time"
    return Mechanisms(
        listings=listings,
        omitted=omitted,
        has_other_points=len(sweep.points) > len(listings) + omitted,
        rate_unit=f"1/({unit})" if " " in unit else f"1/{unit}",
    )
