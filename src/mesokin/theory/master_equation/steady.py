"""The steady state of any network, on a box that grows until it suffices.

`stationary` solves it on one box, and `beyond` looks outside.
"""

from dataclasses import replace

import numpy as np

from mesokin.network import Floats, Model
from mesokin.theory.contract import Expansion, Question
from mesokin.theory.master_equation import beyond, boxes, drift, stationary
from mesokin.theory.master_equation.elimination import log
from mesokin.theory.master_equation.solution import FarTooLargeError, Solution, TooLargeError
from mesokin.theory.master_equation.state_space import StateSpace, build, unchanging
from mesokin.theory.rough_laws import has_step
from mesokin.theory.steady_state import Regime

_MOST_BUDGETS = 2
"""The states of all the boxes together, as a multiple of max_states."""


def _reaching(space: StateSpace, far: Floats, budget: int) -> StateSpace:
    """On a box that also holds the rows of `far`."""
    reduction, start = space.reduction, space.states[space.start]
    bounds = np.array(boxes.count_bounds(boxes.like_poisson(far)))[:, reduction.free]
    wider = space.box.widened(np.maximum(space.box.overshoot(bounds).max(axis=0), 0))
    try:
        return build(space.network, reduction, wider, start, budget)
    except TooLargeError:
        raise TooLargeError("the drift leads to counts beyond master_equation.max_states") from None


def _steady_from(
    space: StateSpace, centre: Floats, budget: int
) -> beyond.Looking[tuple[Solution, StateSpace]]:
    """The solution and its closed classes, from a first state space."""
    fallback, solved = None, 0
    try:
        for _ in range(boxes.MOST_BOXES):
            # A tail that falls more slowly than it seemed to would creep up to the budget.
            if solved > _MOST_BUDGETS * budget:
                break
            solved += len(space.states)
            space = stationary.without_dead_ends(space)
            found = stationary.solve(space, centre)
            ends, masses = found.space, found.edge_masses
            doubts = np.maximum(found.doubts, log(masses / boxes.EDGE_MASS))
            centre = found.probabilities @ ends.states
            if doubts.max() <= 0 or masses.max() > 0.01:
                outlook = yield beyond.edge_of(ends, np.inf)
                outlook.require_bounded()
                if len(far := stationary.far_ends(outlook, ends)):
                    space = _reaching(space, far, budget)
                    continue
            if doubts.max() <= 0:
                solution = ends.summary(found.probabilities, float(masses.sum()))
                solution.mean[:, ~found.has_mean] = np.nan
                solution.deviation[:, ~found.has_mean] = np.nan
                solution.deviation[:, found.spread_doubts.max(axis=0) > 0] = np.nan
                fallback = solution, ends
                if found.spread_doubts.max() <= 0:
                    return fallback
            doubts = np.maximum(doubts, found.spread_doubts.max(axis=1))
            extra = boxes.side_growth(space.box, centre[space.reduction.free], masses, doubts)
            space = boxes.build_wider(space, extra, budget)
        raise TooLargeError
    except TooLargeError:
        if fallback is None:
            raise
        return fallback


def steady_near(model: Model, guess: Expansion, budget: int) -> beyond.Solver:
    """On a box around the guess, which leaves out the way there from the initial state."""
    network, reduction = model.network, model.reduction()
    boxes.require_countable(network, guess.mean)
    start = model.nearest_state(np.maximum(guess.mean, 0))
    least, most = boxes.count_bounds(guess)
    box = boxes.roomy_box(network, reduction, np.minimum(least, start), np.maximum(most, start))
    space = boxes.build_first(network, reduction, [box], start, budget)
    solution, ends = yield from _steady_from(space, guess.mean, budget)
    # A reaction that has stopped for good may have chosen among several ends on the way.
    tried = ends.states if network.has_law.any() else ends.states.max(axis=0)[None]
    sample = tried[:: 1 + len(tried) // 5000]
    stopped = ~network.propensities(sample).any(axis=0) & (network.rates > 0)
    if ends.classes.max() > 0 or (stopped.any() and not network.has_one_mode):
        raise TooLargeError
    return solution


def solve(question: Question) -> beyond.Solver:
    """The long-run distribution from the initial state. Raises NoSolutionError if it is in doubt.

    The question's guess and its state of the rate equations only place the first box.
    """
    model, guess, budget = question.model, question.guess, question.max_states
    has_sole_state = question.state.regime == Regime.REGULAR
    network, reduction = model.network, model.reduction()
    boxes.require_countable(network, network.initial)
    start = network.initial.astype(np.int64)
    if not len(reduction.free):
        fixed = unchanging(replace(network, initial=start.astype(np.float64)), 1, 0.0)
        return replace(fixed, distributions=[(count, [1.0]) for count in start.tolist()])
    if has_sole_state:
        guess = guess or boxes.like_poisson(question.state.counts)
        if model.has_one_mode:
            return (yield from steady_near(model, guess, budget))
    if guess is None:
        (path,) = drift.follow([drift.Starts(network, network.initial[None], np.inf)])
        guess = boxes.like_poisson(path.ends[0])
    # The guess may be far out, as where the rate equations grow but the molecules die out.
    none = np.zeros(len(start))
    guesses = [guess] if has_sole_state else [guess, boxes.like_poisson(none)]
    tops = [np.maximum(boxes.count_bounds(each)[1], start + 1) for each in guesses]
    choices = [boxes.roomy_box(network, reduction, none, top) for top in tops]
    try:
        space = boxes.build_first(network, reduction, choices, start, budget)
        return (yield from _steady_from(space, guess.mean, budget))[0]
    except TooLargeError as error:
        # A step in a law can wall the guess off from the initial state.
        if not has_sole_state or (network.laws and has_step(network.laws, network.laws.rates)):
            raise
        try:
            return (yield from steady_near(model, guess, budget))
        except FarTooLargeError:
            raise error from None
