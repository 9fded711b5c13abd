"""Which laws become which enzymes, in every format, and that their steady flux is the law."""

import numpy as np
import pytest
from clamped_flux import flux_errors
from sbml_models import build
from support import study_of

import mesokin
from mesokin.formats.given_units import NO_UNITS
from mesokin.formats.model_files import format_of
from mesokin.formats.unpack.model import Request, unpack

# By name: the equation, the law, and each enzyme in words with its complexes' constants.
KINDS = {
    "plain": ("S -> P", "5*S/(10 + S)", [("binds S", {"S": 10})]),
    "reciprocal": ("S -> P", "5/(1 + 10/S)", [("binds S", {"S": 10})]),
    "remainder": ("S -> P", "5 - 50/(10 + S)", [("binds S", {"S": 10})]),
    "two": (
        "S + A -> P", "6*S*A/((4 + S)*(2 + A))", [("binds S and A", {"S": 4, "A": 2, "S A": 8})],
    ),
    "ordered": ("S + A -> P", "6*S*A/(8 + 2*S + S*A)", [("binds S and A", {"S": 4, "S A": 8})]),
    "product": (
        "S -> P", "5*S/(10*(1 + P/3) + S)",
        [("binds S, product inhibition by P", {"S": 10, "P": 3})],
    ),
    "competitive": (
        "S -> P", "5*S/(10*(1 + I/3) + S)",
        [("binds S, competitive inhibition by I", {"S": 10, "I": 3})],
    ),
    "uncompetitive": (
        "S -> P", "5*S/(10 + S*(1 + I/3))",
        [("binds S, uncompetitive inhibition by I", {"S": 10, "S I": 30})],
    ),
    "mixed": (
        "S -> P", "5*S/(10*(1 + I/3) + S*(1 + I/7))",
        [("binds S, mixed inhibition by I", {"S": 10, "I": 3, "S I": 70})],
    ),
    "excess": (
        "S -> P", "5*S/(10 + S + S^2/40)",
        [("binds S, substrate inhibition by S", {"S": 10, "S S": 400})],
    ),
    "hill": ("S -> P", "5*S^3/(10^3 + S^3)", [("binds S, cooperative in S", {"S S S": 1000})]),
    "isoenzymes": (
        "S -> P", "5*S/(10 + S) + 2*S/(300 + S)", [("binds S", {"S": 10}), ("binds S", {"S": 300})],
    ),
    "leak": ("S -> P", "5*S/(10 + S) + 0.1*S", [("binds S", {"S": 10})]),
    "regulated": (
        "S -> P", "I^2.5/(9 + I^2.5) * 5*S/(10 + S)", [("binds S, k_cat depends on I", {"S": 10})],
    ),
    "reversible": (
        "S <-> P", "6*S/4*(1 - P/(3*S))/(1 + S/4 + P/2)",
        [("binds S, reversible", {"S": 4, "P": 2})],
    ),
}  # fmt: skip
AMOUNTS = {"S": 20, "P": 5, "A": 7, "I": 3}
DECAY = [(f"{name} -> ", name) for name in AMOUNTS]
"""So that no species is fixed."""


def as_sbml(equation, law):
    return "m.xml", build([(equation, law), *DECAY], AMOUNTS)


def as_antimony(equation, law):
    reactions = [(equation.replace(" ->", " =>").replace("<->", "->"), law), *DECAY]
    lines = [f"{each}; {rate}" for each, rate in reactions]
    return "m.ant", "\n".join([*lines, *(f"{name} = {n}" for name, n in AMOUNTS.items())])


def net_file(functions, reactions):
    numbered = [*enumerate(AMOUNTS, 1)]
    blocks = {
        "parameters": ["k 5", "K 10", "L 4", "n 2"],
        "species": [f"{name}() {n}" for name, n in AMOUNTS.items()],
        "functions": functions,
        "reactions": [*reactions, *(f"{number} 0 k" for number, _ in numbered)],
        "groups": [f"{name} {number}" for number, name in numbered],
    }
    return "m.net", "".join(
        f"begin {block}\n{''.join(f'{n} {line}{chr(10)}' for n, line in enumerate(lines, 1))}"
        f"end {block}\n"
        for block, lines in blocks.items()
    )


