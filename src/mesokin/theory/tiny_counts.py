"""Whether counts that lie under a solver's absolute tolerance can come to matter.

Under its floor, a count is followed to a share of that floor, and not of itself. That is harmless
until it multiplies. A stiff solver may then even damp what should grow, so its own path proves
nothing. The Jacobian does: among counts near 0 it has no negative entry off its diagonal, and one
linear system tells whether they grow.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from mesokin.network import Floats, Network
from mesokin.network.reachability import Flags
from mesokin.network.sparse import change_matrix, gradient_matrix
from mesokin.numerics.derivatives import Derivatives, differentiate
from mesokin.numerics.linear import SparseSystem

_LOWEST = 1e-280  # Of the floors. Times the tolerance, it is near the least floating-point number.
_FIRST_DROP = 1e-12  # Each drop costs a whole new run, so it is a large one.
MOST_YIELD = 100  # Molecules that a floor's worth of one species may give rise to, with its error.
_MOST_DENSE = 300  # Species. With more, a dense solve at each check would outweigh the steps.


class TinyCountError(ArithmeticError):
    """Lower floors would do better."""

    def __init__(self, floors: Floats) -> None:
        super().__init__("a count falls too low to follow, and can then grow. Give it a supply")
        self.floors = floors


def is_first_order(network: Network) -> bool:
    """Whether the rate equations are linear in the counts, whatever they do in time."""
    laws = network.laws
    is_linear = laws is None or all(map(laws.formulas.is_linear, laws.rates))
    return is_linear and bool(network.orders[~network.has_law].max(initial=0) < 2)


class TinyCounts:
    """Checks one run of a solver. `usual` are the floors before any was lowered."""

    def __init__(self, network: Network, floors: Floats, usual: Floats) -> None:
        self._network, self._floors, self._usual = network, floors, usual
        self._is_sparse = network.is_large or network.n_species > _MOST_DENSE
        self._was_present = network.initial != 0
        self._since = np.zeros(network.n_species)
        """When each count was last seen to be 0, or over its floor."""
        self._lost = np.zeros(network.n_species, dtype=bool)
        """Those that were under the lowest floor while they could grow."""
        self._growth = 0.0
        """The logarithm of how much the lost counts may have grown."""
        self.time = 0.0
        """Of the last check that found all well."""

    @cached_property
    def _is_first_order(self) -> bool:
        return is_first_order(self._network)

    @cached_property
    def _changes(self) -> Any:
        network = self._network
        return change_matrix(network) if self._is_sparse else network.stoichiometry

    @cached_property
    def _assigned(self) -> Derivatives:
        laws = self._network.laws
        assert laws is not None
        values = [each.value for event in laws.events for each in event.assignments]
        return differentiate(laws.formulas, values, 1)

    def _columns(self, time: float, counts: Floats, variables: Floats, tiny: Flags) -> Any:
        """Those of the Jacobian, with the tiny counts at 0. They are sparse if they are many."""
        network, near = self._network, np.where(tiny, 0, np.maximum(counts, 0))
        if not self._is_sparse:
            return self._changes @ network.flux_gradient(near, False, time, variables)[:, tiny]
        gradient = gradient_matrix(network, near, time, variables)
        columns = self._changes @ gradient[:, np.flatnonzero(tiny)]
        return columns if tiny.sum() > _MOST_DENSE else columns.toarray()

    def _descendants(self, block: Any, ages: Floats) -> Callable[[Floats], Any]:
        """Sums a value over all that one molecule of each species leads to, within about its age.

        Some sum is negative if they multiply in that time.
        """
        if isinstance(block, np.ndarray):
            rates = np.maximum(block.T, 0)
            np.fill_diagonal(rates, block.diagonal())
            return lambda values: np.linalg.solve(np.diag(1 / ages) - rates, values)
        from scipy import sparse

        diagonal = sparse.diags_array(1 / ages - np.minimum(block.diagonal(), 0))
        return SparseSystem((diagonal - block.T.maximum(0)).tocsr()).solve

    def _can_matter(
        self, time: float, counts: Floats, variables: Floats, tiny: Flags, ages: Floats
    ) -> bool:
        columns = self._columns(time, counts, variables, tiny)
        block = columns[np.flatnonzero(tiny)]
        descendants = self._descendants(block, ages)
        try:
            if descendants(1 / ages + np.abs(block.diagonal())).min() < 0:
                return True
        except (np.linalg.LinAlgError, RuntimeError):
            return True
        if not self._is_first_order:
            return False
        shares = np.where(tiny, 0, 1 / np.maximum(np.abs(counts), 1)) @ abs(columns)
        return bool(np.any(descendants(1 / ages + shares) * self._floors[tiny] > MOST_YIELD))

    def _lower(self, tiny: Flags) -> None:
        """Each time, by as many digits as in all earlier times together."""
        if np.any(self._floors[tiny] > _LOWEST):
            drop = min(_FIRST_DROP, (self._floors / self._usual)[tiny].min())
            lower = np.maximum(self._floors * drop, _LOWEST)
            raise TinyCountError(np.where(tiny, lower, self._floors))
        self._lost |= tiny

    def _follow_lost(self, times: list[float], counts: Floats, variables: Floats) -> None:
        """They do no harm for as long as they are sure to stay under the usual floors."""
        lost, rate = self._lost, 0.0
        if lost.sum() > _MOST_DENSE or np.any((np.abs(counts) > self._usual)[lost]):
            raise TinyCountError(self._floors)
        for time in times:
            block = self._columns(time, counts, variables, lost)[lost]
            rate += np.linalg.eigvals(np.nan_to_num(block)).real.max() / len(times)
        self._growth = max(self._growth + rate * (times[-1] - self.time), 0)
        if self._growth > np.log(self._usual[lost].min() / _LOWEST):
            raise TinyCountError(self._floors)

    @property
    def has_lost_some(self) -> bool:
        return bool(self._lost.any())

    def ages(self) -> Floats:
        """How long each count had been under its floor, at the last check."""
        return self.time - self._since

    def are_due(self, times: Floats) -> Flags:
        """Laws of time can change while a solver sees nothing happen, and so takes few steps."""
        found = np.zeros(len(times), dtype=bool)
        last = self.time if self._network.needs_clock else np.inf
        while (place := int(times.searchsorted(4 * last, "right"))) < len(times):
            found[place], last = True, times[place]
        return found

    def found_harmless(self, time: float, counts: Floats, ages: Floats) -> None:
        """By the solver's own check. It does not follow those that are lost."""
        self._was_present |= counts != 0
        if not self.has_lost_some:
            self._since, self.time = time - ages, time

    def check(self, time: float, counts: Floats, variables: Floats) -> None:
        """Raises TinyCountError if the course since the last check is in doubt."""
        if time <= self.time:
            return
        self._was_present |= counts != 0
        tiny = self._was_present & (np.abs(counts) < self._floors)
        # A law of time may be at its least where a solver stops, and at its most in between.
        times = [(self.time + time) / 2] if self._network.needs_clock else []
        times.append(float(np.nextafter(time, 0)))
        if tiny.any():
            ages = time - self._since[tiny]
            if any(self._can_matter(each, counts, variables, tiny, ages) for each in times):
                self._lower(tiny)
        if self._lost.any():
            self._follow_lost(times, counts, variables)
        self._since[~tiny], self.time = time, time

    def check_events(self, time: float, before: Floats, after: Floats, variables: Floats) -> None:
        """An event may multiply a count too. One that sets it to 0 leaves no doubt of it."""
        tiny = self._was_present & (np.abs(before) < self._floors)
        if tiny.any() or self._lost.any():
            slopes, read = np.abs(self._assigned.at(before, variables, time)), self._assigned.places
            if np.any(slopes[tiny[read[1]]] > 1):
                self._lower(tiny)
            self._growth += np.log(slopes[self._lost[read[1]]].max(initial=1))
        is_set = after != before
        self._was_present[is_set] = after[is_set] != 0
        self._lost &= ~is_set | ((after != 0) & (np.abs(after) < self._usual))
