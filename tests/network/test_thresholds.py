"""A threshold that is a whole count in exact arithmetic is met at that count."""

import math
import operator
from fractions import Fraction
from itertools import count, islice
from random import Random

import numpy as np
import pytest
from law_networks import network_of
from support import model_of, study_of

import mesokin
from mesokin.formats.net import convert as net_convert
from mesokin.formats.sbml import convert as sbml_convert
from mesokin.ssa import make_kernel, new_ensemble
from mesokin.ssa.choice import kernels_taking
from mesokin.theory.events import CourseError
from mesokin.theory.switches import Switches

COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
SIZES = ["49", "0.3", "7e-15", "1.1", "103", "2.5e-13", "0.07", "1"]
UNITS = {
    "": Fraction(1),
    "unit substance = 1e-3 mole": Fraction("6.02214076e20"),
    "unit substance = 1e-9 mole": Fraction("6.02214076e14"),
}
# With a and b for the counts: a formula, and its value in exact arithmetic.
FORMS = {
    "{a} {op} {n}": lambda a, b, n, compare: compare(a, n),
    "{n} {op} {a}": lambda a, b, n, compare: compare(n, a),
    "{a} - {n} {op} 0": lambda a, b, n, compare: compare(a, n),
    "{a} / 10 {op} 0.1 * {n}": lambda a, b, n, compare: compare(a, n),
    "{a} + {b} {op} {n}": lambda a, b, n, compare: compare(a + b, n),
    "{a} - 3 * {b} {op} {n}": lambda a, b, n, compare: compare(a - 3 * b, n),
    "{a} * {b} {op} 2 * {n}": lambda a, b, n, compare: compare(a * b, 2 * n),
    "{a} / ({a} + {n}) {op} 0.5": lambda a, b, n, compare: compare(a, n),
    "({a} - {n})^2 {op} 0": lambda a, b, n, compare: compare((a - n) ** 2, 0),
    "sqrt({a}) {op} sqrt({n})": lambda a, b, n, compare: compare(a, n),
    "ln(({a} + 1) / ({n} + 1)) {op} 0": lambda a, b, n, compare: compare(a, n),
    "abs({a} - {n}) {op} 1e-12": lambda a, b, n, compare: compare(abs(a - n), 1e-12),
    "{a} {op} {n} - 1e-6": lambda a, b, n, compare: compare(a, n - 1e-6),
    "floor({a} / {n}) {op} 1": lambda a, b, n, compare: compare(a // n, 1),
    "ceil({a}) {op} {n}": lambda a, b, n, compare: compare(a, n),
    "{a} - 2 * floor({a} / 2) {op} 0": lambda a, b, n, compare: compare(a % 2, 0),
}


def antimony(form, draw, **fields):
    size, unit = draw.choice(SIZES), draw.choice([*UNITS])
    growth = draw.choice([1, 1, 3, 0.7])
    factor = UNITS[unit] * Fraction(str(growth))
    formula = form.format(a="(A*f*c)", b="(B*f*c)", **fields)
    text = f"""{unit}
        compartment c = {size}; species A in c = 0, B in c = 0; f = {float(factor)!r}
        => A; 1
        => B; 1
        met := piecewise(1, {formula}, 0)"""
    return {"reactions": text} | ({} if growth == 1 else {"volume": growth * float(size)})


def net_file(formula, path):
    path.write_text(
        "begin species\n1 A() 0\n2 B() 0\n3 C() 0\nend species\n"
        "begin groups\n1 GA 1\n2 GB 2\nend groups\n"
        f"begin functions\n1 f() if({formula},1,0)\nend functions\n"
        "begin reactions\n1 0 3 f\n2 0 1 1\n3 0 2 1\nend reactions\n"
    )
    return path


def cases(form, seed):
    """Operators and thresholds, each with states around it and the right answers there."""
    draw = Random(f"{form} {seed}")
    for sign in draw.sample(sorted(COMPARISONS), 3):
        n = math.floor(10 ** draw.uniform(0, 5))
        states = [
            (a, b)
            for b in (0, 1, 2, n // 3)
            for middle in (1, n, 2 * n, n - b, n + 3 * b)
            for a in range(max(middle - 1, 0), middle + 2)
        ]
        right = [FORMS[form](a, b, n, COMPARISONS[sign]) for a, b in states]
        yield draw, {"op": sign, "n": n}, np.array(states), right


def wrong_in_antimony(form, seed=0, most=3):
    for draw, fields, states, right in islice(cases(form, seed), most):
        keys = antimony(form, draw, **fields)
        if (model_of(**keys).network.observe(states)[:, -1] != 0).tolist() != right:
            yield keys


def wrong_in_net(form, folder, seed=0):
    for draw, fields, states, right in cases(form, seed):
        volume = draw.choice(["49", "0.3", "602.214076", "103", "1"])
        formula = form.format(a=f"(GA*{volume})", b=f"(GB*{volume})", **fields)
        path = net_file(formula, folder / "m.net")
        network = model_of(model=path, volume=volume, times={"stop": 1}).network
        counts = np.column_stack([states, np.zeros(len(states))])
        if (network.propensities(counts)[:, 0] != 0).tolist() != right:
            yield formula


@pytest.mark.parametrize("form", FORMS)
def test_every_comparison_decides_as_exact_arithmetic_does(form, tmp_path):
    assert [*wrong_in_antimony(form, most=1), *wrong_in_net(form, tmp_path)] == []


@pytest.mark.long
@pytest.mark.parametrize("seed", range(1, 11))
def test_so_it_does_with_other_seeds(seed, tmp_path):
    for form in FORMS:
        assert [*wrong_in_antimony(form, seed), *wrong_in_net(form, tmp_path, seed)] == []


@pytest.fixture
def unmended(monkeypatch):
    def apply():
        for module in (sbml_convert, net_convert):
            monkeypatch.setattr(module, "with_exact_thresholds", lambda laws, *_: laws)

    return apply


def test_the_same_cases_fail_in_plain_arithmetic(unmended, tmp_path):
    unmended()
    assert any(any(wrong_in_antimony(form, most=1)) for form in FORMS)
    assert any(any(wrong_in_net(form, tmp_path)) for form in FORMS)


def course(text, **keys):
    return study_of(reactions=text, times={"stop": 40, "points": 2}, **keys)


IN_49 = "compartment c = 49; species A in c = 0; k = 1\n=> A; k\n"
IN_MMOL = (
    "unit substance = 1e-3 mole; compartment c = 1e-15; species A in c = 0; k = 1\n"
    "=> A; k / 6.02214076e20\n"
)


@pytest.mark.parametrize(
    ("text", "count"),
    [
        (IN_49 + "at (A*c >= 1): k = 0", 1),
        (IN_49 + "at (A*c == 1): k = 0", 1),
        (IN_49 + "at (time > 1e-9 && !(A*c < 2)): k = 0", 2),
        (IN_49 + "n = 1e9\nat (time > 1e-9): n = 4\nat (A*c >= n): k = 0", 4),
        (IN_49 + "n = 0\nat (A*c > 1.5): n = A*c\nat (n == 2): k = 0", 2),
        (IN_49 + "species $B in c = 1/49\nat (A > 0): k = piecewise(0, B*c >= 1, 1)", 1),
        (IN_MMOL + "factor = 6.02214076e20\nat (A*factor*c == 1): k = 0", 1),
        (IN_MMOL + "factor = 6.02214179e20\nat (A*factor*c == 3): k = 0", 3),
        (IN_MMOL + "omega = 6.0221415e20 * c\nat (A*omega > 2): k = 0", 3),
        (IN_MMOL + "at (A*c*avogadro/1000 > 2): k = 0", 3),
    ],
)
def test_an_event_fires_at_its_count(text, count):
    last = mesokin.simulate(course(text, replicas=16)).query("species == 'A'").iloc[-1]
    assert last["conc_ssa"] * last["omega"] == pytest.approx(count)


def test_a_law_stops_at_its_count_in_every_kernel():
    model = model_of(
        reactions=IN_49.replace("; k\n", "; piecewise(9, A*c < 4, 0)"), times={"stop": 1}
    )
    kernels = list(kernels_taking(model))
    assert len(kernels) > 1
    for kernel in kernels:
        ensemble = new_ensemble(np.zeros(1, int), 64, "1", 0)
        running, remaining = make_kernel(model, None, kernel.name), np.full(64, 40.0)
        while remaining.any():
            running.evolve(ensemble, remaining, 100)
        assert set(ensemble.counts.ravel()) == {4}


def test_a_law_stops_at_its_count_in_the_master_equation():
    text = "compartment c = 49; species A in c = 0\n=> A; piecewise(3, A*c < 2, 0)\nA => ; A*c"
    row = mesokin.predict(study_of(reactions=text), master_equation=True).iloc[0]
    # Poisson with the mean 3, cut off above 2.
    mean = (3 + 2 * 4.5) / (1 + 3 + 4.5) / 49
    assert row["conc_cme"] == pytest.approx(mean)


@pytest.mark.parametrize(("trigger", "stop"), [("A*c >= 1", 1), ("A*c == 2", 2)])
def test_the_rate_equations_meet_a_mended_threshold(trigger, stop):
    table = mesokin.predict(course(f"{IN_49}at ({trigger}): k = 0"))
    assert table["conc_re"].iloc[-1] * 49 == pytest.approx(stop)


@pytest.mark.parametrize(
    ("formula", "is_missed"),
    [
        ("A*c >= 1", True),
        ("A*c >= 3", False),
        ("A*c > 1", False),
        ("A >= 0.11", False),
        ("A > B", False),
        ("A + B > 0.5", False),
        ("abs(A*c - 1) + min(A*c, 1) > 2.5", False),
        ("floor(A*c) > 5", True),
        ("time > A*c", False),
    ],
)
def test_only_a_model_that_missed_a_threshold_gets_another_name(formula, is_missed, unmended):
    text = f"{IN_49}species B in c = 0\n=> B; 1\nat ({formula}): k = 0"
    mended = course(text).sweeps[0].points[0]
    unmended()
    plain = course(text).sweeps[0].points[0]
    assert (mended.id != plain.id) == (mended.run != plain.run) == is_missed


def test_the_rate_equations_do_not_chase_rounding_errors(monkeypatch):
    triggers = {"sqrt(@ * c) >= 3": 9, "0.7 * @ * c >= 2.1": 3, "exp(-@ * c) <= exp(-7)": 7}
    lines = ["compartment c = 103"]
    for n, trigger in enumerate(triggers):
        lines += [f"species A{n} in c = 0", f"=> A{n}; k{n}", f"k{n} = 5"]
        lines += [f"at ({trigger.replace('@', f'A{n}')}): k{n} = 0"]
    looks, look = count(), Switches._sample

    def counted(*arguments):
        assert next(looks) < 2000
        return look(*arguments)

    monkeypatch.setattr(Switches, "_sample", counted)
    table = mesokin.predict(course("\n".join(lines)))
    assert list(103 * table.conc_re[table.time == 40]) == pytest.approx([*triggers.values()])


def test_a_search_among_rounding_errors_ends_with_its_reason(monkeypatch):
    monkeypatch.setattr("mesokin.theory.switches._MOST_SAMPLINGS", 200)
    laws = network_of({"X": 1}, events=[("X < 1", {"X": 2})]).laws
    switches = Switches(laws.formulas, [laws.events[0].trigger])
    generator = np.random.default_rng(0)

    def grazing(times):
        return 1 + np.spacing(1.0) * generator.integers(0, 3, (len(times), 1))

    with pytest.raises(CourseError, match="grazing its threshold"):
        switches.first_change(grazing, laws.variables, np.linspace(0, 1, 65))
