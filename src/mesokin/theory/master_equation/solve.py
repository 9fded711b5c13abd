"""The master equation, on a box of states that grows until what lies beyond is negligible.

`stationary` and `projection` solve it on one box, and `beyond` looks outside.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.special import gammaln

from mesokin.network import Floats, Ints, Model, Network
from mesokin.network.conservation import Reduction
from mesokin.network.reachability import largest_counts
from mesokin.theory import rate_equations
from mesokin.theory.contract import Expansion, survey_times
from mesokin.theory.master_equation import balance, beyond, projection, stationary
from mesokin.theory.master_equation.elimination import log
from mesokin.theory.master_equation.state_space import (
    Box,
    FarTooLargeError,
    Mask,
    NoSolutionError,
    StateSpace,
    TooLargeError,
    build,
    fill,
    readings_of,
)
from mesokin.theory.rough_laws import has_step

EDGE_MASS = 1e-11
"""The most probability that may rest on one side of the box, or be lost across it."""

_ACCURACY = 1e-6
_LEAST_MEAN = 1e-9
"""In a time course, a smaller mean is held to the same error in molecules as this one."""
_MOST_TRANSIENT_WORK = 6e8
"""States times uniformised jumps, over all boxes: about four seconds."""
_MOST_AMPLIFICATION = 1e8
"""How many times over an ordinary solve may magnify its rounding errors."""
_MOST_BOXES = 30
_MOST_BUDGETS = 2
_SPARE = 4
"""The start may reach only a part of a box, so it may hold this many times the budget."""
_REACHED = partial(build, spare=_SPARE)


@dataclass(frozen=True, eq=False)
class Solution:
    """All species and then the observables, one row a time. What cannot be vouched for is NaN."""

    mean: Floats
    deviation: Floats
    error: float | Floats
    distributions: list[tuple[int, list[float]]] = field(default_factory=list)
    """Each species' least count and the probabilities from there up; in a course, at its end."""
    undefined: Sequence[int] = ()
    """The columns of the observables that have no value in some state."""
    why_empty: str = "where too much may lie beyond the states that fit"


def _columns(mask: Mask) -> list[int]:
    return np.flatnonzero(mask).tolist()


def _unchanging(network: Network, n_times: int, error: float | Floats) -> Solution:
    values = network.initial[None]
    if (readings := readings_of(network, values)) is not None:
        values = np.hstack([values, readings])
    mean = np.tile(values, (n_times, 1))
    return Solution(mean, 0 * np.abs(mean), error, undefined=_columns(np.isnan(values[0])))


def _summarise(space: StateSpace, probabilities: Floats, error: float) -> Solution:
    mean, distributions = probabilities @ space.values, space.distributions(probabilities)
    deviation = np.sqrt(probabilities @ (space.values - mean) ** 2)
    return Solution(mean[None], deviation[None], error, distributions, _columns(space.undefined))


def _require_countable(network: Network, counts: Floats) -> None:
    """Among moles, one molecule more or less is lost in rounding."""
    most = np.where(network.stoichiometry.any(axis=1), 1e15, 2.0**62)
    if not np.all(np.abs(counts) < most):
        raise FarTooLargeError


def _like_poisson(counts: Floats) -> Expansion:
    return Expansion(counts, np.sqrt(np.maximum(counts, 1e-9)))


def _bounds(guess: Expansion) -> tuple[Floats, Floats]:
    """Wide enough for a Gaussian, and more for a skewed count, at every row of `guess`."""
    mean, deviation = np.atleast_2d(np.maximum(guess.mean, 0), guess.deviation)
    skew = deviation**2 / np.maximum(mean, 1e-9)
    least = (mean - 7.5 * deviation - 8).min(axis=0)
    most = (mean + 7 * deviation + 13 * np.minimum(skew, 1 + 3 * deviation) + 1).max(axis=0)
    return least, most


def _first_box(reduction: Reduction, guess: Expansion, start: Ints) -> Box:
    least, most = _bounds(guess)
    return Box.around(reduction, np.minimum(least, start), np.maximum(most, start))


def _roomy_box(network: Network, reduction: Reduction, least: Floats, most: Floats) -> Box:
    """With room for every reaction to fire, and none for counts that cannot be made."""
    room = 2 * np.maximum(network.stoichiometry, 0).max(axis=1) + network.orders.max()
    most = np.maximum(most, np.maximum(least, 0) + room)
    ceilings = np.floor(largest_counts(network) + 1e-6)
    return Box.around(reduction, least, np.minimum(most, ceilings))


