"""What the figures of histograms and trajectories draw, from a stored folder."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import ROOT

import mesokin
from mesokin.figures import course, distribution
from mesokin.figures.style import Data
from mesokin.tables.columns import completed


@pytest.fixture(scope="module")
def results():
    return mesokin.load_results(ROOT / "tests" / "data" / "format-2" / "finished")


def painted(module, table, exact=None, **extras):
    """The axes, without the layout, which takes most of a figure's time."""
    readers = {
        kind: lambda point, rows=rows: rows[rows["point"] == point] for kind, rows in extras.items()
    }
    figure = Figure()
    module.drawing(Data(completed(table), [], {}, exact or {}, readers)).paint(figure.subfigures())
    return figure.axes


def test_a_courses_histograms_are_those_of_its_last_time(results):
    bins = results.histograms["pulse"]
    panels = painted(distribution, results.tables["pulse"], histograms=bins)
    by_label = {axes.get_xlabel(): axes for axes in panels}
    assert list(by_label) == ["molecules of S", "molecules of P", "total"]
    expected = bins.query("species == 'P' and time == 3")[["count", "probability"]]
    assert by_label["molecules of P"].lines[0].get_xydata() == pytest.approx(expected.to_numpy())


def test_a_steady_state_shows_the_master_equation_under_the_lnas_gaussian(results):
    row = results.tables["pathway"].iloc[:1]
    (axes,) = painted(distribution, row, {row["point"].iloc[0]: [(2, [0.25, 0.5, 0.25])]})
    shares, edges, _ = axes.patches[0].get_data()
    assert (list(shares), list(edges)) == ([0.25, 0.5, 0.25], [1.5, 2.5, 3.5, 4.5])
    mean, deviation = (row[["conc_re", "sd_lna"]].iloc[0] * row["omega"].iloc[0]).tolist()
    counts, heights = axes.lines[0].get_data()
    assert counts[heights.argmax()] == pytest.approx(mean, abs=np.diff(counts)[0])
    assert heights.max() == pytest.approx(1 / (deviation * np.sqrt(2 * np.pi)), rel=1e-3)


def test_a_figure_without_distributions_says_why(results):
    (axes,) = painted(distribution, results.tables["pathway"])
    assert "max_states" in axes.texts[0].get_text()


def test_single_runs_are_drawn_in_the_unit_of_the_mean(results):
    table = results.tables["pulse"].query("species == 'P'").assign(omega=4.0)
    runs = results.trajectories["pulse"]
    top, _ = painted(course, table, trajectories=runs)
    expected = runs.query("species == 'P'").pivot(index="replica", columns="time", values="count")
    assert [list(line.get_ydata()) for line in top.lines[-3:]] == (expected / 4).values.tolist()
    assert "single runs" in [text.get_text() for text in top.figure.legends[0].get_texts()]


def test_a_single_time_without_an_interval_is_still_marked(results):
    row = results.tables["course"].iloc[-1:].assign(conc_ssa_low=np.nan, conc_ssa_high=np.nan)
    top, bottom = painted(course, row)
    assert top.lines[0].get_marker() == "_"
    (cross,) = (line for line in bottom.lines if line.get_marker() == "x")
    assert list(cross.get_ydata()) == list(row["conc_ssa"] - row["conc_re"])


def test_trajectories_are_refused_beside_a_steady_state(results):
    with pytest.raises(mesokin.StudyError, match="belong to a time course"):
        mesokin.plot(results.tables["pathway"], trajectories=results.trajectories["pulse"])
