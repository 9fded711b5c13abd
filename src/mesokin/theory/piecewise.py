"""Differential equations of a network, to a tolerance: which solvers, and which floors.

An unknown is followed to a share of its own size, down to its floor. A run that fails is followed
by one with another solver, and one whose floors prove too high by one with lower floors. A row is
always that of the first run to reach it, so what goes wrong later does not change it.
"""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Model, Network
from mesokin.network.batch import Batch
from mesokin.network.laws import Laws
from mesokin.network.reachability import Flags
from mesokin.numerics.formulas import Formulas
from mesokin.numerics.ode.driver import OdeError, Solver
from mesokin.theory.stepping import Equations as Equations
from mesokin.theory.stepping import NetworkRun, Step, discontinuities_of, explained
from mesokin.theory.tiny_counts import TinyCountError, TinyCounts, is_first_order

FLOOR = 0.1  # Molecules: with mass action, far fewer than one seldom matter.
EXACT = 1e-11
"""The tolerance of equations that are given as exact, within 1e-7: the steps' errors add up."""
USUAL_STEPS = (2500, 20_000)
"""For LSODA and BDF. With mass action, an LSODA that needs more is stuck in its explicit method."""
MOST_STEPS = 200_000  # The counts may swing, or their laws switch, all along.
_STEPS_TO_LOWEST_FLOOR = 40_000  # Enough to follow a count down to it, and up again.
_MORE_STEPS = 500  # Under finer floors, before the solver must show that it makes headway.
_FLOOR_SHARE = 1e-3  # Of a count's scale: its floor under laws, whose counts may be in any unit.
_NO_LAWS = Laws(Formulas((), np.zeros(0)))


class Solution(NamedTuple):
    """One row a time, after that moment's events; NaN from where it could not go on."""

    states: Floats
    variables: Floats
    failure: str
    """Why it could not, as a clause, and then what to try."""
    has_drawn_lots: bool
    peaks: Floats
    """The largest size of each unknown at any step."""
    n_steps: int
    steps: list[Step]
    """The solver's own, if they were asked for."""


def _joined(earlier: Solution | None, run: NetworkRun, failure: str) -> Solution:
    lots, steps = run.agenda.has_drawn_lots, run.steps
    if earlier is None:
        return Solution(run.states, run.variables, failure, lots, run.peaks, run.n_steps, steps)
    is_known = np.isfinite(earlier.states).any(axis=1, keepdims=True)
    reached = earlier.steps[-1].time if earlier.steps else 0
    return Solution(
        np.where(is_known, earlier.states, run.states),
        np.where(is_known, earlier.variables, run.variables),
        failure,
        lots or earlier.has_drawn_lots,
        np.maximum(run.peaks, earlier.peaks),
        max(run.n_steps, earlier.n_steps),
        earlier.steps + [step for step in steps if step.time > reached],
    )


def _for_lower_floors(solver: Solver) -> Solver:
    """Errors add up over the many powers of ten that a count now passes through."""
    if solver.method == "compiled":
        solver = solver._replace(most_steps=max(solver.most_steps, _STEPS_TO_LOWEST_FLOOR))
    is_large = solver.method == "iterative BDF"
    return solver if is_large else solver._replace(tolerance=solver.tolerance / 10)


def solve_with(
    solvers: Sequence[Solver],
    equations: Equations,
    times: Floats,
    floors: Floats,
    network: Network | None,
    keeps_steps: bool = False,
) -> Solution:
    """Tries the solvers in turn. `floors` are those of the counts, and are lowered if need be.

    Without a network there are no events, and the floors stay as they are.
    """
    jumps = discontinuities_of(network.laws if network and network.laws else _NO_LAWS)
    usual, waiting, solution = floors, list(solvers), None
    furthest, failure = -1.0, ""
    while waiting:
        tiny_counts = TinyCounts(network, floors, usual) if network else None
        solver = _for_lower_floors(waiting[0]) if np.any(floors < usual) else waiting[0]
        run = NetworkRun(equations, jumps, times, solver, floors, tiny_counts, keeps_steps)
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            error = run.attempt()
        if error is None or run.time >= furthest:
            furthest = run.time
            failure = f"after time {run.time:.6g}: {explained(error)}" if error else ""
        solution = _joined(solution, run, failure)
        if isinstance(error, TinyCountError) and np.any(error.floors < floors):
            floors = error.floors
        elif isinstance(error, OdeError) and error.is_of_method:
            waiting.pop(0)
            is_looser = waiting and waiting[0].tolerance > solvers[0].tolerance
            if is_looser and network and not is_first_order(network):
                # A species that starts at 0 may have borrowed a scale far under the one it reached.
                raised = np.maximum(usual, _FLOOR_SHARE * np.abs(equations.counts(solution.peaks)))
                floors, usual = np.where(floors < usual, floors, raised), raised
        else:
            break
    assert solution is not None
    return solution


def both_solvers(tolerance: float, most_steps: tuple[int, int]) -> list[Solver]:
    """LSODA and then BDF, with so many steps each. One with 0 steps is left out.

    Near a steady state LSODA can stay with its explicit method if a system is mildly stiff, and
    rounding can stall BDF's Newton test if it is very stiff.
    """
    pairs = zip(("LSODA", "BDF"), most_steps, strict=True)
    return [Solver(method, tolerance, steps) for method, steps in pairs if steps]