def _growth(box: Box, means: Floats, masses: Floats, doubts: Floats) -> Floats:
    """How far to move each side, for its tail, falling as it has so far, to lose its doubt."""
    distance = 1 - box.overshoot(np.atleast_2d(means)).max(axis=0)
    fallen = -np.log(np.clip(masses, 1e-300, 0.01))
    extra = np.clip(distance * (doubts + np.log(3)) / fallen, 0, box.lengths + 8)
    return np.where(doubts > 0, np.maximum(extra + 1, box.lengths / 20), 0)


def _build_first(
    network: Network, reduction: Reduction, boxes: Sequence[Box], start: Ints, budget: int,
    make: Callable[..., StateSpace] = _REACHED,
) -> StateSpace:  # fmt: skip
    """On the first of the boxes that fits."""
    for box in boxes:
        try:
            return make(network, reduction, box, start, budget)
        except TooLargeError:
            continue
    raise FarTooLargeError


def _build_wider(
    network: Network, reduction: Reduction, box: Box, extra: Floats, start: Ints, budget: int
) -> StateSpace:
    """Tails often fall faster than they have so far, so a part of the growth may do."""
    boxes = [box.widened(extra * share) for share in (1, 0.5, 0.25, 0.1)]
    try:
        return _build_first(network, reduction, boxes, start, budget)
    except FarTooLargeError:
        raise TooLargeError from None


def first_box_fits(model: Model, guess: Expansion, budget: int) -> bool:
    if not guess.mean.max() < 2.0**62:
        return False
    reduction, start = model.reduction(), model.nearest_state(np.maximum(guess.mean, 0))
    return _first_box(reduction, guess, start).states(reduction, budget, budget) is not None


def _with_queues(model: Model, box: Box, guess: Expansion) -> Box:
    """A substrate queues for its enzyme, so its tail is about that of a negative binomial."""
    pathway, high = model.pathway, box.high.copy()
    idle = 1 - pathway.saturation[pathway.enzyme]
    for step, ratio in enumerate(pathway.step_saturation / (idle + pathway.step_saturation)):
        mean = max(guess.mean[step], 1e-9)
        shape = max(mean * (1 - ratio) / ratio, 1)
        counts = np.unique(np.rint(mean + np.geomspace(1, 1e7, 1000)))
        choices = gammaln(counts + shape) - gammaln(shape) - gammaln(counts + 1)
        logs = choices + counts * np.log(ratio) + shape * np.log1p(-ratio)
        # A box that is a little too long costs less than a second one.
        high[step] = counts[np.argmax(logs < np.log(EDGE_MASS / 20))]
    return replace(box, high=np.maximum(high, box.low + 1))


def _against_the_flow(space: StateSpace, n_steps: int) -> Ints:
    """The states by falling counts, with the last step's slowest: a third fewer iterations."""
    keys = np.zeros(len(space.states), dtype=np.int64)
    for step in reversed(range(n_steps)):
        for counts in (space.states[:, n_steps + step], space.states[:, step]):
            keys = keys * (np.ptp(counts) + 1) + (counts.max() - counts)
    return np.argsort(keys)


def _steady_one_mode(model: Model, guess: Expansion, budget: int) -> Solution:
    """The quick way, which needs no look beyond the edge and no care for rare jumps."""
    network, reduction = model.network, model.reduction()
    start = model.nearest_state(np.maximum(guess.mean, 0))
    box = _first_box(reduction, guess, start)
    boxes = [_with_queues(model, box, guess), box]
    for attempt in range(_MOST_BOXES):
        try:
            space = _build_first(network, reduction, boxes, start, budget, fill)
        except TooLargeError:
            raise (TooLargeError if attempt else FarTooLargeError) from None
        box = space.box
        # The start itself may be a state that is never seen again.
        space = space.cut_to(space.classes == np.bincount(space.classes).argmax())
        probabilities = balance.solve(space, _against_the_flow(space, model.pathway.n_steps))
        masses = (space.leaks > 0) @ probabilities
        means = probabilities @ space.states
        # A full edge blocks the step before it, whose own mean may be tiny.
        least_mean = means[means > 0].min()
        allowed = min(EDGE_MASS, _ACCURACY * least_mean / box.lengths.max())
        if masses.max() <= allowed:
            return _summarise(space, probabilities, float(masses.sum()))
        distance = 1 - box.overshoot(means[reduction.free])
        extra = distance * (np.log(allowed / 3) / np.log(np.clip(masses, 1e-300, 0.01)) - 1)
        boxes = [box.widened(np.where(masses > allowed, extra + 1, 0))]
    raise TooLargeError


