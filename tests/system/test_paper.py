"""The paper's study, from the checkout's own Snakefile."""

import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from support import ROOT, beside_reference, snakemake, stamps

pytestmark = pytest.mark.system


def workflow(folder, *flags):
    return snakemake("--snakefile", ROOT / "Snakefile", *flags, cwd=folder)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    workflow(folder, "--cores", "all")
    return folder


def test_every_mean_is_precise_and_agrees_with_the_reference(folder):
    rows = beside_reference(
        pd.concat(map(pd.read_parquet, folder.glob("results/tables/*.parquet")))
    )
    assert (len(rows), rows["converged"].all()) == (273, True)
    assert np.all(
        rows["conc_ssa_high"] - rows["conc_ssa"] <= 0.02 * (rows["conc_ssa"] - rows["conc_re"])
    )
    error = np.hypot(rows["conc_ssa_se"] / rows["conc_re"], rows["R_ssa_se"])
    assert np.all((rows["conc_ssa"] / rows["conc_re"] - 1 - rows["R_ssa"]).abs() < 5 * error)
    assert not np.all((rows["R_mqssa"] - rows["R_ssa"]).abs() < 5 * error)


def test_a_deleted_figure_is_redrawn_byte_for_byte(folder):
    assert "Nothing to be done" in workflow(folder, "--cores", "all")
    before, images = (
        stamps(folder, "results/runs/*"),
        {p: p.read_bytes() for p in folder.glob("results/figures/fig3.*")},
    )
    (folder / "results/figures/fig3.pdf").unlink()
    workflow(folder, "--cores", "all")
    assert {path: path.read_bytes() for path in images} == images
    assert stamps(folder, "results/runs/*") == before


def test_snakemake_lints_and_reports(folder):
    assert "good condition" in workflow(folder, "--lint")
    workflow(folder, "--report", "snakemake.zip")
    assert (folder / "snakemake.zip").stat().st_size > 1e5


def test_the_report_opens_offline_in_a_browser(folder):
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync"]
    flags += ["disable-background-networking", "disable-component-update"]
    for flag in flags + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    page = (folder / "results" / "report.html").as_uri()
    with webdriver.Chrome(
        options, webdriver.ChromeService(shutil.which("chromedriver"))
    ) as browser:
        browser.get(page)
        assert browser.find_element("tag name", "h2").text == "Findings"
        assert (
            browser.execute_script("return [...document.images].map(i => i.naturalWidth > 0)")
            == [True] * 6
        )
        assert browser.get_log("browser") == []
        events = [
            json.loads(entry["message"])["message"] for entry in browser.get_log("performance")
        ]
    requests = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
    urls = {request["request"]["url"] for request in requests if request["documentURL"] == page}
    assert {url for url in urls if not url.startswith("data:")} == {page}
