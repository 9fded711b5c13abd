"""Runs that engine 3 stored, whose interpreter ran all events. Never regenerate them."""

import shutil

import numpy as np
import pandas as pd
import yaml
from in_process import carry_out
from scipy.integrate import quad
from support import ROOT, bound, stamps, stored_rows, table_of

from mesokin.estimate import ENGINE_VERSION
from mesokin.load import read_study

STORED = ROOT / "tests" / "data" / "engine-3"


def test_finished_runs_are_used_as_they_are(tmp_path):
    out = shutil.copytree(STORED, tmp_path / "out")
    before = stamps(out, "runs/*")
    plan = carry_out(read_study(out / "study.resolved.yaml"), out)
    assert [(item.is_stored, item.is_unchecked) for item in plan.pending] == [(True, False)] * 3
    assert before.items() <= stamps(out, "runs/*").items()
    assert len(stored_rows(out)) == 3
    columns = ["point", "run", "engine", "events", "conc_ssa", "conc_ssa_se", "z_flux"]
    for sweep in ("steady", "dosed", "cut_short"):
        old, new = (table_of(folder, sweep)[columns] for folder in (STORED, out))
        # Sums over replicas may be taken in another order.
        pd.testing.assert_frame_equal(old, new, rtol=1e-12, atol=1e-12)


def poisson_mean(time):
    def survivors(born):
        return (200 if born > 2 else 50) * (1 + np.sin(born)) * np.exp(born - time)

    return quad(survivors, 0, time, points=[2])[0]


def test_a_run_that_stopped_with_a_pending_event_goes_on_in_todays_kernel(tmp_path):
    out = shutil.copytree(STORED, tmp_path / "out")
    study = yaml.safe_load((out / "study.resolved.yaml").read_text())
    study["sweeps"]["cut_short"]["precision"]["max_events"] = 1e6
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    carry_out(read_study(tmp_path / "study.yaml"), out)

    old, new = table_of(STORED, "cut_short"), table_of(out, "cut_short")
    assert max(run["resumed_at_events"] for *_, run in stored_rows(out)) == old["events"][0]
    assert (new["conc_ssa"][0], new["engine"][0]) == (old["conc_ssa"][0], ENGINE_VERSION)
    exact = np.array([*map(poisson_mean, new["time"])])
    assert np.all(abs(new["conc_ssa"] - exact) < bound(3) * np.sqrt(exact / 64))
