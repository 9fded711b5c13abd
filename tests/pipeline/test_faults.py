"""Damaged files, failing reads, full disks and failing points."""

import errno
import io
import os
import resource
import shutil
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from support import MESOKIN, assert_same, command, stamps, study_of, table_of, write_study

import mesokin
from mesokin.pipeline import bundle, sampling
from mesokin.pipeline.job_warnings import job_warnings
from mesokin.pipeline.jobs.aggregate import aggregate
from mesokin.pipeline.jobs.collect import collect
from mesokin.pipeline.jobs.simulate import simulate_pack
from mesokin.pipeline.jobs.validate import validate_all
from mesokin.pipeline.planning.packing import Slots
from mesokin.pipeline.planning.plan import make_plan
from mesokin.ssa import KernelWarning
from mesokin.store import bundles, disk
from mesokin.store.files import DamagedFileError
from mesokin.store.layout import Layout

SWEEP = {"grid": {"volume": [10, 20]}, "times": [1], "replicas": 100, "trajectories": 1}


def planned(study, out):
    return make_plan(study, Layout(out), Slots(1, on_cluster=False))


def carry_out(study, out):
    (plan := planned(study, out)).save()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(signal, "signal", lambda *_: None)
        for name in plan.jobs["simulate"]:
            simulate_pack(plan.layout, name)
    for name in plan.jobs["aggregate"]:
        aggregate(plan.layout, name)
    return plan


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    study = mesokin.load_study(write_study(folder, **SWEEP))
    layout = carry_out(study, folder / "out").layout
    collect(layout, "trajectories/s")
    validate_all(layout, "all")
    return study, layout.root


@pytest.fixture
def done(original, tmp_path):
    return original[0], shutil.copytree(original[1], tmp_path / "out")


