"""The rows of answers.csv."""

import numpy as np
import pytest
from made_up import outcome, table_of

from mesokin.estimate.run import Status
from mesokin.tables.about import About
from mesokin.tables.answers import headings, key_headings, short_table


def answers(*outcomes):
    return short_table(table_of(*outcomes), About(["volume"], {}, {}))


def test_a_cycle_and_a_mode_show_their_own_answers_and_say_so():
    mode = {"mode_ssa": 49, "mode_half_width": 0.1}
    rows = answers(
        outcome(re=np.nan, re_cycle=100, ssa=129, se=0.1),
        outcome(Status.NO_STEADY_STATE, re=50, **mode),
        outcome(Status.ABSORBED, re=50, ssa=0, se=0, **mode),
    )
    assert list(rows["rate_equations"]) == [100, 50, 50]
    assert list(rows["correction_percent"]) == pytest.approx([29, -2, -100])
    assert list(rows["affected"]) == ["yes", "no", "yes"]
    assert list(rows["method"]) == [
        "simulation, against the cycle's average",
        "simulation, while it stays in this state",
        "simulation",
    ]
    assert "its mean is 49.00 ± 0.10 (affected: no)" in rows["note"][2]


def test_an_undecided_row_says_what_to_try_and_0_is_no_base():
    rows = answers(outcome(re=100, ssa=105, se=1), outcome(re=1e-12, ssa=1, se=0.1))
    assert "both sides of the threshold. Lower `precision.relative`" in rows["note"][0]
    assert np.isnan(rows["correction_percent"][1])


def test_headings_have_units_and_no_axis_hides_a_value():
    steady, course = table_of(outcome(re=1)), table_of(outcome(re=1), times=[1])
    keys = [
        key_headings(steady, About(["volume", "error"], {}, {"volume": "fL", "time": "min"})),
        key_headings(course, About(["volume"], {}, {"time": "s"})),
    ]
    assert headings(keys)[1:7] == [
        "volume [fL]", "parameter_error", "volume", "species", "time [s]", "unit",
    ]  # fmt: skip
    assert headings(keys[:1])[3:6] == ["species", "time", "unit"]
