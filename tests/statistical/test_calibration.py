"""A small part of `make calibrate`."""

import calibrate
import pytest
from support import bound

FAMILIES = ["1 copy, eta 0.8, loose", "50 copies, eta 0.8, loose", "shared, 2 steps"]


def test_intervals_cover_the_exact_mean():
    scores = calibrate.collect(FAMILIES, 100)
    assert all(rows[:, 3].all() for rows in scores.values())
    assert calibrate.faults(scores) == []


def test_a_kernel_with_one_rate_off_by_one_percent_fails():
    assert calibrate.faults(calibrate.collect(["50 copies, eta 0.8, loose"], 20, fault=1.01))


def test_the_end_of_a_long_chain_forgets_its_start():
    assert abs(calibrate.start_independence(relative=0.3)) < bound(1, 62)


@pytest.mark.long
def test_the_verdict_is_right_on_networks_that_did_not_set_it():
    import verdict

    assert verdict.main(verdict.HELD_OUT_SEED, 300) == 0
