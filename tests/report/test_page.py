"""From stored tables to a figure's files and the report, by the jobs that make them."""

import base64
import shutil

from matplotlib.image import imread
from support import ROOT

from mesokin.pipeline.jobs.plot import plot
from mesokin.pipeline.jobs.validate import validate_all
from mesokin.pipeline.jobs.write_report import write_report
from mesokin.store.checksums import is_as_written
from mesokin.store.files import json_text, write_if_changed
from mesokin.store.layout import Layout

FINISHED = ROOT / "tests" / "data" / "format-2" / "finished"


def test_the_report_shows_findings_and_figures_and_runs_no_text_as_markup(tmp_path):
    layout = Layout(shutil.copytree(FINISHED, tmp_path / "out"))
    orders = {
        ("plot", "own"): {"panels": [{"table": "pulse", "kind": "distribution"}]},
        ("validate", "all"): {"tables": ["pulse"]},
        ("report", "all"): {
            "figures": {"own": ["pulse"]},
            "warnings": ["<b> `<u>`"],
            "study": "a: <i>",
        },
    }
    for job, order in orders.items():
        write_if_changed(layout.order(*job), json_text(order))
    plot(layout, "own")
    validate_all(layout, "all")
    write_report(layout, "all")

    png, pdf, page = layout.figure("own"), layout.figure("own", "pdf"), layout.report.read_text()
    assert imread(png).std() > 0
    assert pdf.read_bytes().startswith(b"%PDF")
    assert all(is_as_written(layout, path) for path in (png, pdf, layout.report))
    assert base64.b64encode(png.read_bytes()).decode() in page
    assert "paper" not in page.partition('id="figures"')[0]
    for text in (
        "<h3>pulse</h3>",
        "Seed 5,",
        "<li>&lt;b&gt; <code>&lt;u&gt;</code></li>",
        "a: &lt;i&gt;",
        "<td>total</td>",
    ):
        assert text in page