def _steady_from(
    network: Network, reduction: Reduction, space: StateSpace, centre: Floats, budget: int
) -> tuple[Solution, StateSpace]:
    """The solution and its closed classes, from a first state space."""
    start, fallback, solved = space.states[space.start], None, 0
    try:
        for _ in range(_MOST_BOXES):
            # A tail that falls more slowly than it seemed to would creep up to the budget.
            if solved > _MOST_BUDGETS * budget:
                break
            solved += len(space.states)
            box, space = space.box, stationary.without_dead_ends(space, reduction)
            limit = stationary.solve(network, reduction, space, centre)
            ends, masses = limit.space, limit.edge_masses
            doubts = np.maximum(limit.doubts, log(masses / EDGE_MASS))
            centre = limit.probabilities @ ends.states
            if doubts.max() <= 0 or masses.max() > 0.01:
                outlook = beyond.look(beyond.firing(network, ends), reduction, ends)
                outlook.require_bounded()
                if len(far := stationary.far_ends(outlook, ends, reduction)):
                    bounds = np.array(_bounds(_like_poisson(far)))[:, reduction.free]
                    wider = box.widened(np.maximum(box.overshoot(bounds).max(axis=0), 0))
                    try:
                        space = build(network, reduction, wider, start, budget, _SPARE)
                    except TooLargeError:
                        raise TooLargeError(
                            "the drift leads to counts beyond master_equation.max_states"
                        ) from None
                    continue
            if doubts.max() <= 0:
                solution = _summarise(ends, limit.probabilities, float(masses.sum()))
                solution.mean[:, ~limit.has_mean] = np.nan
                solution.deviation[:, ~limit.has_mean] = np.nan
                solution.deviation[:, limit.spread_doubts.max(axis=0) > 0] = np.nan
                fallback = solution, ends
                if limit.spread_doubts.max() <= 0:
                    return fallback
            doubts = np.maximum(doubts, limit.spread_doubts.max(axis=1))
            extra = _growth(box, centre[reduction.free], masses, doubts)
            space = _build_wider(network, reduction, box, extra, start, budget)
        raise TooLargeError
    except TooLargeError:
        if fallback is None:
            raise
        return fallback