def _may_loosen(network: Network, tolerance: float) -> bool:
    """Not where the equations are given as exact, and growth may add up the errors of all steps."""
    if tolerance > EXACT:
        return True
    if network.needs_clock:
        return False
    jacobian = network.jacobian(network.initial)
    rounding = 1e-14 * np.abs(jacobian).max()
    return bool(
        jacobian.sum(axis=0).max() <= 0 or np.linalg.eigvals(jacobian).real.max() <= rounding
    )


def _solvers(tolerance: float, most_steps: int, looser: float | None) -> list[Solver]:
    """The compiled method, and the same at a `looser` tolerance in case it fails."""
    others = [Solver("compiled", looser, most_steps // 2)] if looser else []
    return [Solver("compiled", tolerance, most_steps), *others]


def highest_floors(network: Network) -> Floats:
    """Low enough for the thresholds of triggers and, if the equations are exact, for a molecule."""
    is_exact = is_first_order(network)
    floors = np.full(network.n_species, FLOOR if is_exact else np.inf)
    if not (laws := network.laws):
        return floors
    for sides in discontinuities_of(laws).of_counts.sides:
        left, right = laws.evaluate(sides, 0 * network.initial)
        if abs(left - right) > 0:
            read = [each for side in sides for each in laws.formulas.reads(side)]
            floors[read] = np.minimum(floors[read], abs(left - right))
    if is_exact and laws.observables:
        slopes = laws.observable_gradients
        gains = np.abs(slopes.at(network.initial, laws.variables))
        np.minimum.at(floors, slopes.places[1], 1e3 * FLOOR / np.maximum(gains, 1))
    return floors


def first_floors(batch: Batch) -> Floats:
    """By point and species.

    Under laws, counts may be moles or millionths of a molecule, so each has a scale of its own.
    One that starts at 0 borrows the least of the others.
    """
    network, sizes = batch.network, np.abs(batch.initial)
    do_differ = network.needs_clock or (network.laws and is_first_order(network))
    models = batch.models if do_differ else batch.models[:1]
    highest = np.array([highest_floors(model.network) for model in models])
    if not (network.has_law.any() or network.events):
        return np.minimum(highest, np.full(sizes.shape, FLOOR))
    least = np.where(sizes > 0, sizes, np.inf).min(axis=1, keepdims=True, initial=np.inf)
    scales = np.where(sizes > 0, sizes, np.where(least < np.inf, least, 1.0))
    scales = np.maximum(scales, 1e-24 * scales.max(axis=1, keepdims=True, initial=0))
    return np.minimum(_FLOOR_SHARE * scales, highest)


def too_coarse(
    counts: Floats, peaks: Floats, initial: Floats, floors: Floats, tolerance: float
) -> tuple[Flags, Floats]:
    """By time and species: whether a borrowed scale has proved too large, and the size reached.

    `peaks` are NaN if the course has not reached its end.
    """
    so_far = np.maximum(np.maximum.accumulate(np.abs(counts), axis=-2), np.abs(initial))
    is_coarse = (so_far > 0) & (10 * (so_far + 1) < floors) & (tolerance < 1e-6)
    is_coarse |= (peaks > 0) & (peaks < floors) & np.isfinite(counts)
    return is_coarse, np.fmin(so_far + 1, peaks)


def solve(
    equations: Equations,
    network: Network,
    times: Floats,
    tolerance: float,
    most_steps: int = MOST_STEPS,
    keeps_steps: bool = False,
    first: Solution | None = None,
) -> Solution:
    """For equations that are data. `tolerance` is relative, and `most_steps` bounds one run.

    The rows for which a floor proves too coarse are solved again. `first` is the solution with the
    first floors, if that is known.
    """
    has_laws = network.has_law.any() or network.events
    floors, looser = first_floors(Batch([Model(network)]))[0], None
    if tolerance <= (1e-8 if has_laws else EXACT) and _may_loosen(network, tolerance):
        looser = min(100 * tolerance, 1e-7)
    solvers = _solvers(tolerance, most_steps, looser)
    first = first or solve_with(solvers, equations, times, floors, network, keeps_steps)
    if not has_laws:
        return first
    peaks = equations.counts(first.peaks) * (np.nan if first.failure else 1)
    counts = equations.counts(first.states)
    is_coarse, sizes = too_coarse(counts, peaks, network.initial, floors, tolerance)
    if not is_coarse.any():
        return first
    n_rows = np.flatnonzero(is_coarse.any(axis=1))[-1] + 1
    reached = np.where(is_coarse, sizes, np.inf).min(axis=0)
    finer = np.clip(_FLOOR_SHARE * reached, 1e-24 * floors, floors)
    # A count that is all rounding error would stall the solver, so this try is kept short.
    solvers = _solvers(tolerance, min(2000 + 4 * first.n_steps, most_steps), looser)
    solvers = [solver._replace(patience=first.n_steps + _MORE_STEPS) for solver in solvers]
    again = solve_with(solvers, equations, times[:n_rows], finer, network)
    if not again.failure:
        first.states[:n_rows], first.variables[:n_rows] = again.states, again.variables
    return first
