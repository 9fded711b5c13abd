"""The proof that there is one steady state: where it applies, and that the search agrees."""

import numpy as np
import pytest
from law_networks import network_of

from mesokin.theory.steady_state import search
from mesokin.theory.steady_state.drift import Drift
from mesokin.theory.steady_state.uniqueness import has_one_state


def made_at(*laws, losses=(1, 0.2, 3)):
    """X, Y and Z are each made at a law, and lost."""
    names = "XYZ"[: len(laws)]
    made = [({name: 1}, law) for name, law in zip(names, laws, strict=True)]
    lost = [({name: -1}, loss) for name, loss in zip(names, losses, strict=False)]
    return network_of(dict.fromkeys(names, 1), made + lost)


PROVEN = [
    ("50 / (1 + (X / 10) ** 8)",),
    ("90 / (1 + (Y / 20) ** 12)", "4 * X"),
    ("90 / (1 + Y ** 2)", "4 * X", "X * Y / (5 + Y) / (1 + Z)"),
]
NOT_PROVEN = {
    "a switch": ("10 / (1 + Y ** 2)", "10 / (1 + X ** 2)"),
    "a ring that oscillates": ("900 / (1 + Z ** 12)", "X", "Y"),
    "self-activation": ("1 + 50 * X ** 4 / (1e5 + X ** 4)",),
    "a positive loop that runs away": ("1 + Y ** 2", "X / 100"),
    "a negative constant": ("50 / (1 + (X / 10) ** (0 - 4))",),
    "a pole": ("1 / X",),
    "a difference": ("(X - 5) * (X - 5)",),
    "a count in an exponent": ("2 ** X",),
}


@pytest.mark.parametrize("laws", PROVEN)
def test_the_search_finds_nothing_else_where_the_proof_applies(laws, monkeypatch):
    network = made_at(*laws)
    with monkeypatch.context() as patch:
        patch.delattr(search, "from_initial")
        (proven,) = search.search([network])
    monkeypatch.setattr(search, "has_one_state", lambda _: np.zeros(1, bool))
    (searched,) = search.search([network])
    assert (proven.is_alone, searched.is_alone) == (True, True)
    assert proven.counts == pytest.approx(searched.counts, rel=1e-9)


@pytest.mark.parametrize("name", NOT_PROVEN)
def test_the_proof_does_not_apply_to(name):
    assert not has_one_state(Drift.of_networks([made_at(*NOT_PROVEN[name])]))


def test_the_proof_needs_a_loss_of_the_first_order_at_each_point():
    networks = [made_at("5 / (1 + X)", losses=[rate]) for rate in (1, 0, 2)]
    assert has_one_state(Drift.of_networks(networks)).tolist() == [True, False, True]
