"""The `times` that messages propose, pasted in."""

import re

import numpy as np
import pytest
import yaml
from support import model_of, study_of

import mesokin
from mesokin.theory import proposed_times

CLOCK = "=> X; 100; 2 X + Y => 3 X; X^2*Y/1e4; X => Y; 3*X; X => ; X"


def pasted(text, **keys):
    """X at each of the proposed times."""
    try:
        message = mesokin.predict(study_of(reactions=text, **keys))["note"][0]
    except mesokin.StudyError as error:
        message = str(error)
    line = yaml.safe_load(re.search("`(times: .*?)`", message)[1])
    table = mesokin.predict(study_of(reactions=text, **keys, **line))
    return table[table["species"] == "X"].set_index("time")["conc_re"]


@pytest.mark.parametrize(("decay", "keys"), [(1, {}), (0.01, {"units": {"time": "min"}})])
def test_a_course_goes_past_the_last_event_and_its_relaxation(decay, keys):
    text = f"=> X; k; X => ; {decay}*X; k = 10; at time > 3: k = 5; at time > 30: k = 20"
    course = pasted(text, **keys)
    assert course.iloc[-1] == pytest.approx(20 / decay, rel=0.02)
    assert 30 < course.index[-1] < 2 * (30 + 4 / decay)


def test_an_event_on_a_count_is_waited_for():
    assert pasted("A => X; A; A = 100; at A < 10: X = 0").iloc[-1] == pytest.approx(10, rel=0.2)


@pytest.mark.parametrize(
    ("text", "period"),
    [(CLOCK + "; at time > 1: Y = 0", 7.157), ("X => 2 X; X; X = 50; at X > 100: X = X/2", 0.693)],
)
def test_about_five_cycles_are_shown(text, period):
    assert 4 < pasted(text).index[-1] / period < 7


def test_accumulation_is_followed_until_it_stands_out():
    assert 100 <= pasted("=> X; 5").iloc[-1] < 200


def test_growth_is_followed_a_hundredfold_and_timed_once_for_a_sweep(monkeypatch):
    calls, usual = [], proposed_times.propose_times
    monkeypatch.setattr(proposed_times, "propose_times", lambda n: calls.append(n) or usual(n))
    text = "X => 2 X; k*X; X = 10; k = 0.1"
    assert 1000 <= pasted(text).iloc[-1] < 2000
    notes = mesokin.predict(study_of(reactions=text, grid={"k": np.arange(1, 9)}))["note"]
    assert notes.str.contains("a hundredfold growth (at k = 1)", regex=False).all()
    assert len(calls) == 2


def test_nothing_is_proposed_where_nothing_happens():
    still = model_of(reactions="X => ; k*X; k = 0; X = 3; at X > 10: k = 1", times=[1])
    assert proposed_times.propose_times(still.network) is None
