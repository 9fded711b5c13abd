"""`mesokin run`: plan a study, then let Snakemake run the workflow in the output folder."""

import contextlib
import ctypes
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import platformdirs

from mesokin.errors import StudyError, quoted
from mesokin.pipeline import bundle
from mesokin.pipeline.conclude import conclusion
from mesokin.pipeline.packing import Slots
from mesokin.pipeline.plan import Plan, make_plan
from mesokin.pipeline.progress import follow
from mesokin.pipeline.summary import describe_plan, headline
from mesokin.store.files import json_text, read_json
from mesokin.store.layout import Layout
from mesokin.store.locks import claim_folder
from mesokin.study.load import Study

_CLUSTER_SLOTS = 100
_PR_SET_PDEATHSIG = 1
# With these Snakemake prints or writes something else, and runs no job.
_INSPECTING = re.compile(
    r"--(report|lint|dag|rulegraph|filegraph|summary|detailed-summary|list|unlock|help).*"
)


def _die_with_parent() -> None:
    """Else a Snakemake that outlives `kill -9` would share the folder with the next one."""
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _environment(scratch: str) -> dict[str, str]:
    environment = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    try:
        cache = platformdirs.user_cache_dir("snakemake", ensure_exists=True)
        tempfile.TemporaryFile(dir=cache).close()
    except OSError:
        environment["XDG_CACHE_HOME"] = scratch
    return os.environ | environment


def profile_flags(profile: str) -> list[str]:
    """One of our profiles by name, or a user's own by path or by Snakemake's name for it."""
    if profile == "slurm":
        from importlib.util import find_spec

        if find_spec("snakemake_executor_plugin_slurm") is None:
            raise StudyError(
                "--profile slurm needs the extra `slurm`: "
                "in a clone of mesokin run  pip install '.[slurm]'"
            )
    for path in (
        Path(profile) / "config.yaml",
        bundle.PROFILES / profile / "config.yaml",
        Path(profile),
    ):
        if path.exists():
            return [
                "--profile",
                str(Path(profile).resolve() if path == Path(profile) else path.parent.resolve()),
            ]
    return ["--profile", profile]


def _slots(cores: int | None, flags: Sequence[str]) -> Slots:
    words = [word for flag in flags for word in flag.split("=", 1)]
    following = dict(pairwise(words))
    for flag in set(words) & {
        "--configfile",
        "--configfiles",
        "--directory",
        "-d",
        "--snakefile",
        "-s",
    }:
        raise StudyError(
            f"{quoted(flag)} is set by mesokin run: give the study as STUDY and the folder as --out"
        )
    executor = following.get(
        "--executor", following.get("-e", "remote" if "--profile" in words else "local")
    )
    jobs = following.get("--jobs", following.get("-j", ""))
    if executor != "local":
        return Slots(int(jobs) if jobs.isdigit() and int(jobs) else _CLUSTER_SLOTS, True)
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return Slots(cores or (int(jobs) if jobs.isdigit() else 0) or available or 1, False)


def _command(plan_file: Path, slots: Slots, cores: int | None, flags: Sequence[str]) -> list[str]:
    command = [sys.executable, "-m", "snakemake", "--configfile", str(plan_file)]
    command += ["--snakefile", str(bundle.ROOT / "Snakefile")]
    if not slots.on_cluster or cores:
        command += ["--local-cores" if slots.on_cluster else "--cores", str(cores or slots.width)]
    return [*command, "--workflow-profile", str(bundle.PROFILES / "default"), *flags]


def _wait(process: subprocess.Popen[bytes], plan: Plan) -> int:
    def has_ended(seconds: float) -> bool:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(seconds)
        return process.returncode is not None

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        follow(plan, has_ended)
    except KeyboardInterrupt:
        # A terminal's Ctrl-C has reached Snakemake too; a signal to us alone has not.
        if not has_ended(0.5):
            process.send_signal(signal.SIGINT)
        has_ended(30 if plan.slots.on_cluster else 3)
        print("Stopped. The same command goes on from here.", file=sys.stderr)
        return 130
    return process.returncode


def _explain_failure(layout: Layout, began: float) -> None:
    log = layout.log("snakemake")
    failed = [
        p
        for p in log.parent.glob("*/*.log")
        if p.stat().st_mtime >= began and b"rror" in p.read_bytes()
    ]
    for path in failed[:3] or [log]:
        lines = path.read_text(errors="replace").strip().splitlines()
        print(
            f"{path} ends:",
            *(f"  {line}" for line in lines[-(3 if failed else 15) :]),
            sep="\n",
            file=sys.stderr,
        )
    print(
        f"error: the workflow failed: see {log}. The same command goes on from what is done.",
        file=sys.stderr,
    )


def _execute(plan: Plan, command: list[str], environment: dict[str, str]) -> int:
    layout, began = plan.layout, time.time()
    print(headline(plan), flush=True)
    layout.log("snakemake").parent.mkdir(exist_ok=True)
    with layout.log("snakemake").open("wb") as log:
        options = {
            "stdin": subprocess.DEVNULL,
            "stdout": log,
            "stderr": log,
            "preexec_fn": _die_with_parent,
        }
        status = _wait(subprocess.Popen(command, cwd=layout.root, env=environment, **options), plan)  # type: ignore[call-overload]
    verdict = layout.log("conclude")
    if layout.findings.exists() and (
        status == 0 or (verdict.exists() and verdict.stat().st_mtime >= began)
    ):
        findings = read_json(layout.findings)
        print(conclusion(layout, findings), flush=True)
        for problem in findings["problems"]:
            print(f"error: {problem}", file=sys.stderr)
    elif status not in (0, 130):
        _explain_failure(layout, began)
    return status


def launch(study: Study, out: Path, cores: int | None, dry_run: bool, flags: Sequence[str]) -> int:
    """Returns the exit status."""
    if out.exists() and not out.is_dir():
        raise StudyError(f"--out {out}: is a file: name a folder")
    layout, slots = Layout(out), _slots(cores, flags)
    plan = make_plan(study, layout, slots)
    for warning in plan.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    with tempfile.TemporaryDirectory() as scratch:
        environment = _environment(scratch)
        if dry_run:
            print(describe_plan(plan), flush=True)
            plan_file = Path(scratch, "plan.json")
            plan_file.write_text(json_text({"planned": plan.jobs}))
            command = _command(
                plan_file,
                slots,
                cores,
                ["--dry-run", "--quiet", "rules", "host", "--nocolor", *flags],
            )
            return subprocess.call(command, cwd=out if out.is_dir() else scratch, env=environment)
        claim = claim_folder(layout)
        try:
            plan.save()
            command = _command(layout.plan.relative_to(out), slots, cores, flags)
            if any(map(_INSPECTING.fullmatch, flags)):
                return subprocess.call(command, cwd=out, env=environment)
            return _execute(plan, command, environment)
        finally:
            os.close(claim)
