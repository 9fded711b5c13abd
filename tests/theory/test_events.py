import numpy as np
import pytest
from law_networks import network_of

from mesokin.theory.rate_equations import follow

TIMES = np.arange(5.0)


def path(*arguments, times=TIMES, **keywords):
    return follow(network_of(*arguments, **keywords), times).observed.T


@pytest.mark.parametrize("size", [1e-15, 1, 6e23])
def test_a_law_follows_time_at_any_scale(size):
    (found,) = path({"X": 0}, [({"X": 1}, f"{size} * (1 + sin(t))"), ({"X": -1}, 1)])
    expected = 1 + (np.sin(TIMES) - np.cos(TIMES) - np.exp(-TIMES)) / 2
    assert found / size == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    "window",
    [
        "(t - 2.6001) ** 2 < 25e-14",
        "(2.5 < t) & (t < 2.500001)",
        "floor(t * 1e-6 + 1 - 2.5e-6) & (t < 2.500001)",
    ],
)
def test_a_narrow_window_is_not_stepped_over(window):
    made = path({"X": 0, "Y": 0}, [({"X": 1}, f"1e6 * ({window})")], events=[(window, {"Y": 1})])
    assert made == pytest.approx(np.array([[0, 0, 0, 1, 1]] * 2), rel=1e-3)


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([("2 <= t", {"X": 1})], [0, 0, 1, 1, 1]),
        ([("2 < t", {"X": 1})], [0, 0, 0, 1, 1]),
        ([("t == 2.3", {"X": 1})], [0, 0, 0, 1, 1]),
        ([("4 <= t", {"X": 1})], [0, 0, 0, 0, 1]),
        ([("0 <= t", {"X": 1})], [0, 0, 0, 0, 0]),
        ([("0 <= t", {"X": 1}, {"initial_value": False})], [1, 1, 1, 1, 1]),
        ([("1 <= t", {"X": "t"}, {"delay": 2})], [0, 0, 0, 1, 1]),
        ([("1 <= t", {"X": "t"}, {"delay": 2, "values_at_trigger": False})], [0, 0, 0, 3, 3]),
        ([("(1 <= t) & (t < 2)", {"X": 1}, {"delay": 2})], [0, 0, 0, 1, 1]),
        ([("(1 <= t) & (t < 2)", {"X": 1}, {"delay": 2, "persistent": False})], [0] * 5),
        ([("1 <= t", {"X": 1}), ("X == 1", {"X": 7})], [0, 7, 7, 7, 7]),
        ([("1 <= t", {"X": x}, {"priority": x}) for x in (2, 1, 3)], [0, 1, 1, 1, 1]),
        ([("X + 1 <= t", {"X": "t"})], [0, 1, 2, 3, 4]),
    ],
)
def test_events_keep_the_rules_of_sbml(events, expected):
    assert path({"X": 0}, events=events)[0].tolist() == expected


def test_a_trigger_on_a_count_sets_a_variable_that_an_observable_reads():
    events = [("X < 5", {"X": 10, "resets": "resets + 1"})]
    counts, resets = path({"X": 10}, [({"X": -1}, 1)], ["resets"], events, {"resets": 0})
    assert resets.tolist() == (TIMES // np.log(2)).tolist()
    assert counts == pytest.approx(10 * np.exp(-(TIMES % np.log(2))), rel=1e-7)


def test_a_count_that_only_grazes_a_threshold_sets_an_event_off():
    events = [("1.9999999 < X", {"Y": "t"})]
    _, when = path({"X": 0, "Y": 0}, [({"X": 1}, "sin(t)")], events=events)
    assert when[-1] == pytest.approx(np.pi - np.sqrt(2e-7), abs=1e-4)


def test_an_endless_cascade_ends_the_course_with_a_note():
    events = [("1.5 <= t", {"X": 1}), ("X == 1", {"X": 2}), ("X == 2", {"X": 1})]
    course = follow(network_of({"X": 0}, events=events), TIMES)
    assert np.isnan(course.observed[:, 0]).tolist() == [False, False, True, True, True]
    assert "after time 1.5: events set each other off" in course.notes[0]


def test_a_law_may_take_a_count_below_zero_but_a_root_stops_there():
    assert path({"X": 2}, [({"X": -1}, "1")])[0] == pytest.approx(2 - TIMES)
    (found,) = path({"X": 1}, [({"X": -1}, "X ** 0.5")])
    assert found == pytest.approx([1, 0.25, 0, 0, 0], abs=1e-8)
