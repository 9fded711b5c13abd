"""Laws that are not mass action, rules and events, as the reader turns them into a network."""

import math
import random

import libsbml
import numpy as np
import pytest
from sbml_models import build, write
from support import study_of

from mesokin import StudyError
from mesokin.commands.export import export_study
from mesokin.formats.sbml.model_file import SbmlFile


def read(*arguments, settings=None, volume=None, **options):
    warnings = []
    file = SbmlFile(build(*arguments, **options).encode())
    return file.convert(settings or {}, volume, warnings), warnings


def rules(**formulas):
    def add(model):
        for name, formula in formulas.items():
            if model.getElementBySId(name) is None:
                parameter = model.createParameter()
                parameter.setId(name)
                parameter.setConstant(False)
            rule = model.createAssignmentRule()
            rule.setVariable(name)
            rule.setMath(libsbml.parseL3Formula(formula))

    return add


def event(condition, **formulas):
    def add(model):
        made = model.createEvent()
        made.setId("switch")
        made.setUseValuesFromTriggerTime(False)
        trigger = made.createTrigger()
        trigger.setMath(libsbml.parseL3Formula(condition))
        trigger.setPersistent(True)
        trigger.setInitialValue(False)
        for name, formula in formulas.items():
            assignment = made.createEventAssignment()
            assignment.setVariable(name)
            assignment.setMath(libsbml.parseL3Formula(formula))

    return add


def at(converted, *counts):
    return converted.network.propensities(np.array(counts, dtype=float)).tolist()


ENZYME = ([(" -> S", "2"), ("S -> ", "4 * S / (K + S)")], {"S": 0}, {"K": 5})


def test_a_saturating_law_is_the_propensity_and_gets_one_warning():
    converted, (warning,) = read(*ENZYME)
    assert converted.network.has_law.tolist() == [False, True]
    assert at(converted, 15) == [2, 3]
    assert "enzyme's own noise" in warning
    assert "step table" in warning
    assert "`unpack: true`" in warning


def test_a_sweep_keeps_the_graph_and_the_concentrations():
    first, _ = read(*ENZYME, settings={"K": 4}, volume=1)
    second, _ = read(*ENZYME, settings={"K": 5}, volume=10)
    assert first.network.laws.formulas.graph == second.network.laws.formulas.graph
    assert at(second, 150) == [20, 30]


@pytest.mark.parametrize(
    ("law", "expected", "choice"),
    [
        ("(6 * A - 2 * B) / (1 + A + B)", [2, 1], "is split"),
        ("6 * A * (1 - B / A / 3) / (1 + A + B)", [2, 1], "is split"),
        ("(A - B / 3) * 6 / ((1 + A) + (1 + B) - 1)", [2, 1], "is split"),
        ("ln((1 + A) / (1 + B))", [0, math.log(4 / 3)], "understates the noise"),
        ("A * (1 - B / (1 + B))", [0.5, 0], "understates the noise"),
    ],
)
def test_a_net_law_is_split_where_it_shows_a_reverse_reaction(law, expected, choice):
    converted, warnings = read([("A <-> B", law)], {"A": 2, "B": 3})
    assert at(converted, 2, 3) == pytest.approx(expected)
    assert np.isfinite(at(converted, 0, 3)).all()
    assert choice in " ".join(warnings)


def test_a_law_that_outlasts_its_reactant_stops_at_none():
    converted, warnings = read([("X -> ", "5")], {"X": 2})
    assert (at(converted, 1), at(converted, 0)) == ([5], [0])
    assert "stopped at 0" in warnings[-1]


def test_a_chain_of_rules_is_the_law_written_out():
    plain, _ = read([("A -> ", "2 * k * A")], {"A": 5}, {"k": 3})
    chain = rules(rate="twice * A", twice="2 * k")
    chained, _ = read([("A -> ", "rate")], {"A": 5}, {"k": 3}, change=chain)
    assert chained.network.rates == plain.network.rates
    assert (chained.network.has_law.any(), chained.observables) == (False, ("rate",))


def test_a_species_with_a_rule_is_an_observable_in_the_files_units():
    species = {"A": 6, "B": 2, "total": 0}
    converted, _ = read([("A -> B", "A")], species, size=2, volume=20, change=rules(total="A + B"))
    assert converted.names == ["A", "B"]
    assert converted.network.observe(converted.network.initial).tolist() == [60, 20, 4]


def test_an_event_assigns_molecules_and_variables():
    change = event("time >= 3", k="7", A="A + 1")
    converted, _ = read([(" -> A", "k")], {"A": 4}, {"k": 0}, size=2, change=change)
    laws = converted.network.laws
    (switch,) = laws.events
    nodes = (switch.trigger, *(assignment.value for assignment in switch.assignments))
    assert [assignment.kind for assignment in switch.assignments] == ["variable", "count"]
    assert laws.evaluate(nodes, np.array([4.0]), time=3).tolist() == [1, 7, 6]
    assert converted.network.without_dead_reactions().rates.tolist() == [1]


