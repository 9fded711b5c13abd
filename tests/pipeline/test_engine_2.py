"""Runs that engine 2 stored, with errors that missed a rare count. Never regenerate them."""

import shutil

import numpy as np
import pytest
import yaml
from support import ROOT, bound, command, stamps, table_of

from mesokin.estimate import ENGINE_VERSION

STORED = ROOT / "tests" / "data" / "engine-2"


def last_mean(reactions):
    """Of the last species of an open network whose laws are all v*X/(K + X)."""
    supply, speeds, halves = np.zeros(8), np.zeros((8, 9)), np.zeros(8)
    for line in reactions.splitlines():
        equation, law = line.split("; ")
        used, made = (int(side.strip(" X") or 8) for side in equation.split("=>"))
        if used == 8:
            supply[made] = float(law)
        else:
            speeds[used, made] = float(law.partition("*")[0])
            halves[used] = float(law.partition("(")[2].partition(" ")[0])
    loads = np.linalg.solve(np.diag(speeds.sum(axis=1)) - speeds[:, :8].T, supply)
    return ((halves + 1) * loads / (1 - loads))[-1]


@pytest.mark.system
def test_a_wrong_mean_is_continued_and_a_wrong_deviation_is_pooled_again(tmp_path):
    out = shutil.copytree(STORED, tmp_path / "out")
    before = stamps(out, "runs/*")
    assert "earlier engine to check: 2" in command("run", out / "study.resolved.yaml", "--out", out)
    assert before.items() <= stamps(out, "runs/*").items()
    log = "".join(path.read_text() for path in out.glob("logs/simulate/*"))
    assert (log.count("is used as it is"), log.count("continued into a new file")) == (1, 1)

    study = yaml.safe_load((out / "study.resolved.yaml").read_text())
    for sweep, column, exact, engine in (
        (
            "deep",
            "conc_ssa",
            last_mean(study["sweeps"]["deep"]["network"]["reactions"]),
            ENGINE_VERSION,
        ),
        ("rare", "sd_ssa", np.sqrt(0.002) / 0.999, 2),
    ):
        old, new = (table_of(folder, sweep).iloc[-1] for folder in (STORED, out))
        assert abs(old[column] - exact) > 1e6 * old[f"{column}_se"]
        assert abs(new[column] - exact) < bound(2, 61) * new[f"{column}_se"]
        assert (new["engine"], new["status"]) == (engine, "converged")
