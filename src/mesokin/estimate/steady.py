"""A steady-state run: burn-in, then sampling until the goal or the budget is reached.

The run is judged at a ladder of lengths that depends on neither the goal nor the clock. So it
gives the same numbers however it is interrupted, and a tighter goal just climbs further.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from mesokin.estimate.burn_in import Burn, judge
from mesokin.estimate.cost import GRAIN, first_window, steady_replicas
from mesokin.estimate.goals import Goal
from mesokin.estimate.intervals import Estimate, Estimator, Ratio
from mesokin.estimate.probes import rare_states
from mesokin.estimate.run import Result, Snapshot, Status, call_length
from mesokin.network import Floats, Model, Pathway, as_network
from mesokin.network.conservation import nearest_state
from mesokin.ssa import Ensemble, Kernel, make_kernel, new_ensemble
from mesokin.ssa.choice import choose, has_cross_moments
from mesokin.ssa.stride import sampling_stride
from mesokin.theory.rate_equations import Regime, steady_state

if TYPE_CHECKING:
    from mesokin.estimate.quadratic import QuadraticControls

_GROWTH, _GROWTH_AFTER_DISCARD = 1.15, 1.5
# Each replica of a model that runs out gives one sample only.
_ABSORBING_REPLICAS = 4096
_HOPELESS = (Regime.UNSTABLE, Regime.FRAGILE)


@dataclass
class _Marks:
    """Positions in jumps of one replica: burn-in, then the head window, then the rest."""

    stride: int
    """Jumps between two samples."""
    head_end: int
    next_look: int
    burn: int = 0
    steps: int = 0
    events: int = 0
    settled: bool = False
    stopped: int = 0
    """Replicas in which nothing can happen any more."""

    def whole(self, jumps: float) -> int:
        """Rounded up to the grain of samples."""
        return GRAIN * self.stride * math.ceil(jumps / (GRAIN * self.stride))


def _is_precise(estimate: Estimate, goal: Goal, rate_equations: Floats) -> bool:
    allowed = goal.half_width(estimate.mean, rate_equations)
    # Rounding leaves a trace of a species that is never there.
    return bool(np.all(estimate.half_width(goal.confidence) <= allowed + 1e-12))


class SteadyRun:
    def __init__(
        self, model: Model, run_id: str, shard: int, stored: Snapshot | None = None
    ) -> None:
        self.model, self.state = model, steady_state(model)
        self._network, self._estimator = as_network(model), Estimator(model, self.state)
        self._typical = self.state.counts if self.state.solve else None
        self._is_quadratic = self._typical is not None and has_cross_moments(model)
        if stored:
            self._marks = _Marks(**stored.numbers)
            columns = (
                stored.arrays[name].T.copy() for name in ("counts", "streams", "head", "rest")
            )
            counts, streams, self._head, self._rest = columns
            self.ensemble, self._surprise = Ensemble(counts, streams), stored.arrays["surprise"][0]
            return
        if self.state.solve is None:
            starts = self._network.initial.astype(np.int64)
        else:
            # With several stable states, replicas start in each, and must mix to be believed.
            stable = (self.state.counts, *self.state.rivals)
            starts = np.array([nearest_state(model, counts) for counts in stable])
        absorbing = self.state.regime == Regime.ABSORBING
        replicas = _ABSORBING_REPLICAS if absorbing else steady_replicas(self._network.n_species)
        self.ensemble = new_ensemble(starts, replicas, run_id, shard)
        rows = self._estimator.moments.size + 2 * len(self._network.observed) * self._is_quadratic
        self._head, self._rest = np.zeros((2, rows, replicas))
        self._surprise = np.zeros(len(self._network.observed))
        fluxes = None if self._typical is None else self._network.fluxes(self._typical)
        in_lanes = choose(model, self._typical, fluxes).name == "lanes"
        self._marks = marks = _Marks(sampling_stride(model, self._typical) if in_lanes else 1, 0, 0)
        marks.head_end = marks.whole(first_window(model, self.state))
        marks.next_look = 2 * marks.head_end

    @cached_property
    def kernel(self) -> Kernel:
        return make_kernel(self.model, self._typical)

    @cached_property
    def _quadratic(self) -> "QuadraticControls":
        from mesokin.estimate.quadratic import QuadraticControls  # Pooling needs no scipy.linalg.

        return QuadraticControls(self.model, self.state)

    def snapshot(self) -> Snapshot:
        arrays = {"counts": self.ensemble.counts, "streams": self.ensemble.streams}
        columns = {**arrays, "head": self._head, "rest": self._rest}
        columns["surprise"] = self._surprise[:, None]
        return Snapshot(asdict(self._marks), {name: values.T for name, values in columns.items()})

    def reached(self, goal: Goal) -> bool:
        marks = self._marks
        if self.state.regime in _HOPELESS or marks.stopped == self.ensemble.replicas():
            return True
        return marks.settled and self._meets(goal, self._surprise)

    def _meets(self, goal: Goal, surprise: Floats | float) -> bool:
        estimate = self._estimator.estimate(self._head + self._rest, surprise)
        return _is_precise(estimate, goal, self.state.counts[self._network.observed])

    def advance(self, goal: Goal) -> bool:
        """Take one short stretch. False if the run is over, and nothing was done."""
        marks, replicas = self._marks, self.ensemble.replicas()
        affordable = int(goal.max_events - marks.events) // replicas
        if affordable < 1 or self.reached(goal):
            return False
        if not marks.events and self._stagger(affordable):
            return True
        in_head = marks.steps < marks.head_end
        boundary = marks.head_end if in_head else marks.next_look
        length = marks.whole(call_length(self._network.n_species) * 64 / max(replicas, 64))
        steps = min(boundary - marks.steps, length, affordable)
        sums, fired = self.kernel.sample(self.ensemble, steps)
        window = self._head if in_head else self._rest
        window += self._quadratic.condense(sums) if self._is_quadratic else sums
        marks.steps, marks.events, marks.settled = marks.steps + steps, marks.events + fired, False
        if fired < steps * replicas and not self._network.rates[self._network.orders == 0].any():
            totals = self._network.propensities(self.ensemble.counts.T).sum(axis=1)
            marks.stopped = int(np.count_nonzero(totals == 0))
        is_spent = goal.max_events - marks.events < replicas
        if marks.steps == marks.next_look:
            self._look()
        elif is_spent:
            marks.settled = self._judge()[0] == Burn.SETTLED
        if marks.settled and self._is_quadratic:
            # Probing is dear, so only a look at which the run may end gets it, and counts.
            marks.settled = is_spent or self._meets(goal, 0)
            self._surprise = self._largest_surprise() if marks.settled else self._surprise
        return True

    def _largest_surprise(self) -> Floats:
        marks, controls = self._marks, self._quadratic
        run = (marks.events, marks.stride, controls.relaxation_time)
        states, jumps = rare_states(self._network, self.ensemble.counts, *run)
        visits = jumps * controls.of_states(states)
        return self._estimator.largest_surprise(self._head + self._rest, visits)

    def _stagger(self, affordable: int) -> bool:
        """Give each replica another number of jumps to begin with. False if none were taken.

        In lockstep, all replicas of a periodic network would end on the same part of a turn,
        and share an error that their spread does not show.
        """
        lengths = count(self._network.n_reactions // 8)
        unit = next(length for length in lengths if math.gcd(length, GRAIN) == 1)
        if self._typical is None or affordable < 128 * unit:
            return False
        counts, replicas = self.ensemble.counts, np.arange(self.ensemble.replicas())
        for bit in range(6):
            waiting = replicas >> bit & 1 == 0
            before = counts[:, waiting]
            self._marks.events += self.kernel.sample(self.ensemble, unit << bit)[1]
            counts[:, waiting] = before
        return self._marks.events > 0

    def _judge(self) -> tuple[Burn, float]:
        marks = self._marks
        lengths = (marks.burn, marks.head_end - marks.burn, marks.steps - marks.head_end)
        if marks.stopped:
            return Burn.UNSURE, 0
        return judge(self._estimator.moments, self._head, self._rest, *lengths)

    def _look(self) -> None:
        marks, (burn, needed), growth = self._marks, self._judge(), _GROWTH
        marks.settled = burn == Burn.SETTLED
        if burn == Burn.TOO_SHORT:
            self._head, self._rest = self._rest, np.zeros_like(self._rest)
            marks.burn, marks.head_end, growth = marks.head_end, marks.steps, _GROWTH_AFTER_DISCARD
        marks.next_look = marks.whole(max(marks.steps * growth, marks.burn + needed))


def pool(model: Model, snapshots: Sequence[Snapshot], goal: Goal) -> Result:
    """One result from a point's shards."""
    state, marks = steady_state(model), [_Marks(**snapshot.numbers) for snapshot in snapshots]
    if state.regime in _HOPELESS:
        return Result(Status.NO_STEADY_STATE)
    estimator = Estimator(model, state)
    sums = np.concatenate([shard.arrays["head"] + shard.arrays["rest"] for shard in snapshots])
    # Rounding follows the order in memory, which must not depend on where a snapshot came from.
    sums = np.ascontiguousarray(sums.T)
    result = Result(Status.TOO_SHORT, sum(mark.events for mark in marks), sums.shape[1])
    absorbed = sum(mark.stopped for mark in marks) == result.replicas
    if not absorbed and not all(mark.settled for mark in marks):
        # The start may still show, by an unknown amount, so no interval can be given.
        if state.regime == Regime.REGULAR and sums[0].any():
            plain = Ratio.of(estimator.moments.observed_counts(sums), sums[0]).mean
            result.counts["ssa"] = result.counts["plain"] = plain[None]
        return result

    if absorbed:
        ends = np.concatenate([shard.arrays["counts"] for shard in snapshots]).T.copy()
        estimator = Estimator(model, replace(state, solve=None))
        sums = estimator.moments.of_states(ends)
    surprise = np.max([shard.arrays["surprise"][0] for shard in snapshots], axis=0)
    estimate = estimator.estimate(sums, surprise)
    result.converged = _is_precise(estimate, goal, state.counts[as_network(model).observed])
    result.status = Status.CONVERGED if result.converged else Status.BUDGET
    columns = {
        "ssa": estimate.mean,
        "ssa_se": estimate.error,
        "half_width": estimate.half_width(goal.confidence),
        "plain": estimate.plain,
        "plain_se": estimate.plain_error,
        "sd_ssa": estimate.deviation,
    }
    result.counts = {name: values[None] for name, values in columns.items()}
    if absorbed:
        result.status = Status.ABSORBED
    elif state.solve:
        scores = estimator.identities(sums)
        result.scores = {"z_control": scores[0][None], "z_flux": scores[1][None]}
    if isinstance(model, Pathway):
        total = (estimate.residuals / model.michaelis[:, None]).sum(axis=0)
        error = total.std(ddof=1) / np.sqrt(len(total))
        result.scores["reduced_total_se"] = np.full((1, model.n_steps), error)
    return result
