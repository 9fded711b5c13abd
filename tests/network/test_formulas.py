import json

import numpy as np
import pytest

from mesokin.network import Model, Network
from mesokin.network.laws import Assignment, Event, Laws, Names
from mesokin.numerics.builder import Builder
from mesokin.numerics.derivatives import differentiate
from mesokin.numerics.formulas import OPERATIONS, Node, check

NO_VARIABLES = np.zeros(0)


@pytest.mark.parametrize("operation", OPERATIONS)
def test_derivatives_are_those_of_finite_differences(operation):
    builder = Builder()
    x, y = builder.leaf("count", 0), builder.leaf("count", 1)
    inner = builder.apply("multiply", x, y)
    if operation == "arccosh":
        inner = builder.apply("add", inner, builder.constant(2))
    root = builder.apply(operation, *[inner, x, y][: OPERATIONS[operation][0]])
    formulas, roots = builder.finish([root])
    state, steps = np.array([0.6, 0.9]), 1e-4 * np.eye(2)

    def value(counts):
        return formulas.evaluate(roots, counts, NO_VARIABLES, 0)[..., 0]

    def slopes(counts):
        return (value(counts + steps) - value(counts - steps)) / 2e-4

    curvatures = np.triu([(slopes(state + h) - slopes(state - h)) / 2e-4 for h in steps])
    for order, expected in ((1, slopes(state)), (2, curvatures)):
        derivatives, found = differentiate(formulas, roots, order), np.zeros_like(expected)
        found[tuple(derivatives.places[1:])] = derivatives.at(state, NO_VARIABLES)
        assert found == pytest.approx(expected, abs=1e-5)


def saturating(top):
    """X + Y -> 0 at top X / (5 + X), with Y^2 observed and an event."""
    builder = Builder()
    x, y = builder.leaf("count", 0), builder.leaf("count", 1)
    share = builder.apply("divide", x, builder.apply("add", builder.constant(5), x))
    rate = builder.apply("multiply", builder.constant(top), share)
    event = Event(builder.apply("less", y, builder.leaf("time")), (Assignment("count", 1, x),))
    square, names = builder.apply("multiply", y, y), Names(("X", "Y"), ("r",))
    laws = Laws(builder.finish([])[0], (0,), (rate,), (square,), (event,), names=names)
    network = Network.from_reactions([(1, [0, 1], {0: -1, 1: -1})], [5, 2])
    return Network(**vars(network) | {"laws": laws.finished(builder)})


def test_a_law_is_the_propensity_while_its_reactants_last():
    network, states = saturating(4), np.array([[5.0, 2], [5, 0]])
    assert network.propensities(states).tolist() == [[2], [0]]
    assert network.fluxes(states).tolist() == [[2], [2]]
    assert network.flux_gradient(states[0])[0] == pytest.approx([0.2, 0])
    assert network.observe(states).tolist() == [[5, 2, 4], [5, 0, 0]]


def test_the_flux_gradient_takes_rows_of_counts():
    rows = np.array([[[5.0, 2]], [[15, 3]]])
    assert saturating(4).flux_gradient(rows)[:, 0, 0, 0] == pytest.approx([0.2, 0.05])
    trimer = Network.from_reactions([(2, [0, 0, 1], {0: -2, 1: -1})], [5, 2])
    assert trimer.flux_gradient(rows).tolist() == [[[[40, 50]]], [[[180, 450]]]]


def test_a_sweep_has_one_graph_and_a_model_survives_json():
    assert saturating(5).laws.formulas.graph == saturating(7).laws.formulas.graph
    model = Model(saturating(float("inf")))
    again = Model.from_json(json.loads(json.dumps(model.to_json(), allow_nan=False)))
    assert (again.to_json(), again.laws.events) == (model.to_json(), model.laws.events)


@pytest.mark.parametrize("node", [Node("system", (0,)), Node("exp", (1,)), Node("add", (0,))])
def test_a_malformed_graph_is_refused(node):
    with pytest.raises(ValueError, match="malformed"):
        check((Node("time", (0,)), node))
