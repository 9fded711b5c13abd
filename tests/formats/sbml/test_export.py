"""An export is valid SBML and the same process, whatever the model has."""

from dataclasses import replace

import libsbml
import pytest
from exports import differences, errors_in, exported, gap_to_roadrunner, read_back
from support import public_file

from mesokin.numerics.operations import OPERATIONS

CELL = """
unit substance = 1e-6 mole; unit volume = litre; unit time_unit = 60 second
compartment cytosol = 2e-15, nucleus = 2e-15, vesicle = 3e-16
species S in cytosol = 0.4, P in nucleus = 0.1, pi_ in vesicle = 2, total in cytosol
substanceOnly species M in nucleus = 1e-16
supply: => S; cytosol * dose * (1 + sin(time) / 2)
carry: S -> P; cytosol * (3 * S - P) / (0.5 + S + P + pi_)
P => M; nucleus * P; M => ; 0.3 * M; pi_ => ; vesicle * pi_^1.5
total := 2 * S; share := S / (S + P); dose = 1
pulse: at 0.5 after (time > 1 && S > 0.1), priority = 2, fromTrigger = false: S = S + 1, dose = 2
at (M >= 2e-16 || !(P < 5)), t0 = false, persistent = false: M = M / 2
"""
FUNCTIONS = [
    "exp", "ln", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh", "arcsin", "arccos", "arctan",
    "arcsinh", "arccosh", "arctanh", "factorial",
]  # fmt: skip
EVERY_OPERATION = "\n".join(
    [
        "=> A; 3; A => B; A; B => ; B; A = 2",
        *(f"of_{name} := {name}(A / 7)" for name in FUNCTIONS),
        "truths := (A < B) + 2 * (A <= 3) + 4 * (A == B) + 8 * xor(A > 1, B > 1) - A^B",
        "chosen := piecewise(A, B > 2, -B, A != 1, 0) + abs(A - B) * max(A, B, 2)",
    ]
)
NET = """begin parameters
 1 k 0.5
end parameters
begin species
 1 A(s~0) 20
 2 E() 5
 3 A(s~P) 0
end species
begin functions
 1 square() k*Free
end functions
begin reactions
 1 1,2 2,3 MM k 10
 2 3 1 Sat 4 3
 3 1,1 3 k
 4 1 3 square
 5 2 1,2 Hill 2 3 2.5
end reactions
begin groups
 1 Free 1
 2 All 1,2*3
end groups
"""


def checked(unpack=False, **network):
    ours, text = exported({"network": network, "unpack": unpack})
    assert errors_in(text) == []
    assert differences(ours, read_back(text)) == []
    return ours, text


@pytest.mark.parametrize("size", [{}, {"volume": "0.7 fL"}])
def test_laws_events_and_compartments_read_back_the_same(size):
    ours, text = checked(reactions=CELL, **size)
    back, model = read_back(text), libsbml.readSBMLFromString(text).getModel()
    assert (back.homes, back.helpers, back.variables) == (ours.homes, ("share",), ("dose",))
    assert back.volume == pytest.approx(ours.volume)
    assert model.getReaction("supply")
    assert model.getEvent("pulse")
    assert model.getNumRules() == 2

    # The comparison notices a law, an event and an observable that are a little off.
    laws = back.network.laws
    other = laws.with_values(laws.formulas.constants + 0.1, laws.variables)
    found = differences(ours, back._replace(network=replace(back.network, laws=other)))
    assert {("observable", "total"), ("event", 0, "delay"), frozenset({("S", 1)})} <= set(found)


def test_an_unpacked_model_is_written_as_its_steps():
    _, text = checked(True, reactions="=> S; 1; use: S => ; 5 * S / (10 + S)", volume=2)
    assert read_back(text).network.laws is None
    assert read_back(text).network.n_reactions == 4
    of_species = "=> E; 1; E => ; E / 9; => S; 1; use: S => ; 5 * E * S / (10 + S); E = 2"
    assert read_back(checked(True, reactions=of_species)[1]).observables == ("E",)
    assert len(checked(True, reactions=CELL)[0].names) > 4


def test_every_operation_is_written():
    ours, _ = checked(reactions=EVERY_OPERATION)
    assert {node.operation for node in ours.network.laws.formulas.graph} >= set(OPERATIONS)


def test_a_net_file_keeps_its_groups_and_its_squares(tmp_path):
    (tmp_path / "model.net").write_text(NET)
    _, text = checked(model=str(tmp_path / "model.net"), volume=3)
    back = read_back(text)
    assert (back.observables, back.helpers) == (("Free", "All"), ())


def test_a_square_that_is_no_mass_action_does_not_become_it():
    checked(reactions="2 S -> P; 3 * S^2 - P / (1 + P); S + E => E; S * E^2; => E; 1; S = 5")


def test_a_threshold_at_a_whole_count_is_still_met():
    text = "compartment c = 49; species A in c; => A; 1; A => ; c * A; on := A * c >= 1"
    for size in ({}, {"volume": 49 / 3}):
        checked(reactions=text, **size)


def test_a_model_of_events_alone_is_valid():
    checked(reactions="$S => $P; 1; S = 1; P = 1; species A = 1; at (time > 1): A = 5")


def test_a_formula_too_large_to_write_whole_is_written_in_parts():
    nested = "max(" + ", ".join(f"{n} * A + B / {n}" for n in range(1, 10)) + ")"
    _, text = checked(reactions=f"A => B; A * {nested}; B => A; B; A = 5")
    assert "part_0" in text
    assert len(text) < 1e6


@pytest.mark.long
@pytest.mark.parametrize("name", ["multistate", "multisite2"])
def test_a_published_net_file_reads_back_the_same(name):
    checked(model=str(public_file("networks", f"{name}.net")))


@pytest.mark.system
def test_libroadrunner_follows_our_rate_equations(tmp_path):
    (tmp_path / "model.net").write_text(NET)
    for network in ({"reactions": CELL}, {"model": str(tmp_path / "model.net"), "volume": 3}):
        ours, text = exported({"network": network})
        assert gap_to_roadrunner(ours, text, 5) < 1e-5
        other = text.replace('id="k_1" value="', 'id="k_1" value="1')
        assert gap_to_roadrunner(ours, other, 5) > 1e-2
