"""The steady state of steps with pools: their eta, or the enzyme or pool that allows none."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mesokin.errors import StudyError, quoted
from mesokin.formats.doubts import Doubt
from mesokin.network import Floats, Network
from mesokin.numerics.roots import Outcome
from mesokin.study.schemes import Names, largest_inflow, listed_enzymes
from mesokin.study.step_mechanisms import EnzymeStep, Ligand
from mesokin.study.step_reactions import Steps
from mesokin.theory.steady_state.drift import NEGLIGIBLE, Drift
from mesokin.theory.steady_state.schemes import PileUpError, inflow_at

_PILE = 1e8
"""A count of so many times the largest that the constants suggest will grow for ever."""


class _PileUpError(PileUpError):
    def __init__(self, counts: Floats, steps: Steps) -> None:
        self.counts = dict(zip(steps.places, counts.tolist(), strict=False))
        """By substrate, late on the way."""
        super().__init__(max(self.counts, key=self.counts.__getitem__))


def unmade(steps: Steps, network: Network) -> list[int]:
    """The substrates of which there never is a molecule. `network` has no dead reactions."""
    made = {*network.changes[network.changes[:, 2] > 0, 1].tolist()}
    return [s for s, place in steps.places.items() if not (place in made or network.initial[place])]


def _saturation(steps: Steps, inflow: float) -> float:
    """eta, or NaN if the search finds neither a steady state nor a substrate that piles up."""
    steps = replace(steps, inflow=inflow)
    expanded = steps.stand_in()
    network, pools = expanded.network.without_dead_reactions(), steps.pools
    constants = [each.constant for step in steps.steps for each in step.substrates + step.products]
    supply = sum(steps.inflows.values()) + steps.copies.sum() * max(s.k_cat for s in steps.steps)
    escaping = [supply / rate for rate in pools.loss.values()]
    largest = _PILE * max(*constants, *network.initial, *pools.fixed.values(), *escaping)
    found = Drift.of_networks([network]).settle_under(network.initial[:, None], largest)
    counts = found.states[:, 0]
    if found.outcomes[0] == Outcome.DIVERGED:
        raise _PileUpError(counts, steps)
    shares = [counts[own].sum() / steps.copies[e] for e, own in expanded.working.items()]
    return float(max(shares, default=0)) if found.outcomes[0] == Outcome.FOUND else np.nan


def _has(side: Iterable[Ligand], substrate: int) -> int:
    return sum(each.species == substrate for each in side)


def _pool(steps: Steps, substrate: int) -> list[int]:
    """It, and any substrate into which the steps only convert it back and forth."""

    def changes(each: int) -> list[int]:
        return [_has(step.products, each) - _has(step.substrates, each) for step in steps.steps]

    opposite = [-change for change in changes(substrate)]
    return [substrate, *(s for s in steps.places if s != substrate and changes(s) == opposite)]


def _in_words(pool: Iterable[int], names: Names) -> str:
    return f"the pool of {' and '.join(quoted(names.substrates[each]) for each in pool)}"


def escaping_pools(steps: Steps, names: Names) -> Iterator[str]:
    """Warnings of cofactors that are given at the start, and gone at the steady state."""
    for pool in sorted({(*sorted(_pool(steps, each)),) for each in steps.pools.initial}):
        if len(pool) > 1 and steps.pools.loss.keys() & pool and not steps.inflows.keys() & pool:
            yield Doubt(
                f"loss: {_in_words(pool, names)} escapes and nothing supplies it, so the steady "
                "state is without it: to keep it in, give `loss` by name for the others alone"
            )


class _Cause:
    """Why a substrate piles up, in words."""

    def __init__(self, steps: Steps, error: PileUpError, names: Names) -> None:
        self._steps, self._names, self._substrate = steps, names, error.substrate
        self._counts = error.counts if isinstance(error, _PileUpError) else {}
        self._name = quoted(names.substrates[error.substrate])
        self._result = f"so {self._name} piles up and there is no steady state"
        self._users = [step for step in steps.steps if _has(step.substrates, error.substrate)]
        self._live = self._with_copies(self._users)
        others = (each.species for step in self._live for each in step.substrates)
        self._partners = [each for each in dict.fromkeys(others) if each != error.substrate]

    def _with_copies(self, steps: Iterable[EnzymeStep]) -> list[EnzymeStep]:
        return [step for step in steps if self._steps.copies[step.enzyme]]

    def _enzymes(self, steps: Iterable[EnzymeStep]) -> str:
        return listed_enzymes([step.enzyme for step in steps], self._names)

    def _pool_of(self, partner: int) -> str:
        return _in_words(_pool(self._steps, partner), self._names)

    def _makers(self, partner: int) -> list[EnzymeStep]:
        return [step for step in self._steps.steps if _has(step.products, partner)]

    def _lack_of(self, partner: int) -> str:
        """Empty if that second substrate lasts."""
        steps, name = self._steps, quoted(self._names.substrates[partner])
        users = self._enzymes(step for step in self._live if _has(step.substrates, partner))
        pool, held = self._pool_of(partner), steps.pools.fixed.get(partner)
        if held == 0:
            return f"fixed: {name} is held at 0, which stops {users}, {self._result}: raise it"
        if held or self._counts.get(partner, 1) > NEGLIGIBLE:
            return ""
        if partner in unmade(steps, steps.stand_in().network.without_dead_reactions()):
            mend = f"give {name} a concentration under `initial` or `fixed`"
            return f"initial: {pool} is empty, which stops {users}, {self._result}: {mend}"
        if steps.pools.loss.keys() & {*_pool(steps, partner)}:
            cause, mend = f"loss: {pool} escapes", f"keep it in, or supply {name} with `k_in[NAME]`"
        elif (makers := self._makers(partner)) and not self._with_copies(makers):
            cause = f"steps: {pool} runs out of {name} with {self._enzymes(makers)} knocked out"
            mend = "add `times`, for a time course"
        else:
            cause = f"steps: {pool} runs out of {name}"
            mend = "add a step that makes it as often as it is used, or hold it with `fixed`"
        return f"{cause}, which stops {users}, {self._result}: {mend}"

    def at_any_inflow(self) -> str:
        """A whole message, or nothing if a lower inflow may help."""
        mend = "give it a `loss`, or add `times`, for a time course"
        if not self._users:
            return f"loss: nothing removes {self._name}, so there is no steady state: {mend}"
        if not self._live:
            return (
                f"steps: with {self._enzymes(self._users)} knocked out, {self._result[3:]}: {mend}"
            )
        pool, steps = _pool(self._steps, self._substrate), self._steps
        if len(pool) > 1 and steps.inflows.keys() & pool and not steps.pools.loss.keys() & pool:
            return (
                f"k_in: feeds {self._pool_of(self._substrate)}, which the steps only pass back and "
                f"forth, {self._result}: give it a `loss`, or set it with `initial` and feed "
                "another substrate. A bare `k_in` feeds the table's first name"
            )
        return next(filter(None, map(self._lack_of, self._partners)), "")

    def at_this_inflow(self) -> str:
        helped = [
            f"{self._pool_of(each)}, which depends on {self._enzymes(makers)}"
            for each in self._partners
            if each in self._counts and (makers := self._with_copies(self._makers(each)))
        ]
        with_pool = f" with {helped[0]}" if helped else ""
        return f"{self._enzymes(self._live)} cannot keep up{with_pool}, {self._result}"


def fed(
    steps: Steps, eta: float | None, steady: bool, names: Names, omega: float, unit: str
) -> tuple[Steps, float | None]:
    """The steps with the inflow that `eta` stands for, and their eta if that is found."""
    saturation = partial(_saturation, steps)
    try:
        if eta is not None:
            # What escapes must come in too, so the enzymes' capacity is no bound.
            capacity = sum(step.k_cat * steps.copies[step.enzyme] for step in steps.steps)
            most = (1e6 if steps.pools.loss else 4) * capacity or 1
            steps = replace(steps, inflow=float(f"{inflow_at(saturation, most, eta):.8e}"))
        found = saturation(steps.inflow)
        return steps, None if np.isnan(found) else float(f"{found:.7f}")
    except PileUpError as error:
        if not steady and eta is None:
            return steps, None
        if not isinstance(error, _PileUpError):
            raise StudyError(
                f"eta: no inflow gives an enzyme a saturation of {eta:g}: "
                "lower it, or give k_in in its place"
            ) from None
        cause = _Cause(steps, error, names)
    if message := cause.at_any_inflow():
        raise StudyError(message)
    if eta is not None:
        mend = "lower it, or give k_in in its place"
        raise StudyError(f"eta: at {eta:g}, {cause.at_this_inflow()}: {mend}")
    if steps.inflow and (most := largest_inflow(saturation, steps.inflow) / omega):
        mend = f"the largest k_in that works is about {0.995 * most:.3g}{unit}"
        raise StudyError(f"k_in: {cause.at_this_inflow()}: {mend}")
    mend = "supply less, add enzyme, or add a step or a `loss` that removes it"
    raise StudyError(f"steps: {cause.at_this_inflow()}: {mend}")
