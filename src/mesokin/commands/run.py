"""`mesokin run`: sorting its own arguments from Snakemake's."""

import os
import re
from contextlib import ExitStack
from pathlib import Path

from mesokin.errors import StudyError, located
from mesokin.pipeline import bundle
from mesokin.pipeline.launch.snakemake_process import waiting_snakemake
from mesokin.store.layout import Layout

_DRY_RUN = ("-n", "--dryrun")


def run_study(
    study: str | None, out: Path, threshold: str | None, cores: str, dry_run: bool,
    profile: str | None, account: str | None, partition: str | None, others: list[str],
) -> int:  # fmt: skip
    flags = list(others)
    if study and study.startswith("-"):
        # The parser took the first flag that it did not know for STUDY.
        flags.insert(0, study)
        study = next(
            (word for word in flags if word.endswith((".yaml", ".yml")) and Path(word).is_file()),
            None,
        )
        flags = [word for word in flags if word != study]
    dry_run |= any(flag in _DRY_RUN or re.fullmatch("-[Fkp]*n[Fkp]*", flag) for flag in flags)
    flags = [flag for flag in flags if flag not in _DRY_RUN]
    if "-c" in flags[:-1]:
        cores = flags.pop(flags.index("-c") + 1)
        flags.remove("-c")
    # Snakemake would look for it from the output folder, so it gets the profile as a flag.
    inherited = os.environ.pop("SNAKEMAKE_PROFILE", None)
    name = profile or inherited
    if name == "none":
        name = None
    for key, value in (("account", account), ("partition", partition)):
        if value:
            if not name:
                raise StudyError(
                    f"--{key}: belongs to a cluster: add --profile slurm or --profile cluster"
                )
            os.environ[f"MESOKIN_{key.upper()}"] = value
    # Threads in the linear algebra would change the last bits, and jobs are forks of this process.
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"))
    # A folder that is finished may need no Snakemake.
    is_likely_needed = dry_run or bool(flags) or not os.path.exists(Layout(out).work("passed.json"))
    with waiting_snakemake(is_likely_needed) as snakemake, ExitStack() as ending:
        from mesokin import limits, quantities
        from mesokin.load import read_with_threshold
        from mesokin.pipeline.launch.job_host import waiting_host
        from mesokin.pipeline.launch.profiles import find_profile, read_execution
        from mesokin.pipeline.launch.run import launch

        host = ending.enter_context(waiting_host(snakemake.scratch))
        with located("--cores"):
            count = None if cores == "all" else quantities.whole(cores, 1, limits.CORES)
        loaded = read_with_threshold(Path(study) if study else bundle.PAPER, threshold)
        file = find_profile(name, is_inherited=not profile) if name else None
        execution = read_execution(file, count, flags)
        if file:
            flags = ["--profile", str(file), *flags]
        return launch(snakemake, loaded, out, count, dry_run, flags, execution, host)
