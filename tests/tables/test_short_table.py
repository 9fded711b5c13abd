"""The rows of answers.csv."""

import numpy as np
import pytest
from made_up import outcome, table_of

from mesokin.estimate.run import Status
from mesokin.tables.about import About
from mesokin.tables.answers import headings, short_table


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
    assert rows["note"][0].endswith("both sides of the threshold. Lower `precision.relative`.")
    assert np.isnan(rows["correction_percent"][1])


def test_headings_have_units_and_no_axis_hides_a_value():
    sweeps = {"a": About(["volume", "error"], {}, {"volume": "fL"}), "b": About(["volume"], {}, {})}
    assert headings(sweeps)[:5] == ["sweep", "volume [fL]", "parameter_error", "volume", "species"]
