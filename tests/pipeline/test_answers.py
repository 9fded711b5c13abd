"""answers.csv, and the threshold's way through a folder."""

import pandas as pd
import pytest
from in_process import carry_out
from support import ONE_STEP, stamps, table_of, write_study

import mesokin
from mesokin.load import read_with_threshold
from mesokin.pipeline.jobs.validate import validate_all
from mesokin.store.checksums import is_as_written

SWEEPS = {
    "=steady": {"network": ONE_STEP, "grid": {"volume": [20, 200]}},
    "course": {"network": ONE_STEP, "cases": [{"name": "@a"}], "times": [1], "replicas": 100},
}


def answers_of(study, out):
    layout = (plan := carry_out(study, out)).layout
    validate_all(layout, "all")
    assert is_as_written(layout, layout.answers)
    return plan, pd.read_csv(layout.answers)


def test_all_sweeps_answers_follow_the_threshold_and_no_run_is_repeated(tmp_path):
    path, out = write_study(tmp_path, top={"sweeps": SWEEPS}), tmp_path / "out"
    _, answers = answers_of(read_with_threshold(path, None), out)
    assert list(answers)[:6] == ["sweep", "volume", "case", "species", "time", "unit"]
    assert answers["sweep"].tolist() == ["'=steady", "'=steady", "course"]
    assert answers["case"].tolist()[2] == "'@a"
    assert answers["affected"].tolist()[:2] == ["yes", "no"]
    row, given = answers.iloc[2], table_of(out, "course").iloc[0]
    ours = row[["rate_equations", "best_estimate", "error", "method"]]
    theirs = given[["conc_re", "conc_best", "conc_best_error", "best_method"]]
    assert list(ours) == pytest.approx(list(theirs))
    percents = 100 * (answers["best_estimate"] / answers["rate_equations"] - 1)
    assert list(answers["correction_percent"]) == pytest.approx(list(percents))

    runs, before = stamps(out, "runs/*"), mesokin.load_results(out).tables["=steady"]
    plan, answers = answers_of(read_with_threshold(path, "1%"), out)
    assert (plan.pending, stamps(out, "runs/*")) == ([], runs)
    assert answers["affected"].tolist()[:2] == ["yes", "yes"]
    after = mesokin.load_results(out).tables["=steady"]
    assert list(after["critical_volume"]) == pytest.approx(list(5 * before["critical_volume"]))
    assert "more than 1% at 2 of 2 points" in plan.layout.findings.read_text()
    assert mesokin.load_study(plan.layout.study).sweeps[0].threshold == 0.01


def test_predict_takes_the_studys_threshold_unless_it_is_given_one(tmp_path):
    path = write_study(tmp_path, ONE_STEP | {"volume": 20}, top={"threshold": "150%"})
    assert mesokin.predict(path)["affected"][0] == "no"
    assert mesokin.predict(path, threshold=0.05)["affected"][0] == "yes"
    assert "threshold: 150%" in mesokin.load_study(path).resolved()[0].replace("'", "")


@pytest.mark.parametrize("wrong", ["5", "0%", "much"])
def test_a_wrong_threshold_is_named(tmp_path, wrong):
    with pytest.raises(mesokin.StudyError, match=r"study\.yaml: threshold: "):
        mesokin.load_study(write_study(tmp_path, top={"threshold": wrong}))
    with pytest.raises(mesokin.StudyError, match=r"^--threshold: "):
        read_with_threshold(write_study(tmp_path), wrong)