def changed(data):
    """One digit, so that text still parses."""
    place = data.index(b"1", len(data) // 2)
    return data[:place] + b"2" + data[place + 1 :]


def without_last_row(data):
    return data[: data.rfind(b"\n", 0, -1) + 1]


def damage(path, change):
    """It keeps its time."""
    status = path.stat()
    path.write_bytes(change(path.read_bytes()))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize("change", [changed, without_last_row])
@pytest.mark.parametrize(
    "name",
    [
        "tables/s.csv",
        "tables/s.parquet",
        "trajectories/s.parquet",
        "answers.csv",
        "validation.csv",
        "work/findings.json",
    ],
)
def test_a_cut_or_changed_output_is_named_and_set_aside(done, name, change):
    study, out = done
    assert planned(study, out).warnings == []
    damage(path := out / name, change)
    (plan := planned(study, out)).save()
    assert plan.warnings == [f"{path} is damaged or changed, and will be made again"]
    assert (path.exists(), Path(f"{path}.damaged").exists(), plan.pending) == (False, True, [])


@pytest.mark.parametrize(
    "change", [changed, lambda data: data.replace(b"places", b"placer"), lambda data: data[:50]]
)
def test_a_damaged_receipt_is_not_believed(done, change):
    study, out = done
    expected, runs = table_of(out), stamps(out, "runs/*")
    damage(next(out.glob("work/receipts/*")), change)
    assert [item.is_stored for item in carry_out(study, out).pending] == [True, True]
    assert stamps(out, "runs/*") == runs
    assert_same(table_of(out), expected)


@pytest.mark.system
@pytest.mark.parametrize("is_plain", [False, True])
def test_no_damaged_output_blocks_a_rerun(tmp_path, is_plain):
    study, out = write_study(tmp_path, **SWEEP), tmp_path / "out"

    def run():
        if not is_plain:
            return command("run", study, "--out", out)
        words = ["-m", "snakemake", "-s", bundle.ROOT / "Snakefile", "-c", 1]
        words += ["--configfile", study, "--config", f"results={out}"]
        return command(*words, program=[sys.executable], cwd=tmp_path)

    run()
    runs = stamps(out, "runs/*")
    for patterns in (
        ["work/findings.json"],
        ["tables/s.csv", "figures/s.png"],
        ["report.html"],
        ["tables/*.parquet", "trajectories/*.parquet", "work/**/*.json", "../**/metadata/*"],
    ):
        sound = {path: path.read_bytes() for pattern in patterns for path in out.glob(pattern)}
        for path in sound:
            damage(path, lambda data: data[: len(data) // 2])
        assert "is damaged or changed" in run()
        outputs = [path for path in sound if path.match(patterns[0])]
        assert all(path.read_bytes() == sound[path] for path in outputs)
    assert stamps(out, "runs/*") == runs


class FailingDisk:
    """One read of a file in runs/ fails, after so many have gone well."""

    def __init__(self, monkeypatch, error, good_reads):
        self.left, usual, outer = good_reads, Path.open, self

        class File(io.FileIO):
            def read(self, *size):
                outer.left -= 1
                if outer.left == -1:
                    raise error
                return super().read(*size)

        def opened(path, mode="r", *rest, **options):
            is_ours = path.parent.name == "runs" and mode == "rb"
            return File(path) if is_ours else usual(path, mode, *rest, **options)

        monkeypatch.setattr(Path, "open", opened)


@pytest.mark.parametrize("kind", [errno.EIO, errno.ESTALE, MemoryError])
def test_a_failed_read_of_a_sound_run_is_no_damage(done, monkeypatch, kind):
    study, out = done
    (path,) = out.glob("runs/*")
    shutil.rmtree(out / "work")
    reads = 0
    while True:
        error = MemoryError() if kind is MemoryError else OSError(kind, os.strerror(kind))
        with monkeypatch.context() as patch:
            failing = FailingDisk(patch, error, reads)
            try:
                assert planned(study, out).damaged == []
                bundles.Reader(path.parent).read(bundles.Place(path.name, 0))
            except (OSError, MemoryError) as raised:
                assert raised is error  # noqa: PT017
        if failing.left >= 0:
            break
        assert path.name in str([error, *getattr(error, "__notes__", ()), f"{error}"])
        reads += 1
    assert reads > 4
    assert list(out.glob("runs/*")) == [path]


def test_bad_content_anywhere_in_a_run_file_is_damage(done):
    (path,) = done[1].glob("runs/*")
    data, labels, caught = path.read_bytes(), bundles.read_labels(path, reads_all=True), 0
    for place in range(0, len(data), 61):
        path.write_bytes(data[:place] + b"\xff" * 5 + data[place + 5 :])
        try:
            assert bundles.read_labels(path, reads_all=True) == labels
        except DamagedFileError:
            caught += 1
    assert caught > len(data) / 61 / 3
    path.write_bytes(data.replace(b"\x06serves", b"\x06served"))
    with pytest.raises(DamagedFileError):
        bundles.read_labels(path, reads_all=True)


@pytest.mark.parametrize(
    ("reactions", "words"),
    [
        ("X => ; X; X = 3; at (time > 1): X = v", "EventError"),
        ("=> X; (5 + v * 9 * X / (1 + X))^0.5; X => ; X", "LawError"),
    ],
)
def test_a_point_that_fails_gets_the_same_rows_with_and_without_a_folder(
    tmp_path, reactions, words
):
    study = study_of(reactions=f"{reactions}; v = 1", grid={"v": [1, -1]}, times=[2], replicas=50)
    with pytest.warns(UserWarning, match=f"`status` is failed at 1 of 2 points: .*{words}"):
        table = mesokin.simulate(study)
    assert list(table["status"] == "failed") == list(table["v"] == -1)
    carry_out(study, tmp_path)
    assert_same(table, table_of(tmp_path, "network"))


def test_a_jobs_fallback_to_a_plain_kernel_is_in_its_receipt(tmp_path, monkeypatch):
    def start(task, stored=None, usual=sampling.start):
        warnings.warn("no code", KernelWarning, stacklevel=1)
        warnings.warn("of no concern", RuntimeWarning, stacklevel=1)
        return usual(task, stored)

    monkeypatch.setattr(sampling, "start", start)
    with pytest.warns(RuntimeWarning):
        plan = carry_out(mesokin.load_study(write_study(tmp_path, **SWEEP)), tmp_path / "out")
    assert job_warnings(plan) == ["no code"]


@pytest.mark.system
def test_a_jobs_fallback_to_a_plain_kernel_reaches_the_user(tmp_path, monkeypatch):
    broken = "import sys; sys.modules['mesokin.ssa.codegen.emit'] = None"
    (tmp_path / "sitecustomize.py").write_text(broken)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    study, words = write_study(tmp_path, times=[1], replicas=100), "could not be generated"
    assert command("run", study, "--out", tmp_path / "out").count(words) == 1
    with pytest.warns(KernelWarning, match=words):
        mesokin.simulate(study, cores=2)


def test_a_full_disk_is_named_though_no_log_can_be_written(done, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    study, out = done
    monkeypatch.setattr(os, "fsync", fail)
    words = rf"{out}: No space left on device: the disk at /\S* is full"
    with pytest.raises(OSError, match=words):
        disk.check_room(out)
    shutil.rmtree(out / "work")
    with pytest.raises(OSError, match=words):
        mesokin.simulate(study, out=out)


@pytest.mark.system
@pytest.mark.parametrize("is_command", [False, True])
def test_a_job_that_cannot_write_says_why(tmp_path, is_command):
    study, out = write_study(tmp_path, **SWEEP), tmp_path / "out"
    call = f"import mesokin; mesokin.simulate({str(study)!r}, out={str(out)!r})"
    done = subprocess.run(
        [*MESOKIN, "run", study, "--out", out] if is_command else [sys.executable, "-c", call],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
        capture_output=True,
        text=True,
    )
    assert "File too large: a file is larger than `ulimit -f`" in done.stderr.splitlines()[-1]
    assert_same(mesokin.simulate(study, out=out), table_of(out))