def _steady_near(model: Model, guess: Expansion, budget: int) -> Solution:
    """On a box around the guess, which leaves out the way there from the initial state."""
    network, reduction = model.network, model.reduction()
    _require_countable(network, guess.mean)
    start = model.nearest_state(np.maximum(guess.mean, 0))
    least, most = _bounds(guess)
    box = _roomy_box(network, reduction, np.minimum(least, start), np.maximum(most, start))
    space = _build_first(network, reduction, [box], start, budget)
    solution, ends = _steady_from(network, reduction, space, guess.mean, budget)
    # A reaction that has stopped for good may have chosen among several ends on the way.
    tried = ends.states if network.has_law.any() else ends.states.max(axis=0)[None]
    sample = tried[:: 1 + len(tried) // 5000]
    stopped = ~network.propensities(sample).any(axis=0) & (network.rates > 0)
    if ends.classes.max() > 0 or (stopped.any() and not network.has_one_mode):
        raise TooLargeError
    return solution


def steady_pathway(model: Model, counts: Floats, guess: Expansion | None, budget: int) -> Solution:
    """A pathway has one mode. Only binding that is far faster than catalysis needs care."""
    if guess is not None:
        cycles = (model.pathway.release / model.pathway.k_cat).max() * (
            1 + guess.deviation.max() ** 2
        )
        if cycles <= _MOST_AMPLIFICATION:
            return _steady_one_mode(model, guess, budget)
    return _steady_near(model, guess or _like_poisson(counts), budget)


def steady(
    model: Model, sole_state: Floats | None, guess: Expansion | None, budget: int
) -> Solution:
    """The long-run distribution from the initial state. Raises NoSolutionError if it is in doubt.

    `sole_state` is the rate equations' stable state, if they have only one and nothing can die out.
    It and `guess` only place the first box.
    """
    network, reduction = model.network, model.reduction()
    _require_countable(network, network.initial)
    start = network.initial.astype(np.int64)
    if not len(reduction.free):
        fixed = _unchanging(replace(network, initial=start.astype(np.float64)), 1, 0.0)
        return replace(fixed, distributions=[(count, [1.0]) for count in start.tolist()])
    if guess is None and sole_state is not None:
        guess = _like_poisson(sole_state)
    if guess is not None and sole_state is not None and model.has_one_mode:
        return _steady_near(model, guess, budget)
    if guess is None:
        end = beyond.follow(network, reduction, network.initial[None], np.inf).ends[0]
        guess = _like_poisson(end)
    # The guess may be far out, as where the rate equations grow but the molecules die out.
    boxes = [
        _roomy_box(
            network, reduction, np.zeros(len(start)), np.maximum(_bounds(about)[1], start + 1)
        )
        for about in (guess, _like_poisson(np.zeros(len(start))))[: 1 + (sole_state is None)]
    ]
    try:
        space = _build_first(network, reduction, boxes, start, budget)
        return _steady_from(network, reduction, space, guess.mean, budget)[0]
    except TooLargeError as error:
        # A step in a law can wall the guess off from the initial state.
        if sole_state is None or (network.laws and has_step(network.laws, network.laws.rates)):
            raise
        try:
            return _steady_near(model, guess, budget)
        except FarTooLargeError:
            raise error from None


def _lost_shares(
    space: StateSpace, course: projection.Course, peaks: Floats
) -> tuple[Floats, Floats]:
    """Of each mean and each variance, the share that the lost probability could carry."""
    peaks = np.where(space.undefined, 0, peaks)
    # An observable has units of its own, and if it takes both signs, its mean may well be 0.
    units = np.clip(np.abs(space.values).max(axis=0), 1e-100, 1)
    units[: space.states.shape[1]] = 1
    is_signed = (space.values.min(axis=0) < 0) & (space.values.max(axis=0) > 0)
    sizes = np.maximum(np.abs(course.mean) + is_signed * course.deviation, _LEAST_MEAN * units)
    variances = np.maximum(course.deviation**2, _LEAST_MEAN * units**2)
    return course.lost * peaks / sizes, course.lost * peaks**2 / variances


def transient(
    model: Model,
    guess: Expansion | None,
    trusts_guess: bool,
    times: Floats,
    budget: int,
    share_of_work: float = 1,
) -> Solution:
    """`guess`, at the survey times, only sizes the first box. Raises NoSolutionError."""
    network, reduction = model.network, model.reduction()
    if not len(reduction.free):
        return _unchanging(network, len(times), np.zeros((len(times), 1)))
    _require_countable(network, network.initial)
    start, survey = network.initial.astype(np.int64), survey_times(times[-1])
    guesses = [guess] if guess is not None and np.all(np.isfinite(guess)) else []
    if guesses and trusts_guess:
        boxes = [_first_box(reduction, guesses[0], start)]
    else:
        # Near a threshold or on a cycle, the expansion's spread far exceeds the true one.
        path = rate_equations.course(network, survey, 1e-4)
        bounds = map(_bounds, [*guesses, _like_poisson(path[np.isfinite(path).all(axis=1)])])
        boxes = [
            _roomy_box(network, reduction, np.minimum(least, start), np.maximum(most, start))
            for least, most in bounds
        ]
    space = _build_first(network, reduction, boxes, start, budget)
    work = share_of_work * _MOST_TRANSIENT_WORK
    if projection.least_work(space, times[-1]) > work:
        space = _build_first(network, reduction, boxes[::-1], start, budget)

    all_times, best = np.union1d(times, survey), None
    shown, judged = np.searchsorted(all_times, times), np.searchsorted(all_times, survey)
    try:
        for _ in range(_MOST_BOXES):
            course = projection.solve(space, all_times, work)
            outlook = beyond.look(beyond.firing(network, space), reduction, space, times[-1])
            outlook.require_bounded()
            # What is lost counts as if it had reached the highest counts that the drift allows.
            shares, spreads = _lost_shares(space, course, outlook.peaks)
            has_mean = (shares <= _ACCURACY) & ~space.undefined
            mean = np.where(has_mean, course.mean, np.nan)
            deviation = np.where(has_mean & (spreads <= _ACCURACY), course.deviation, np.nan)
            lost = np.minimum(course.lost[shown], 1)
            last = course.last if lost[-1, 0] < _ACCURACY else []
            best = Solution(mean[shown], deviation[shown], lost, last, _columns(space.undefined))

            crossed, worst = course.crossed[-1], np.maximum(shares, spreads)[judged].max()
            if worst <= _ACCURACY / 2 and course.lost[-1] <= EDGE_MASS * len(crossed):
                break
            excess = max(worst / _ACCURACY * 2 * len(crossed) / course.lost[-1, 0], 1 / EDGE_MASS)
            means = course.mean[judged][:, reduction.free]
            extra = _growth(space.box, means, crossed, log(crossed * excess))
            if not extra.any():
                break
            work -= course.work
            space = _build_wider(network, reduction, space.box, extra, start, budget)
    except TooLargeError:
        if best is None:
            raise
    assert best is not None
    if np.isnan(best.mean[times > 0]).all() and times[-1] > 0:
        raise NoSolutionError("too much may lie beyond the states that fit")
    return best