def test_a_species_and_a_compartment_are_set_by_their_ids():
    converted, _ = read([("A -> ", "A")], {"A": 4}, settings={"A": 9, "cell": 3})
    assert (converted.network.initial[0], converted.volume) == (9, 3)


def test_a_steady_state_has_no_clock_and_its_export_has_every_observable(tmp_path):
    with pytest.raises(StudyError, match=r"has events.*add `times`"):
        study_of(sbml=write(tmp_path, *ENZYME, change=event("time > 1", K="1")))
    reactions = [(" -> A", "3"), ("A -> B", "A")]
    change = rules(square="A^2", total="A + B", late="A * time")
    study = study_of(sbml=write(tmp_path, reactions, {"A": 0, "B": 0}, change=change))
    assert study.sweeps[0].points[0].names == ["A", "square"]
    export_study(study, tmp_path / "out")
    (path,) = (tmp_path / "out").iterdir()
    back = study_of(sbml=path, times=[1]).sweeps[0].points[0]
    assert back.names == ["A", "B", "square", "total", "late"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (rules(K="other", other="K"), "defined through itself"),
        (rules(cell="1 + time"), "compartment 'cell': its size changes, by a rule"),
        (event("time > 1", cell="2"), "compartment 'cell': its size changes, by an event"),
        (event("time > 1", nothing="2"), "event 'switch': assigns to 'nothing'"),
        (rules(K=" + ".join(["sin(S)"] * 1500)), "over 2000 parts|nested over"),
    ],
)
def test_what_remains_is_refused_by_name(change, message):
    with pytest.raises(StudyError, match=message):
        read(*ENZYME, change=change)


OPERATORS = {
    "({} + {})": lambda a, b: a + b,
    "({} - {})": lambda a, b: a - b,
    "({} * {})": lambda a, b: a * b,
    "({} / (1 + ({})^2))": lambda a, b: a / (1 + b**2),
    "max({}, {})": max,
    "min({}, {})": min,
    "rem({}, 0.713)": lambda a: math.fmod(a, 0.713),
    "quotient({}, 0.713)": lambda a: math.trunc(a / 0.713),
    "ceil({} + 0.123)": lambda a: math.ceil(a + 0.123),
    "root(3, 1 + abs({}))": lambda a: (1 + abs(a)) ** (1 / 3),
    "log(2, 1 + abs({}))": lambda a: math.log2(1 + abs(a)),
    "sech(sin({}))": lambda a: 1 / math.cosh(math.sin(a)),
    "arccot(2 + cos({}))": lambda a: math.atan(1 / (2 + math.cos(a))),
    "piecewise({}, {} > 1.234, {})": lambda a, b, c: a if b > 1.234 else c,
    "piecewise(1, xor({} < 2.34, !({} >= 1.23)), 2)": lambda a, b: 2 - ((a < 2.34) != (b < 1.23)),
}


def random_formula(draw, depth):
    """Its text, and its value where A is 2 and B is 3."""
    if not depth:
        return draw.choice([("A", 2), ("B", 3), ("k", 0.7), ("1.5", 1.5), ("exp(time)", 1)])
    pattern, function = draw.choice(list(OPERATORS.items()))
    parts = [random_formula(draw, draw.randrange(depth)) for _ in range(pattern.count("{}"))]
    texts, values = zip(*parts, strict=True)
    return pattern.format(*texts), function(*values)


def test_random_formulas_have_pythons_values_as_laws_and_as_observables():
    draw = random.Random(1)
    for _ in range(150):
        text, value = random_formula(draw, 4)
        model = ([("A <-> B", f"A * B * {text}")], {"A": 2, "B": 3}, {"k": 0.7})
        network = read(*model, level=(3, 2), change=rules(seen=f"A + {text}"))[0].network
        net_rate = network.drift(network.fluxes(network.initial))[1]
        assert net_rate == pytest.approx(6 * value, rel=1e-8, abs=1e-8), text
        assert network.observe(network.initial)[2] == pytest.approx(2 + value, abs=1e-8), text


def test_a_file_with_lines_lost_is_read_or_refused():
    def change(model):
        rules(total="2 * S")(model)
        event("total > 3", K="1")(model)

    draw = random.Random(2)
    lines = build(*ENZYME, change=change).splitlines()
    whole_elements = [line for line in lines if "/>" in line or line.count("<") == 2]
    for _ in range(200):
        lost = draw.sample(whole_elements, 2)
        text = "\n".join(line for line in lines if line not in lost)
        try:
            SbmlFile(text.encode()).convert({}, None, [])
        except StudyError:
            continue
