"""Do intervals hold on random networks with Michaelis-Menten, Hill and piecewise laws?

Each law is a Python function. The simulator gets its trace, and `reference_solver` calls it.
"""

import argparse
import itertools
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

# First, since it limits the threads of the libraries below.
import common  # noqa: F401

# isort: split
import hidden_modes
import numpy as np
from reference_solver import AGREEMENT, EDGE_MASS, ROUNDING, OutOfReach, Truncation
from traced_laws import model_with_laws

SEEDS_A_SHAPE = 20
"""Consecutive seeds differ only in constants and initial counts, so that they share a kernel."""


class Draw:
    """Random numbers, which are kept by name so that a miss can be reported with them."""

    def __init__(self, seed):
        self._generator = np.random.default_rng([2, seed])
        self.numbers = {}

    def __call__(self, name, low, high):
        self.numbers[name] = float(np.exp(self._generator.uniform(np.log(low), np.log(high))))
        return self.numbers[name]


def activation(count, half, exponent):
    return count**exponent / (half**exponent + count**exponent)


def repression(count, half, exponent):
    return 1 / (1 + (count / half) ** exponent)


# Each kind returns its reactions, and for each species a count beyond which it has no mode.


def saturated_loss(draw):
    half, load = draw("half", 0.1, 200), 1 - draw("spare", 0.05, 0.95)
    reactions = [(load, (1,)), (lambda x: x[0] / (half + x[0]), (-1,))]
    return reactions, [(half + 1) * load / (1 - load)]


def substrate_inhibition(draw):
    """The enzyme chokes on its substrate, which may leave dilution alone to remove it."""
    most, top = draw("most", 10, 400), draw("top", 1, 8)
    half, choke = draw("half", 0.5, 10), draw("choke", 2, 50)
    reactions = [
        (1, (1,)),
        (lambda x: top * x[0] / (half + x[0] + x[0] ** 2 / choke), (-1,)),
        (1 / most, (-1,)),
    ]
    return reactions, [most]


def self_activation(draw):
    top, exponent = draw("top", 5, 200), draw("exponent", 1.2, 4.5)
    half, leak = top * draw("half/top", 0.2, 0.7), top * draw("leak/top", 1e-3, 0.3)
    reactions = [(lambda x: leak + top * activation(x[0], half, exponent), (1,)), (1, (-1,))]
    return reactions, [top + leak]


def repressed_bursts(draw):
    top, half = draw("top", 0.1, 100), draw("half", 0.5, 100)
    return [(lambda x: top * repression(x[0], half, 2), (4,)), (1, (-1,))], [4 * top]


def threshold(draw):
    """Either side of the step may have the higher rate, so there are one or two modes."""
    below, above = draw("below", 1, 100), draw("above", 1, 100)
    step = np.sqrt(below * above) * draw("step/middle", 0.6, 1.6)
    reactions = [(lambda x: np.where(x[0] < step, below, above), (1,)), (1, (-1,))]
    return reactions, [max(below, above)]


def capped_queue(draw):
    """Arrivals stop at a capacity, and the loss does not vanish with its reactant."""
    capacity, load = draw("capacity", 1.5, 60), draw("load", 0.3, 3)
    reactions = [(lambda x: np.where(x[0] < capacity, load, 0), (1,)), (lambda x: 1, (-1,))]
    return reactions, [capacity]


def cascade(draw):
    halves = draw("half X", 0.2, 8), draw("half Y", 0.2, 8)
    tops = draw("top X", 1.5, 10), draw("top Y", 1.5, 10)
    reactions = [
        (1, (1, 0)),
        (lambda x: tops[0] * x[0] / (halves[0] + x[0]), (-1, 1)),
        (lambda x: tops[1] * x[1] / (halves[1] + x[1]), (0, -1)),
    ]
    return reactions, [(half + 1) / (top - 1) for half, top in zip(halves, tops, strict=True)]


def push_and_pull(draw):
    """A closed cycle of two saturated enzymes, which is a switch when both halves are small."""
    half, ratio = draw("half", 0.05, 30), draw("ratio", 0.5, 2)
    reactions = [
        (lambda x: x[0] / (half + x[0]), (-1, 1)),
        (lambda x: ratio * x[1] / (half + x[1]), (1, -1)),
    ]
    return reactions, [draw("size", 3, 200)] * 2


def negative_loop(draw):
    tops, pace = (draw("top X", 2, 30), draw("top Y", 2, 30)), draw("pace", 0.01, 10)
    halves = tops[0] * draw("half/top X", 0.05, 1), tops[1] * draw("half/top Y", 0.05, 1)
    reactions = [
        (lambda x: tops[0] * repression(x[1], halves[1], 4), (1, 0)),
        (1, (-1, 0)),
        (lambda x: pace * tops[1] * activation(x[0], halves[0], 2.5), (0, 1)),
        (pace, (0, -1)),
    ]
    return reactions, tops


