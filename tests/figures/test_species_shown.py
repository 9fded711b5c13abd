"""Which species a figure shows, on what scales, and what it says of the others."""

import numpy as np
import pandas as pd
from made_up import outcome, table_of
from matplotlib.figure import Figure
from support import study_of

from mesokin.estimate.run import Status
from mesokin.figures import distribution, means, sweep
from mesokin.figures.selection import rows_to_draw
from mesokin.figures.style import MODE, Data
from mesokin.tables.parts import Parts


def painted(module, table, exact=None, **about):
    """Without the layout, which takes most of a figure's time."""
    parts = Parts.of(table, **about)
    rows = rows_to_draw(module.__name__.rpartition(".")[2], parts)
    part = Figure().subfigures()
    module.drawing(Data(rows, parts.about.axes, {}, exact or {})).paint(part)
    return part


def run(counts, excess=1.1):
    return outcome(re=counts, ssa=np.multiply(counts, excess), se=0.01)


def test_means_are_drawn_against_the_axis_and_a_mode_is_marked():
    for_mode = outcome(Status.NO_STEADY_STATE, re=[4, 400], mode_ssa=[5, 500], mode_half_width=1)
    table = table_of(run([1, 100], 2), run([2, 200], 2), for_mode, species="XY")
    part = painted(
        means, table.assign(dose=table["volume"].map({1: 0, 2: 0.01, 3: 10})), axes=["dose"]
    )
    assert [axes.get_title() for axes in part.axes] == ["X", "Y"]
    drawn = {line.get_marker(): line.get_xydata().tolist() for line in part.axes[1].lines}
    assert drawn["None"] == [[0, 100], [0.01, 200], [10, 400]]
    assert (drawn["o"], drawn["^"]) == ([[0, 200], [0.01, 400]], [[10, 500]])
    assert MODE in [text.get_text() for text in part.legends[0].get_texts()]


def test_the_means_of_a_time_course_are_its_last_by_case():
    table = table_of(run([[1], [2]], 2), run([[3], [4]], 2), times=[1, 7])
    part = painted(means, table.assign(case=[*"aabb"]), axes=["case"])
    assert part.get_suptitle() == "network: means at time 7"
    assert [label.get_text() for label in part.axes[0].get_xticklabels()] == ["a", "b"]
    assert list(part.axes[0].lines[1].get_ydata()) == [4, 8]
    assert painted(means, table[:2]).axes[1].get_xlabel() == "time"


def test_a_time_course_gives_each_species_a_scale_and_names_those_left_out():
    counts, excess = np.outer([1, 2], 10.0 ** np.arange(5)), [2, 1.01, 2, 2, 2]
    table = table_of(run(counts, excess), times=[1, 2], species="ABCDE")
    part = painted(sweep, table)
    assert part.get_suptitle().endswith("not shown: B")
    assert [axes.get_title() for axes in part.axes[:4]] == [*"ACDE"]
    assert part.axes[0].get_ylim()[1] < 5 < 1e4 < part.axes[3].get_ylim()[1]
    chosen = painted(sweep, table, is_partial=True)
    assert [axes.get_title() for axes in chosen.axes if axes.get_title()] == [*"ABCDE"]


def test_a_sweeps_lines_name_the_species_that_they_leave_out():
    table = table_of(*[run(np.full(8, 10), 1 + np.arange(1, 9) / 10)] * 2, species="ABCDEFGH")
    assert painted(sweep, table).axes[0].get_title().endswith("not shown: A and B")
    assert painted(sweep, table, helpers=["H"]).axes[0].get_title().endswith("not shown: A and H")


def test_distributions_are_of_the_same_species_at_every_point():
    table = table_of(run([9, 9], [1.5, 1.1]), run([9, 9], [1.1, 1.2]), species="XY")
    exact = {point: [(0, [0.5, 0.5])] * 2 for point in pd.unique(table["point"])}
    for is_partial, names in ((False, "XX"), (True, "XYXY")):
        part = painted(distribution, table, exact, is_partial=is_partial)
        assert "".join(axes.get_xlabel()[-1] for axes in part.axes) == names


def test_a_step_table_keeps_its_products_in_the_order_of_its_steps():
    steps = pd.DataFrame({"substrate": [*"ACB"], "enzyme": [*"EGF"], "product": ["B", "end", "C"]})
    study = study_of(steps=steps, K_M=1, k_cat=1, enzyme_copies=2, eta=0.5, volume=9)
    assert study.sweeps[0].points[0].products == ["B", "C", "end"]
