"""What a sample's findings and figure say, where the formula for the correction is known."""

import re

import numpy as np
import pandas as pd
import pytest
from made_up import outcome, table_of
from support import study_of

import mesokin
from mesokin.study.sample import _sobol
from mesokin.tables.about import About, described
from mesokin.tables.findings import sweep_findings
from mesokin.tables.sample import drivers
from mesokin.tables.verdicts import PERCENT

RANGES = {"K_M": {"log": [1, 100]}, "eta": {"linear": [0.3, 0.6]}, "k_cat": {"log": [0.01, 0.02]}}
# With one enzyme molecule and fast binding, the correction is eta / (K_M volume), whatever k_cat.
STEP = {"volume": 1, "enzyme_copies": 1, "k1": 1e4, "sample": {"points": 64, **RANGES}}


@pytest.fixture(scope="module")
def table():
    return mesokin.predict(study_of(**STEP))


def test_the_findings_give_the_spread_the_share_and_the_drivers(table):
    spread, driven = sweep_findings(table, list(RANGES), {})[1:3]
    exact = 100 * table["eta"] / table["K_M"]
    share, median, low, high = map(float, np.delete(re.findall(r"([\d.]+)%", spread), [1, 3]))
    assert share == round(100 * (exact > 5).mean())
    assert [low, median, high] == pytest.approx(list(exact.quantile([0.05, 0.5, 0.95])), rel=0.05)
    assert re.search(r"explains: K_M \(9\d%, lowers it\)", driven)
    assert "k_cat" not in driven


def test_the_figure_is_a_scatter_against_each_constant_even_after_a_file(table):
    bare = table.copy()
    bare.attrs = {}
    other = mesokin.predict(study_of(reactions="=> X; 1\nX => ; X")).assign(sweep="other")
    joined = pd.concat([other, table])
    for given in (table, bare, joined[joined["sweep"] == "network"]):
        panels = {axes.get_xlabel(): axes for axes in mesokin.plot(given).axes}
        assert panels.keys() == RANGES.keys()
        assert [panels[name].get_xscale() for name in ("K_M", "eta")] == ["log", "linear"]
        dots = np.vstack([each.get_offsets() for each in panels["eta"].collections[::2]])
        assert sorted(dots[:, 0]) == sorted(table["eta"])


def named(constants, correction, cases=1):
    names = [f"k{i}" for i in range(constants.shape[1])]
    points = pd.DataFrame(constants, columns=names).assign(**{PERCENT: correction})
    table = pd.concat([points.assign(case=case) for case in range(cases)], ignore_index=True)
    return {name: each for name, each in drivers(table, names, ["case"]).items() if each[1]}


def test_only_the_first_step_of_a_chain_drives_its_substrate():
    ranges = {f"K_M[A{i}]": {"log": [5, 50]} for i in range(6)}
    chain = {"N": 6, "topology": "chain", "k1": 100, "k_cat": 1, "enzyme_copies": 2, "eta": 0.5}
    study = study_of(**chain, volume=1, sample={"points": 16, **ranges}, observe=["A0"])
    table = mesokin.predict(study)
    assert table[list(ranges)].corr("spearman")["K_M[A0]"].abs().nlargest(2).min() > 0.7
    driven = " ".join(sweep_findings(table, list(ranges), {}))
    assert "explains: K_M[A0] (100%, lowers it)." in driven


@pytest.mark.parametrize(("points", "keys"), [(16, 6), (16, 60), (20, 12), (64, 30)])
def test_a_constant_that_only_resembles_the_driver_is_not_named(points, keys):
    for seed in range(3):
        constants = _sobol(points, keys, seed)
        found = named(constants, np.exp(constants[:, 1]))
        assert found.keys() <= {"k1"}
        assert found or keys > points


def test_neither_of_two_constants_with_the_same_ranks_is_named():
    constants = _sobol(32, 2, 0)[:, [0, 0, 1]]
    assert named(constants, constants[:, 0]) == {}
    assert named(constants, constants[:, 2]) == {"k2": (pytest.approx(1), "raises it")}


def test_a_large_sample_is_tested_on_its_first_points_and_shared_out_on_all(monkeypatch):
    constants = _sobol(1024, 3, 0)
    correction = constants[:, 0] + 0.3 * constants[:, 2]
    expected = named(constants, correction)
    monkeypatch.setattr("mesokin.tables.drivers._MOST_TESTED", 64)
    assert named(constants, correction) == expected
    assert expected.keys() == {"k0", "k2"}


def test_rows_that_are_affected_by_their_own_intervals_alone_are_explained():
    def words(*means):
        table = table_of(*(outcome(re=100, ssa=mean, se=4) for mean in means), times=[1])
        described(table, {"network": About(["volume"], {"volume": "linear"}, {})})
        assert (table["affected"] == "yes").sum() == sum(mean > 113 for mean in means)
        return " ".join(sweep_findings(table, ["volume"], {}))

    some = words(200, 114, *[100] * 250)
    assert "under 1% of 252 points are shown to be affected (over 5%), and over 99% are und" in some
    assert "At over 99% it is inside its noise" in some
    assert "`affected: yes` in 1 row of undecided points" in some
    assert "`affected: yes`" not in words(200, 100)


def test_cases_do_not_count_as_further_points():
    constants, noise = _sobol(32, 4, 0), np.random.default_rng(0).random(32)
    assert named(constants, noise, cases=40) == {}


def test_several_drivers_get_their_shares_and_trends():
    constants = _sobol(256, 5, 0) - 0.5
    found = named(constants, 5 + 4 * constants[:, 0] ** 2 - constants[:, 3])
    assert {name: trend for name, (_, trend) in found.items()} == {
        "k0": "both ways",
        "k3": "lowers it",
    }
    # The two terms have the variances 16/180 and 15/180.
    assert [share for share, _ in found.values()] == pytest.approx([0.5, 0.5], abs=0.06)