def toggle(draw):
    top, bias, exponent = draw("top", 4, 40), draw("bias", 0.8, 1.25), draw("exponent", 1.5, 4)
    half, leak = top * draw("half/top", 0.1, 0.6), draw("leak", 0.01, 2)
    reactions = [
        (lambda x: leak + top * repression(x[1], half, exponent), (1, 0)),
        (1, (-1, 0)),
        (lambda x: leak + bias * top * repression(x[0], half, exponent), (0, 1)),
        (1, (0, -1)),
    ]
    return reactions, [top + leak, bias * top + leak]


KINDS = (
    saturated_loss, substrate_inhibition, self_activation, repressed_bursts, threshold,
    capped_queue, cascade, push_and_pull, negative_loop, toggle,
)  # fmt: skip


def kind_of(seed):
    return KINDS[seed // SEEDS_A_SHAPE % len(KINDS)]


class Drawn(NamedTuple):
    """A network as `reference_solver` takes it, with one observable."""

    laws: tuple
    jumps: np.ndarray
    start: np.ndarray
    reach: np.ndarray
    numbers: dict

    @classmethod
    def of(cls, seed):
        draw = Draw(seed)
        reactions, reach = kind_of(seed)(draw)
        laws, jumps = zip(*reactions, strict=True)
        start = [int(draw(f"start {s}", 0.1, 2 + most)) for s, most in enumerate(reach)]
        return cls(laws, np.array(jumps), np.array(start), np.array(reach), draw.numbers)

    @property
    def needs(self):
        return np.maximum(-self.jumps, 0)

    def observables(self, x):
        return [x[0] / (self.reach[0] / 3 + x[0])]

    def model(self):
        reactions = list(zip(self.laws, self.jumps.tolist(), strict=True))
        return model_with_laws(reactions, self.start, self.observables)

    def propensities(self, states):
        """No reaction here uses up two molecules of one species."""
        columns = []
        for law, needs in zip(self.laws, self.needs, strict=True):
            ways = np.prod(states**needs, axis=1)
            value = law(states.T.astype(float)) if callable(law) else law * ways
            columns.append(np.where(ways > 0, value, 0.0))
        return np.column_stack(columns)


def _moments(drawn, chain):
    values = np.column_stack([chain.states, *drawn.observables(chain.states.T)])
    mean = chain.probability @ values
    return mean, np.sqrt(chain.probability @ (values - mean) ** 2)


def truth_of(drawn):
    """From a box around every mode, whose edge holds almost nothing and which a larger confirms."""
    caps, smaller = (2 * drawn.reach + 20).astype(np.int64), np.inf
    try:
        while True:
            chain = Truncation(drawn, caps)
            mean, sd = _moments(drawn, chain)
            change = np.abs(mean - smaller) if chain.leaks.any() else 0 * mean
            crowded = chain.edge_mass > EDGE_MASS
            if not crowded.any() and np.all(change <= AGREEMENT * mean):
                return chain.truth(0.0)._replace(mean=mean, sd=sd, error=change + ROUNDING * mean)
            caps, smaller = (caps * np.where(crowded, 1.4, 1.1) + 4).astype(np.int64), mean
    except OutOfReach:
        return None


def _trials(seeds, budget):
    trials = []
    for seed in seeds:
        drawn = Drawn.of(seed)
        if truth := truth_of(drawn):
            trials.append(hidden_modes.trial_of(drawn.model(), truth, seed, budget))
    return trials


def describe(trial):
    drawn = Drawn.of(trial.seed)
    numbers = ", ".join(f"{name} = {value:.5g}" for name, value in drawn.numbers.items())
    names = [*"XY"[: len(drawn.start)], "observable"]
    return hidden_modes.describe(trial, kind_of(trial.seed), numbers, names)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="?", type=int, default=400)
    parser.add_argument("--first", type=int, default=hidden_modes.HELD_OUT, help="the first seed")
    parser.add_argument("--budget", type=float, default=1e8, help="events for each network")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--list", action="store_true", help="show each miss and each silence")
    options = parser.parse_args()

    seeds = range(options.first, options.first + options.networks)
    shapes = [list(group) for _, group in itertools.groupby(seeds, kind_of)]
    trials = []
    with ProcessPoolExecutor(options.workers) as pool:
        for trial in itertools.chain.from_iterable(
            pool.map(partial(_trials, budget=options.budget), shapes)
        ):
            trials.append(trial)
            silent = trial.fits and not trial.has_interval.all()
            is_odd = trial.status == hidden_modes.RAISED or trial.identity > 5
            if options.list and (silent or is_odd or trial.is_out_by(4)):
                print(describe(trial), end="\n\n", flush=True)
    print(f"{len(trials)} of the seeds {seeds[0]} to {seeds[-1]} have a truth.\n")
    hidden_modes.report(trials, KINDS, kind_of)
    found = hidden_modes.faults(trials)
    return f"FAILED: {'; '.join(found)}." if found else 0


if __name__ == "__main__":
    sys.exit(main())