def as_net(equation, law):
    """A function is multiplied by the reactants, and each direction is a reaction."""
    if "<" in equation:
        below = "(1 + S/4 + P/2)"
        return net_file([f"f() 1.5/{below}", f"g() 0.5/{below}"], ["1 2 f", "2 1 g"])
    used, numbers = ("S*A", "1,3") if "+" in equation else ("S", "1")
    return net_file([f"f() ({law})/({used})"], [f"{numbers} 2 f"])


def read(name, text, volume=None):
    return format_of(name).load_reader()(text.encode(), NO_UNITS).convert({}, volume, [])


def unpacked(name, text, volume=None):
    """The enzymes and the laws that are left, once the steps' flux has been held to the laws."""
    published = read(name, text, volume)
    steps, done = unpack(published, Request(None, {}), [])
    errors = flux_errors(published, steps, done.enzymes, np.random.default_rng(1), 3)
    assert all(error < 1e-9 for error in errors.values())
    return done


def constants(enzyme):
    return {" ".join(each.ligands).replace("()", ""): each.constant for each in enzyme.states}


@pytest.mark.parametrize("write", [as_sbml, as_antimony, as_net])
@pytest.mark.parametrize("kind", KINDS)
def test_a_law_becomes_its_enzyme(kind, write):
    equation, law, expected = KINDS[kind]
    done = unpacked(*write(equation, law))
    assert done.left == {}
    assert [constants(each) for each in done.enzymes] == [pytest.approx(K) for _, K in expected]
    assert {each.copies for each in done.enzymes} == {1}
    if (kind, write) != ("reversible", as_net):
        assert [each.kind.replace("()", "") for each in done.enzymes] == [w for w, _ in expected]


@pytest.mark.parametrize(
    ("reaction", "expected"),
    [
        ("1 2 Sat k K", {"S": 10}),
        ("1,3 2 Sat k K L", {"S": 10, "A": 4, "S A": 40}),
        ("1 2 Hill k K n", {"S S": 100}),
    ],
)
def test_the_named_laws_of_a_net_file(reaction, expected):
    (enzyme,) = unpacked(*net_file([], [reaction])).enzymes
    assert constants(enzyme) == pytest.approx(expected)
    assert [each.k_cat for each in enzyme.catalyses] == pytest.approx([5])


def test_the_tight_binding_of_a_net_file_is_its_enzyme():
    """That law reads the total substrate, so its flux at clamped free counts is another."""
    published = read(*net_file([], ["1,3 2,3 MM k K"]))
    (enzyme,) = unpack(published, Request(None, {}), [])[1].enzymes
    assert (enzyme.species, enzyme.copies, constants(enzyme)) == ("A()", 7, {"S": 10})
    assert [each.k_cat for each in enzyme.catalyses] == pytest.approx([5])


def test_a_reactant_may_activate_both_directions():
    (enzyme,) = unpacked(*as_sbml("S <-> P", "S*(3*S - P)/(1 + S^2/4 + S*P/2)")).enzymes
    assert {each.forward: each.k_cat for each in enzyme.catalyses} == {True: 12, False: 2}


def test_constants_are_in_molecules_at_the_volume():
    (enzyme,) = unpacked(*as_sbml(*KINDS["two"][:2]), volume=10).enzymes
    assert constants(enzyme) == pytest.approx({"S": 40, "A": 20, "S A": 800})
    assert [each.k_cat for each in enzyme.catalyses] == pytest.approx([60])


@pytest.mark.parametrize(
    "law",
    [
        "5*max(S, 0)/(10 + abs(S))",
        "max(0, 5*S/(10 + S))",
        "piecewise(5*S/(10 + S), S > 0, 0)",
        "piecewise(0, S == 0, 5/(1 + 10/S))",
    ],
)
def test_a_guard_against_negative_amounts_is_seen_through(law):
    (enzyme,) = unpacked(*as_antimony("S -> P", law)).enzymes
    assert constants(enzyme) == pytest.approx({"S": 10})


