import itertools

import numpy as np
from hard_networks import Case
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from mesokin.estimate.steady.walks import walk_towards
from mesokin.network.lattice import Lattice
from mesokin.network.reachability import live


@given(arrays(np.int64, (2, 2), elements=st.integers(-3, 3)))
def test_a_lattice_holds_just_the_whole_combinations(changes):
    # No point within 3 of the origin needs a coefficient over 18.
    made = {tuple(k @ changes) for k in map(np.array, itertools.product(range(-18, 19), repeat=2))}
    points = np.array(list(itertools.product(range(-3, 4), repeat=2)))
    assert Lattice(changes).holds(points).tolist() == [tuple(point) in made for point in points]


def walk(reactions, initial, target, weights=1):
    network = Case(reactions, initial).network
    arguments = (
        network.initial[None],
        np.array([target], float),
        weights * np.ones((1, len(target))),
    )
    return walk_towards(network, *arguments)[0].tolist()


def test_a_walk_goes_only_where_reactions_lead():
    assert walk("X <-> 2 X @ 5, 1", "X = 300", [0]) == [1]
    assert walk("X <-> 2 X @ 5, 1", "X = 1", [10**9]) == [10**9]
    assert walk("0 <-> 2 X @ 1, 1", "X = 7", [0]) == [1]
    assert walk("A + B <-> 2 B @ 1, 1", "A = 10; B = 10", [20, 0]) == [19, 1]
    assert walk("0 -> A @ 1; A + B -> 0 @ 1", "B = 5000", [0, 0], np.array([1e-3, 1])) == [0, 0]


def test_a_reaction_is_dead_when_too_few_molecules_are_left_for_good():
    network = Case("2 A -> B @ 1; B -> C @ 1; A + C -> 0 @ 1").network
    states = np.array([[2, 0, 0], [1, 1, 0], [1, 0, 0]])
    assert live(network, states).tolist() == [[True] * 3, [False, True, True], [False] * 3]
