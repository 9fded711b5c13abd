"""Differential equations of a network, to a tolerance: which solvers, and which floors.

An unknown is followed to a share of its own size, down to its floor. A run that fails is followed
by one with another solver, and one whose floors prove too high by one with lower floors. A row is
always that of the first run to reach it, so what goes wrong later does not change it.
"""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Network
from mesokin.network.laws import Laws
from mesokin.numerics.formulas import Formulas
from mesokin.numerics.ode.driver import OdeError, Solver
from mesokin.theory.stepping import Discontinuities, NetworkRun, Step, explained
from mesokin.theory.stepping import Equations as Equations
from mesokin.theory.tiny_counts import TinyCountError, TinyCounts, is_first_order

FLOOR = 0.1  # Molecules: with mass action, far fewer than one seldom matter.
EXACT = 1e-11
"""The tolerance of equations that are given as exact, within 1e-7: the steps' errors add up."""
USUAL_STEPS = (2500, 20_000)
"""For LSODA and BDF. With mass action, an LSODA that needs more is stuck in its explicit method."""
_MOST_STEPS = 200_000  # With laws, which may swing or switch all along.
_STEPS_TO_LOWEST_FLOOR = 40_000  # Enough for LSODA to follow a count down to it, and up again.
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
    if solver.method != "LSODA":
        return solver
    return Solver("LSODA", solver.tolerance / 10, max(solver.most_steps, _STEPS_TO_LOWEST_FLOOR))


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
    jumps = Discontinuities(network.laws if network and network.laws else _NO_LAWS)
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


def _solvers_of_laws(tolerance: float, most_steps: int, may_loosen: bool) -> list[Solver]:
    """If both fail, they try again at a looser tolerance."""
    solvers = both_solvers(tolerance, (most_steps, most_steps // 10))
    if tolerance < 1e-7 and may_loosen:
        solvers += both_solvers(min(100 * tolerance, 1e-7), (most_steps // 2, most_steps // 10))
    return solvers


def highest_floors(network: Network) -> Floats:
    """Low enough for the thresholds of triggers and, if the equations are exact, for a molecule."""
    is_exact = is_first_order(network)
    floors = np.full(network.n_species, FLOOR if is_exact else np.inf)
    if not (laws := network.laws):
        return floors
    for sides in Discontinuities(laws).of_counts.sides:
        left, right = laws.evaluate(sides, 0 * network.initial)
        if abs(left - right) > 0:
            read = [each for side in sides for each in laws.formulas.reads(side)]
            floors[read] = np.minimum(floors[read], abs(left - right))
    if is_exact and laws.observables:
        slopes = laws.observable_gradients
        gains = np.abs(slopes.at(network.initial, laws.variables))
        np.minimum.at(floors, slopes.places[1], 1e3 * FLOOR / np.maximum(gains, 1))
    return floors


def _solve_laws(
    equations: Equations,
    network: Network,
    times: Floats,
    tolerance: float,
    most_steps: int,
    keeps_steps: bool,
) -> Solution:
    """Counts may be moles or millionths of a molecule, so each has a scale of its own.

    One that starts at 0 borrows the least of the others. The rows for which that proves too large
    are solved again.
    """
    sizes, highest = np.abs(network.initial), highest_floors(network)
    scales = np.where(sizes > 0, sizes, sizes[sizes > 0].min() if sizes.any() else 1.0)
    floors = np.minimum(_FLOOR_SHARE * np.maximum(scales, 1e-24 * scales.max(initial=0)), highest)
    may_loosen = _may_loosen(network, tolerance)
    solvers = _solvers_of_laws(tolerance, most_steps, may_loosen)
    first = solve_with(solvers, equations, times, floors, network, keeps_steps)
    counts = np.abs(equations.counts(first.states))
    peaks = np.abs(equations.counts(first.peaks))
    so_far = np.maximum(np.maximum.accumulate(counts), sizes)
    is_coarse = (so_far > 0) & (10 * (so_far + 1) < floors) & (tolerance < 1e-6)
    is_coarse |= (peaks > 0) & (peaks < floors) & np.isfinite(counts) & (not first.failure)
    if not is_coarse.any():
        return first
    n_rows = np.flatnonzero(is_coarse.any(axis=1))[-1] + 1
    reached = np.where(is_coarse, np.minimum(so_far + 1, peaks), np.inf).min(axis=0)
    finer = np.clip(_FLOOR_SHARE * reached, 1e-24 * floors, floors)
    # A count that is all rounding error would stall the solver, so this try is kept short.
    solvers = _solvers_of_laws(tolerance, min(2000 + 4 * first.n_steps, most_steps), may_loosen)
    again = solve_with(solvers, equations, times[:n_rows], finer, network)
    if not again.failure:
        first.states[:n_rows], first.variables[:n_rows] = again.states, again.variables
    return first


def solve(
    equations: Equations,
    network: Network,
    times: Floats,
    tolerance: float,
    most_steps: int = _MOST_STEPS,
    keeps_steps: bool = False,
) -> Solution:
    """For a network that is not too large for a dense Jacobian. `tolerance` is relative.

    `most_steps` bounds one run of a network with laws or events.
    """
    if network.has_law.any() or network.events:
        return _solve_laws(equations, network, times, tolerance, most_steps, keeps_steps)
    solvers = both_solvers(tolerance, USUAL_STEPS)
    if tolerance <= EXACT and _may_loosen(network, tolerance):
        solvers = both_solvers(tolerance, (10_000, 5000)) + both_solvers(1e-9, USUAL_STEPS)
    elif tolerance <= EXACT:
        solvers = both_solvers(tolerance, (_MOST_STEPS // 2, 20_000))
    floors = np.minimum(highest_floors(network), FLOOR)
    return solve_with(solvers, equations, times, floors, network, keeps_steps)
