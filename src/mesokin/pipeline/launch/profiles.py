"""Finding a profile, and reading from it and the flags where the jobs will run."""

from collections.abc import Sequence
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from mesokin.errors import StudyError, quoted
from mesokin.pipeline import bundle
from mesokin.pipeline.planning.packing import Slots, available_cores
from mesokin.pipeline.snakemake_internals import profile_file, read_profile

_CLUSTER_SLOTS = 100
_OUR_FLAGS = {"--configfile", "--configfiles", "--directory", "-d", "--snakefile", "-s"}
_LONG_FLAGS = {"-e": "--executor", "-j": "--jobs"}


class Execution(NamedTuple):
    slots: Slots
    executor: str
    submit_command: str
    """That of the cluster-generic executor."""


def find_profile(name: str, is_inherited: bool) -> Path:
    """Its file. For a name from SNAKEMAKE_PROFILE, the user's own profiles go before ours."""
    theirs = profile_file(name)
    ours = bundle.PROFILES / name / "config.yaml"
    if theirs and (is_inherited or theirs.is_relative_to(name) or not ours.is_file()):
        return theirs.absolute()
    if ours.is_file():
        return ours.resolve()
    source = "SNAKEMAKE_PROFILE" if is_inherited else "--profile"
    raise StudyError(
        f"{source}: there is no profile {quoted(name)}: give slurm, cluster, none, "
        "or a folder with a config.yaml"
    )


def _settings_of(profile: Path) -> dict[str, str]:
    """By flag."""
    return {f"--{key}": str(value) for key, value in read_profile(profile).items()}


def _count(word: str | None) -> int:
    return int(word) if word and word.isdecimal() else 0


def read_execution(profile: Path | None, cores: int | None, flags: Sequence[str]) -> Execution:
    words = [_LONG_FLAGS.get(word, word) for flag in flags for word in flag.split("=", 1)]
    for flag in _OUR_FLAGS.intersection(words):
        raise StudyError(
            f"{quoted(flag)} is set by mesokin run: give the study as STUDY and the folder as --out"
        )
    given, usual = dict(pairwise(words)), _settings_of(profile) if profile else {}
    settings = usual | given
    executor = settings.get("--executor", "local")
    if executor == "slurm" and find_spec("snakemake_executor_plugin_slurm") is None:
        raise StudyError(
            "--profile slurm needs the extra `slurm`: "
            "in a clone of mesokin run  pip install '.[slurm]'"
        )
    if executor != "local":
        slots = Slots(_count(settings.get("--jobs")) or _CLUSTER_SLOTS, on_cluster=True)
    else:
        width = cores or _count(given.get("--jobs")) or _count(usual.get("--cores"))
        if "--executor" not in given:
            # Else the profile counts a cluster's jobs.
            width = width or _count(usual.get("--jobs"))
        slots = Slots(width or available_cores(), on_cluster=False)
    return Execution(slots, executor, settings.get("--cluster-generic-submit-cmd", ""))
