import io
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from made_up import outcome, table_of
from matplotlib.figure import Figure
from matplotlib.image import imread
from support import ONE_STEP, study_of

import mesokin
from mesokin.estimate.run import Status
from mesokin.figures.distribution import _simulated
from mesokin.figures.render import draw
from mesokin.figures.selection import rows_to_draw
from mesokin.figures.style import Data
from mesokin.study.figure_kinds import FIGURE_KINDS
from mesokin.tables.parts import Parts

QUICK = {"precision": {"relative": 0.9}}


def picture(kind, table, grid):
    rows = rows_to_draw(kind, Parts.of(table, axes=list(grid)))
    return imread(io.BytesIO(draw([(kind, Data(rows, list(grid), {}, {}))])["png"]))


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("sweep", {"N": 3}),
        ("sweep", {"grid": {"topology": ["shared", "chain"]}, "N": 3}),
        ("sweep", {"grid": {"N": [3, 8]}, "eta": 0.3}),
        ("sweep", {"grid": {"volume": [9, 20], "eta": [0.2, 0.5], "k_cat": [1, 2]}}),
        ("sweep", {"times": {"stop": 5, "points": 4}, "replicas": 64}),
        ("volume", {"grid": {"volume": [9, 20]}}),
        ("size", {"grid": {"N": [1, 3]}}),
        ("saturation", {"grid": {"eta": [0.2, 0.5]}, "N": 3}),
        ("queue", {"N": 3}),
        ("validity", {"grid": {"volume": [9, 20], "eta": [0.2, 0.5]}}),
    ],
)
def test_a_figure_shows_the_simulation(kind, keys):
    table = mesokin.simulate(study_of(**ONE_STEP | QUICK | keys))
    moved = table.copy()
    moved.loc[1:, ["conc_ssa", "conc_ssa_low", "conc_ssa_high", "correction_ssa_percent"]] *= 1.3
    assert not np.array_equal(*(picture(kind, t, keys.get("grid", ())) for t in (table, moved)))


@pytest.mark.parametrize("kind", ["sweep", "species", "size", "validity", "distribution"])
def test_points_without_intervals_still_give_a_figure(kind):
    grid = {"N": [1, 3], "eta": [0.2, 0.5]}
    table = mesokin.simulate(study_of(**ONE_STEP, grid=grid, precision={"max_events": 1000}))
    assert picture(kind, table, grid).std() > 0


@pytest.mark.parametrize("keys", [{"status": Status.NOT_MIXED}, {"se": 0.1, "z_flux": 40}])
def test_a_mean_that_is_no_result_is_not_drawn(keys):
    sound = outcome(re=10, ssa=11, se=0.1)
    tables = (table_of(sound, outcome(re=10, ssa=mean, **keys)) for mean in (12, 50))
    assert np.array_equal(*(picture("sweep", table, ["volume"]) for table in tables))


@pytest.mark.parametrize("place", FIGURE_KINDS.values())
def test_every_listed_kind_names_a_function(place):
    file, function = place.split(".")
    assert callable(getattr(import_module(f"mesokin.figures.{file}"), function))


def test_means_are_drawn_where_the_rate_equations_have_none():
    tables = (table_of(outcome(re=np.nan, ssa=mean, se=0.1)) for mean in (12, 50))
    assert not np.array_equal(*(picture("sweep", table, []) for table in tables))


@pytest.mark.parametrize(("n_bins", "n_marks"), [(11, 11), (201, 21)])
def test_empty_bins_are_marked_only_where_bins_are_few(n_bins, n_marks):
    counts, axes = np.arange(n_bins), Figure().subplots()
    bins = {"count": counts, "width": 1, "probability": (counts % 10 == 0) / 21}
    _simulated(axes, pd.DataFrame(bins).assign(probability_se=0.01), 1)
    assert len(axes.lines[0].get_xdata()) == n_marks
