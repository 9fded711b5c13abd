"""What planning takes as done, from the runs and receipts that a folder holds."""

import os
import shutil

import pytest
from in_process import carry_out, planned
from support import ONE_STEP, ROOT, assert_same, stored_rows, table_of

import mesokin
from mesokin.pipeline.planning.summary import headline

KEYS = ONE_STEP | {"N": 2, "eta": 0.5, "times": [1], "replicas": 40, "trajectories": 3}


def study(top=None, **changes):
    keys = KEYS | changes
    sweep = {
        key: keys.pop(key)
        for key in ("times", "replicas", "trajectories", "observe")
        if key in keys
    }
    settings = {"master_equation": {"max_states": 0}} | (top or {})
    return mesokin.load_study(settings | {"sweeps": {"s": {"network": keys, **sweep}}})


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return carry_out(study(), tmp_path_factory.mktemp("inventory")).layout.root


@pytest.fixture
def out(original, tmp_path):
    return shutil.copytree(original, tmp_path / "out")


def states(plan):
    """For each pending task: whether it has its run, whether it has all, and its stored rows."""
    return [(item.has_run, item.is_stored, set(item.at_hand)) for item in plan.pending]


EVERY_ROW = {"run", "theory", "result", "trajectories"}


@pytest.mark.parametrize("less", [{}, {"replicas": 20}, {"trajectories": 1}, {"observe": ["A1"]}])
def test_a_study_that_asks_for_no_more_has_no_job(out, less):
    assert planned(study(**less), out).jobs["simulate"] == {}


def test_more_replicas_go_on_from_the_stored_run(out):
    assert states(planned(study(replicas=80), out)) == [(False, False, EVERY_ROW)]


def test_more_trajectories_keep_the_run(out):
    plan = carry_out(study(trajectories=5), out)
    assert states(plan) == [(True, False, EVERY_ROW - {"trajectories"})]
    assert "1 lack only" in headline(plan)
    assert (len(stored_rows(out)), len(stored_rows(out, "trajectories"))) == (1, 2)


def test_another_size_of_the_master_equation_asks_for_theory_alone(out):
    plan = planned(study({"master_equation": {"max_states": 9}}), out)
    assert states(plan) == [(True, True, EVERY_ROW - {"theory"})]


def test_another_seed_and_a_forced_plan_use_nothing(out):
    for plan in (planned(study({"seed": 2}), out), planned(study(), out, is_forced=True)):
        assert states(plan) == [(False, False, set())]


def test_without_receipts_a_job_finds_all_stored(out):
    shutil.rmtree(out / "work")
    assert states(carry_out(study(), out)) == [(True, True, EVERY_ROW)]
    assert len(list(out.glob("runs/*"))) == 1
    assert planned(study(), out).pending == []


def test_a_run_file_with_a_new_time_is_judged_by_its_bytes(out):
    (path,), expected = out.glob("runs/*"), table_of(out)
    os.utime(path, (1, 1))
    assert planned(study(), out).pending == []
    data = path.read_bytes()
    path.write_bytes(data[:-300] + bytes(300))
    plan = carry_out(study(), out)
    assert (plan.damaged, states(plan)) == ([path], [(False, False, set())])
    assert_same(table_of(out), expected)


def test_stored_shards_stay_as_they_were_cut(tmp_path):
    keys = {"replicas": 512, "trajectories": 0}
    cut = carry_out(study({"jobs": {"shard_seconds": 1e-9}}, **keys), tmp_path)
    assert len(cut.pending) == 2
    later = planned(study(**keys), tmp_path)
    assert (later.pending, [each.shards for each in later.simulations.values()]) == ([], [2])


def test_a_damaged_run_of_the_first_format_is_made_again(tmp_path):
    out = shutil.copytree(ROOT / "tests" / "data" / "format-1", tmp_path / "out")
    stored = mesokin.load_study(out / "study.resolved.yaml")
    path = out / "runs" / f"{table_of(out, 'steady')['run'][0]}-0.parquet"
    before = sum(item.is_unchecked for item in planned(stored, out).pending)
    path.write_bytes(path.read_bytes()[:100])
    plan = planned(stored, out)
    assert plan.damaged == [path]
    assert sum(item.is_unchecked for item in plan.pending) == before - 1
