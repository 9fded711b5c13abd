"""The steady state of a pathway, which has one mode and tails of a known shape."""

from dataclasses import replace

import numpy as np
from scipy.special import gammaln

from mesokin.network import Ints, Model
from mesokin.theory.contract import Expansion, Question
from mesokin.theory.master_equation import balance, beyond, boxes
from mesokin.theory.master_equation.solution import FarTooLargeError, Solution, TooLargeError
from mesokin.theory.master_equation.state_space import Box, StateSpace, fill
from mesokin.theory.master_equation.steady import steady_near

_MOST_AMPLIFICATION = 1e8
"""How many times over an ordinary solve may magnify its rounding errors."""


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
        high[step] = counts[np.argmax(logs < np.log(boxes.EDGE_MASS / 20))]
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
    box = boxes.first_box(reduction, guess, start)
    choices = [_with_queues(model, box, guess), box]
    for attempt in range(boxes.MOST_BOXES):
        try:
            space = boxes.build_first(network, reduction, choices, start, budget, fill)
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
        allowed = min(boxes.EDGE_MASS, boxes.ACCURACY * least_mean / box.lengths.max())
        if masses.max() <= allowed:
            return space.summary(probabilities, float(masses.sum()))
        distance = 1 - box.overshoot(means[reduction.free])
        extra = distance * (np.log(allowed / 3) / np.log(np.clip(masses, 1e-300, 0.01)) - 1)
        choices = [box.widened(np.where(masses > allowed, extra + 1, 0))]
    raise TooLargeError


def solve(question: Question) -> beyond.Solver:
    """A pathway has one mode. Only binding that is far faster than catalysis needs care."""
    model, guess, budget = question.model, question.guess, question.max_states
    if guess is None:
        return (yield from steady_near(model, boxes.like_poisson(question.state.counts), budget))
    cycles = (model.pathway.release / model.pathway.k_cat).max() * (1 + guess.deviation.max() ** 2)
    if cycles <= _MOST_AMPLIFICATION:
        return _steady_one_mode(model, guess, budget)
    return (yield from steady_near(model, guess, budget))
