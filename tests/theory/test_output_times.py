"""What a theory says of one time does not depend on which others are asked for."""

import numpy as np
import pytest
from law_networks import network_of

from mesokin.network import Model, Network
from mesokin.theory import master_equation, rate_equations, system_size
from mesokin.theory.contract import Question, Theory

TOLERANCES = {"re": 1e-7, "emre": 1e-6, "sd_lna": 1e-6, "cme": 3e-6, "sd_cme": 3e-6}
"""Of the value plus a molecule."""


def levels_at(network, time, others=()):
    times = np.union1d([time], others)
    question, theory = Question(Model(network), times, 2000), Theory()
    for module in (rate_equations, system_size, master_equation):
        module.METHOD.course.solve([question], [theory], times)
    found = {name: values[times == time][0] for name, values in theory.levels.items()}
    return {name: found[name] for name in TOLERANCES if np.isfinite(found.get(name, np.nan)).all()}


def random_network(kind, generator):
    a, b, c = np.exp(generator.uniform(-1, 1, 3)).tolist()
    make, lose = {"X": 1}, {"X": -1}
    match kind:
        case "dimers":
            return Network.from_reactions([(5 * a, [], {0: 1}), (0.1 * b, [0, 0], {0: -2})], [3])
        case "epidemic":
            reactions = [(0.1 * a, [0, 1], {0: -1, 1: 1}), (b, [1], {0: 1, 1: -1})]
            return Network.from_reactions(reactions, [29, 1])
        case "mutant":
            return Network.from_reactions([(1e-9 * a, [], {0: 1}), (2 * b, [0], {0: 1})], [0])
        case "enzyme":
            return network_of({"X": 0}, [(make, a), (lose, f"{2 * a} * X / ({b} + X)")])
        case "pulse":
            law = f"{a} + 1e5 * exp(0 - ((t - {b / 3}) / {1e-4 * c}) ** 2)"
            return network_of({"X": 0}, [(make, law), (lose, 0.1)])
        case "flood":
            law = f"{a} * (1 + sin({b / 4} * t)) + 1e15 * (4 < t)"
            return network_of({"X": 0, "Y": 1e12}, [(make, law), (lose, f"{c} * X / (1 + X)")])
    raise AssertionError(kind)


KINDS = ("dimers", "epidemic", "mutant", "enzyme", "pulse", "flood")


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 15))]
)
@pytest.mark.parametrize("kind", KINDS)
def test_other_times_change_no_value(kind, seed):
    generator = np.random.default_rng([seed, KINDS.index(kind)])
    network, time = random_network(kind, generator), generator.uniform(1, 3)
    others = [*generator.uniform(0, time, 3), time * generator.uniform(2, 6)]
    alone, among = levels_at(network, time), levels_at(network, time, others)
    assert {"re", "emre", "sd_lna"} <= alone.keys() & among.keys()
    for name in alone.keys() & among.keys():
        assert among[name] == pytest.approx(alone[name], TOLERANCES[name], TOLERANCES[name])


def test_a_time_that_is_out_of_reach_costs_no_other_its_values():
    network = random_network("dimers", np.random.default_rng(0))
    alone, among = levels_at(network, 1), levels_at(network, 1, [1e9])
    assert alone.keys() == among.keys() == TOLERANCES.keys()
    assert among["cme"] == pytest.approx(alone["cme"], rel=3e-6)


def test_a_law_that_was_negative_between_two_times_ends_the_expansion():
    network = network_of({"X": 10}, [({"X": 1}, "1 + 2 * sin(t)"), ({"X": -1}, 0.1)])
    assert levels_at(network, 7).keys() == levels_at(network, 7, [4.7, 12]).keys() == {"re"}
    assert "emre" in levels_at(network, 3, [7])
