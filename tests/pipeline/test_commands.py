import csv
import io
import json
import os
import pty
import resource
import subprocess
import sys

import pandas as pd
import pytest
from support import MESOKIN, ONE_STEP, ROOT, command, write_study

import mesokin

PATHWAY = ROOT / "config" / "pathway" / "study.yaml"
NAMES = [
    "../x",
    "a; touch hacked",
    "{x}",
    "$a_b$",
    "<b>",
    "=1+1",
    "$\\frac{$",
    "_β 'q' \"r\" $(touch hacked)",
]


def standard_output(*arguments):
    return subprocess.run(
        [*MESOKIN, *map(str, arguments)], capture_output=True, text=True, check=True
    ).stdout


def test_help_has_examples_and_version_works():
    assert "mesokin predict mine/study.yaml" in command("--help")
    assert command("--version").split() == ["mesokin", mesokin.__version__]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.system
def test_predict_gives_the_same_numbers_in_every_format():
    expected = mesokin.predict(PATHWAY, threshold=0.01)
    flags = ("predict", PATHWAY, "--threshold", "1%", "--format")
    as_csv, as_json = (
        pd.read_csv(io.StringIO(standard_output(*flags, "csv"))),
        json.loads(standard_output(*flags, "json")),
    )
    for table in (as_csv, pd.DataFrame(as_json)):
        assert table["critical_volume"].to_numpy() == pytest.approx(expected["critical_volume"])
    assert as_json[0]["conc_cme"] is None
    assert f"{expected['critical_volume'][0]:.4g}" in standard_output(*flags, "table")


def test_predict_loads_neither_numba_nor_snakemake():
    imports = command(
        "predict", PATHWAY, program=[sys.executable, "-X", "importtime", "-m", "mesokin"]
    )
    assert "pandas" in imports
    assert not {"numba", "snakemake", "matplotlib"} & set(imports.split())


def test_planning_loads_neither_numba_nor_matplotlib():
    program = [sys.executable, "-X", "importtime", "-c"]
    imports = command("import mesokin.pipeline.launch.run", program=program)
    assert "pydantic" in imports
    assert not {"numba", "matplotlib"} & set(imports.split())


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "steps.csv").write_text("mine")
    assert "exists already" in command("init", tmp_path, status=1)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_vast_study_is_refused_under_a_memory_cap(tmp_path):
    study = write_study(
        tmp_path, grid={key: {"log": [1, 2], "points": 1000} for key in ("k1", "k_off", "k_cat")}
    )
    output = command(
        "predict",
        study,
        status=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30)),
    )
    assert "over 250,000 points" in output


@pytest.mark.system
def test_users_text_stays_text_and_a_terminal_shows_progress(tmp_path):
    with (tmp_path / "steps.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("substrate", "enzyme"), *((name, name) for name in NAMES)])
    network = ONE_STEP | {"steps": "steps.csv", "eta": 0.3}
    sweeps = {
        "../x; $(touch hacked) {x} $a_b$": {"network": network},
        "=1+1<b>": {"network": network, "grid": {"volume": [10, 20]}},
    }
    study, out = write_study(tmp_path, top={"sweeps": sweeps}), tmp_path / "deep" / "out"
    screen, terminal = pty.openpty()
    run = subprocess.Popen(
        [*MESOKIN, "run", study, "--out", out],
        stdout=terminal,
        cwd=tmp_path,
        env=os.environ | {"TERM": "xterm"},
    )
    os.close(terminal)
    shown = b""
    try:
        while chunk := os.read(screen, 65536):
            shown += chunk
    except OSError:
        pass
    assert run.wait() == 0
    assert b"3/3" in shown
    assert b"rule simulate" not in shown

    assert {path.name for path in tmp_path.iterdir()} == {"steps.csv", "study.yaml", "deep"}
    assert [path.name for path in out.parent.iterdir()] == ["out"]
    assert not list(tmp_path.rglob("hacked"))
    tables = [pd.read_parquet(path) for path in out.glob("tables/*.parquet")]
    assert {table["sweep"][0] for table in tables} == set(sweeps)
    assert all(table["species"][: len(NAMES)].tolist() == NAMES for table in tables)
    for path in (*out.glob("tables/*.csv"), out / "answers.csv", out / "validation.csv"):
        cells = {cell for row in csv.reader(path.read_text().splitlines()) for cell in row}
        assert "'=1+1" in cells
        assert not any(cell.startswith("=") for cell in cells)
    page = (out / "report.html").read_text()
    assert "&lt;b&gt;" in page
    assert "<b>" not in page
