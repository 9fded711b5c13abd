"""The steady state of any network, on a box that grows until it suffices.

`stationary` solves it on one box, and `beyond` looks outside.
"""

from dataclasses import replace

import numpy as np

from mesokin.network import Floats, Model, Network
from mesokin.network.conservation import Reduction
from mesokin.theory.contract import Expansion
from mesokin.theory.master_equation import beyond, boxes, stationary
from mesokin.theory.master_equation.elimination import log
from mesokin.theory.master_equation.solution import Solution, summarise, unchanging
from mesokin.theory.master_equation.state_space import (
    FarTooLargeError,
    StateSpace,
    TooLargeError,
    build,
)
from mesokin.theory.rough_laws import has_step

_MOST_BUDGETS = 2
"""The states of all the boxes together, as a multiple of max_states."""


def _steady_from(
    network: Network, reduction: Reduction, space: StateSpace, centre: Floats, budget: int
) -> tuple[Solution, StateSpace]:
    """The solution and its closed classes, from a first state space."""
    start, fallback, solved = space.states[space.start], None, 0
    try:
        for _ in range(boxes.MOST_BOXES):
            # A tail that falls more slowly than it seemed to would creep up to the budget.
            if solved > _MOST_BUDGETS * budget:
                break
            solved += len(space.states)
            box, space = space.box, stationary.without_dead_ends(space, reduction)
            found = stationary.solve(network, reduction, space, centre)
            ends, masses = found.space, found.edge_masses
            doubts = np.maximum(found.doubts, log(masses / boxes.EDGE_MASS))
            centre = found.probabilities @ ends.states
            if doubts.max() <= 0 or masses.max() > 0.01:
                outlook = beyond.look(beyond.firing(network, ends), reduction, ends)
                outlook.require_bounded()
                if len(far := stationary.far_ends(outlook, ends, reduction)):
                    bounds = np.array(boxes.count_bounds(boxes.like_poisson(far)))[
                        :, reduction.free
                    ]
                    wider = box.widened(np.maximum(box.overshoot(bounds).max(axis=0), 0))
                    try:
                        space = build(network, reduction, wider, start, budget, boxes.SPARE)
                    except TooLargeError:
                        raise TooLargeError(
                            "the drift leads to counts beyond master_equation.max_states"
                        ) from None
                    continue
            if doubts.max() <= 0:
                solution = summarise(ends, found.probabilities, float(masses.sum()))
                solution.mean[:, ~found.has_mean] = np.nan
                solution.deviation[:, ~found.has_mean] = np.nan
                solution.deviation[:, found.spread_doubts.max(axis=0) > 0] = np.nan
                fallback = solution, ends
                if found.spread_doubts.max() <= 0:
                    return fallback
            doubts = np.maximum(doubts, found.spread_doubts.max(axis=1))
            extra = boxes.side_growth(box, centre[reduction.free], masses, doubts)
            space = boxes.build_wider(network, reduction, box, extra, start, budget)
        raise TooLargeError
    except TooLargeError:
        if fallback is None:
            raise
        return fallback


def steady_near(model: Model, guess: Expansion, budget: int) -> Solution:
    """On a box around the guess, which leaves out the way there from the initial state."""
    network, reduction = model.network, model.reduction()
    boxes.require_countable(network, guess.mean)
    start = model.nearest_state(np.maximum(guess.mean, 0))
    least, most = boxes.count_bounds(guess)
    box = boxes.roomy_box(network, reduction, np.minimum(least, start), np.maximum(most, start))
    space = boxes.build_first(network, reduction, [box], start, budget)
    solution, ends = _steady_from(network, reduction, space, guess.mean, budget)
    # A reaction that has stopped for good may have chosen among several ends on the way.
    tried = ends.states if network.has_law.any() else ends.states.max(axis=0)[None]
    sample = tried[:: 1 + len(tried) // 5000]
    stopped = ~network.propensities(sample).any(axis=0) & (network.rates > 0)
    if ends.classes.max() > 0 or (stopped.any() and not network.has_one_mode):
        raise TooLargeError
    return solution


def solve(
    model: Model, sole_state: Floats | None, guess: Expansion | None, budget: int
) -> Solution:
    """The long-run distribution from the initial state. Raises NoSolutionError if it is in doubt.

    `sole_state` is the rate equations' stable state, if they have only one and nothing can die out.
    It and `guess` only place the first box.
    """
    network, reduction = model.network, model.reduction()
    boxes.require_countable(network, network.initial)
    start = network.initial.astype(np.int64)
    if not len(reduction.free):
        fixed = unchanging(replace(network, initial=start.astype(np.float64)), 1, 0.0)
        return replace(fixed, distributions=[(count, [1.0]) for count in start.tolist()])
    if guess is None and sole_state is not None:
        guess = boxes.like_poisson(sole_state)
    if guess is not None and sole_state is not None and model.has_one_mode:
        return steady_near(model, guess, budget)
    if guess is None:
        end = beyond.follow(network, reduction, network.initial[None], np.inf).ends[0]
        guess = boxes.like_poisson(end)
    # The guess may be far out, as where the rate equations grow but the molecules die out.
    none = np.zeros(len(start))
    guesses = [guess, boxes.like_poisson(none)] if sole_state is None else [guess]
    tops = [np.maximum(boxes.count_bounds(each)[1], start + 1) for each in guesses]
    choices = [boxes.roomy_box(network, reduction, none, top) for top in tops]
    try:
        space = boxes.build_first(network, reduction, choices, start, budget)
        return _steady_from(network, reduction, space, guess.mean, budget)[0]
    except TooLargeError as error:
        # A step in a law can wall the guess off from the initial state.
        if sole_state is None or (network.laws and has_step(network.laws, network.laws.rates)):
            raise
        try:
            return steady_near(model, guess, budget)
        except FarTooLargeError:
            raise error from None