@pytest.mark.parametrize(
    ("law", "why"),
    [
        ("5*S^2.5/(10 + S^2.5)", "'S' in a power that is not a small whole number"),
        ("5*(1 - exp(-S))", "'S' in a function that is no ratio of polynomials"),
        ("piecewise(S/(1 + S), S > 3, 0)", "'S' in a condition"),
        ("piecewise(S/(1 + S), I > 0, S/(2 + S))", "'S' in a condition"),
        ("piecewise((S - P)/(1 + S + P), S > P, 0)", "'S' in a condition"),
        ("5*S/(10 + I)", "does not saturate in a reactant"),
        ("5*S/(1e9 - S)", "denominator has a negative term"),
        ("5*S/(1e-20 + S)", "guard against 0/0"),
        ("5*S/(10 + time + S)", "changes with time"),
        ("5*S^10/(10 + S^10)", "binds over 9 molecules at once"),
        ("5*S*(1 - P/40)/(10 + S)", "no reverse step"),
        ("5/(10 + S)", "does not rise with a reactant"),
    ],
)
def test_any_other_law_stays_with_its_reason(law, why):
    done = unpacked(*as_sbml("S -> P", law))
    assert done.enzymes == []
    assert why in done.left["r0"]


def sharing(first, second, amounts=None):
    reactions = [("S -> P", first), ("A -> P", second), *DECAY]
    return "m.xml", build(reactions, AMOUNTS | (amounts or {}))


def test_a_common_denominator_is_one_enzyme():
    (enzyme,) = unpacked(*sharing("S/(1 + S/4 + A/2)", "3*A/(2*(1 + S/4) + A)")).enzymes
    assert enzyme.reactions == ["r0", "r1"]
    assert constants(enzyme) == pytest.approx({"S": 4, "A": 2})
    assert [each.k_cat for each in enzyme.catalyses] == pytest.approx([4, 3])


def test_other_constants_are_another_enzyme():
    done = unpacked(*sharing("S/(1 + S/4 + A/2)", "A/(1 + S/4 + A/3)"))
    assert [each.reactions for each in done.enzymes] == [["r0"], ["r1"]]


@pytest.mark.parametrize(("species", "amounts"), [("I", {}), ("E", {"$E": 3})])
def test_a_common_species_is_one_enzyme(species, amounts):
    laws = (f"{species}*{name}/(1 + S/4 + A/2)" for name in "SA")
    (enzyme,) = unpacked(*sharing(*laws, amounts)).enzymes
    assert (enzyme.species, enzyme.copies, enzyme.reactions) == (species, 3, ["r0", "r1"])


def test_a_shared_enzyme_is_the_papers_second_network():
    """Its rate equations and its noise are those of the pathway, which has code of its own."""
    laws = (f"{V}*{S}/(20 + A0 + A1)" for V, S in ((10, "A0"), (20, "A1")))
    text = "=> A0; 4; first: A0 => A1; {}; second: A1 => ; {}".format(*laws)
    keys = {"enzyme_copies[*]": 5, "k_off_ratio[first]": 4, "k_off_ratio[second]": 1.5}
    ours = mesokin.predict(study_of(reactions=text, unpack=True, **keys))
    papers = study_of(volume=1, k1=0.5, k_cat=[2, 4], K_M=20, enzyme_copies=5, k_in=4)
    for column in ("conc_re", "conc_emre"):
        assert ours[column].tolist() == pytest.approx(mesokin.predict(papers)[column].tolist())


def test_competition_that_the_laws_leave_out_is_named():
    published, notes = read(*sharing("I*S/(4 + S)", "I*A/(2 + A)")), []
    _, done = unpack(published, Request(None, {}), notes)
    (enzyme,) = done.enzymes
    assert constants(enzyme) == pytest.approx({"S": 4, "A": 2})
    assert "share the enzyme 'I'" in notes[0]
