"""Steps that are no plain line: their `Scheme`, its inflow, and why it may have no steady state."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mesokin.errors import StudyError, quoted
from mesokin.network import Scheme
from mesokin.network.reactions import NO_SPECIES
from mesokin.theory.steady_state.schemes import PileUpError, inflow_at, saturation


class Names(NamedTuple):
    substrates: list[str]
    enzymes: list[str]


def _reached(scheme: Scheme, starts: set[int], backwards: bool = False) -> set[int]:
    """The substrates that molecules get to from `starts`, or come from."""
    arrows = [(step.substrate, step.product) for step in scheme.steps()]
    arrows += [(step.product, step.substrate) for step in scheme.steps() if step.is_reversible]
    reached = set(starts)
    arrows = [arrow[::-1] for arrow in arrows] if backwards else arrows
    while more := {to for origin, to in arrows if origin in reached} - reached:
        reached |= more
    return reached


def unmade(scheme: Scheme) -> list[int]:
    """The substrates that the input never leads to."""
    return sorted(set(range(scheme.n_observed)) - _reached(scheme, {0}))


def listed_enzymes(numbers: Iterable[int], names: Names) -> str:
    enzymes = dict.fromkeys(numbers)
    listed = " and ".join(quoted(names.enzymes[enzyme]) for enzyme in enzymes)
    return f"enzyme{'s' * (len(enzymes) > 1)} {listed}"


def _enzymes_of(scheme: Scheme, substrate: int, names: Names) -> str:
    return listed_enzymes(scheme.enzyme[scheme.substrate == substrate].tolist(), names)


def _saturation(scheme: Scheme, inflow: float) -> float:
    return float(saturation(replace(scheme, inflow=inflow)).max())


def _require_a_way_out(scheme: Scheme, names: Names) -> None:
    trapped = _reached(scheme, {0}) - _reached(scheme, {NO_SPECIES}, backwards=True)
    for substrate in sorted(trapped, reverse=True):
        raise StudyError(
            f"steps: what {_enzymes_of(scheme, substrate, names)} makes of "
            f"{quoted(names.substrates[substrate])} never leaves the system, so there is no steady "
            "state: give one step of that cycle a product that is no row's substrate"
        )


def largest_inflow(saturation: Callable[[float], float], too_much: float) -> float:
    """The largest inflow that has a steady state, by bisection. 0 if there is none."""
    works, fails = 1e-12 * too_much, too_much
    for _ in range(16):
        try:
            saturation(middle := np.sqrt(works * fails))
            works = middle
        except PileUpError:
            fails = middle
    return works * (works > 1e-12 * too_much)


def fed(
    scheme: Scheme, eta: float | None, steady: bool, names: Names, omega: float, unit: str
) -> tuple[Scheme, float | None]:
    """The scheme with the inflow that `eta` stands for, and its eta if it has a steady state."""
    if steady or eta is not None:
        _require_a_way_out(scheme, names)
    try:
        if eta is not None:
            # The first substrate's enzymes cannot take more, and a cycle may need far less.
            capacity = (scheme.k_cat * scheme.copies[scheme.enzyme])[scheme.substrate == 0].sum()
            inflow = inflow_at(partial(_saturation, scheme), 2 * capacity, eta)
            scheme = replace(scheme, inflow=float(f"{inflow:.10e}"))
        return scheme, float(f"{saturation(scheme).max():.8g}")
    except PileUpError as error:
        if not steady and eta is None:
            return scheme, None
        cause = (
            f"{_enzymes_of(scheme, error.substrate, names)} cannot keep up, so "
            f"{quoted(names.substrates[error.substrate])} piles up and there is no steady state"
        )
    if eta is not None:
        raise StudyError(f"eta: at {eta:g}, {cause}: lower it, or give k_in in its place")
    most = largest_inflow(partial(_saturation, scheme), scheme.inflow) / omega
    limit = f"the largest k_in that works is about {0.995 * most:.3g}{unit}"
    raise StudyError(f"k_in: {cause}: {limit if most else 'add a step that removes it'}")
