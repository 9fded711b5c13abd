"""Listing and cancelling a folder's jobs, through the scripts of the `cluster` profile."""

import os
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from signal import SIGHUP, SIGINT, SIGKILL, SIGTERM

from mesokin.errors import StudyError
from mesokin.pipeline import bundle

_ANSWER_SECONDS, _IDS_A_CALL = 60, 1000
# By default Slurm kills a cancelled job within 30 s, and Grid Engine within 60 s.
_LEAVING_SECONDS = 90
_STARTS = 5
STOP_SIGNALS = (SIGINT, SIGTERM, SIGHUP)
_DESTINATION = (
    "MESOKIN_PARTITION", "MESOKIN_SUBMIT_FLAGS", "PBS_DEFAULT", "PBS_SERVER", "SGE_CELL",
    "SLURM_CLUSTERS",
)  # fmt: skip
"""The variables that can send jobs to another server or cluster."""

Variables = Mapping[str, str | None]
"""None for one that is not set."""


class SchedulerError(StudyError):
    """The scheduler does not answer, or does not let go of a job."""


def destination() -> Variables:
    return {name: os.environ.get(name) for name in _DESTINATION}


def _run(script: str, arguments: Sequence[str], variables: Variables) -> tuple[int, str, str]:
    wanted = {**os.environ, **variables}
    with subprocess.Popen(
        ["bash", bundle.PROFILES / "cluster" / script, *arguments],
        env={name: value for name, value in wanted.items() if value is not None},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        errors="replace",
        # Out of reach of the terminal's Ctrl-C.
        start_new_session=True,
    ) as process:
        try:
            output, errors = process.communicate(timeout=_ANSWER_SECONDS)
        except subprocess.TimeoutExpired:
            raise SchedulerError(f"no answer in {_ANSWER_SECONDS} s") from None
        finally:
            if process.returncode is None:
                os.killpg(process.pid, SIGKILL)
    return process.returncode, output, errors


def _call(script: str, arguments: Sequence[str], variables: Variables) -> str:
    # Ctrl-C can still end a script in the moment before it has a session of its own.
    for _ in range(_STARTS):
        status, output, errors = _run(script, arguments, variables)
        if -status not in STOP_SIGNALS:
            break
    if status:
        raise SchedulerError(" ".join(errors.removeprefix("error: ").split()) or "no answer")
    return output


def scheduler_of(executor: str, submit_command: str) -> str | None:
    """None where the jobs are submitted by others' means, so that they cannot bear our name."""
    if executor == "slurm":
        return "slurm"
    ours = (f"{folder}/cluster/submit.sh" for folder in ("$MESOKIN_PROFILES", bundle.PROFILES))
    if executor == "cluster-generic" and any(script in submit_command for script in ours):
        return _call("which.sh", [], {}).strip()
    return None


@dataclass(frozen=True)
class Queue:
    """One user's jobs of one name."""

    scheduler: str
    name: str
    user: str
    destination: Variables

    @property
    def variables(self) -> dict[str, str]:
        return {"MESOKIN_SCHEDULER": self.scheduler, "MESOKIN_JOB_NAME": self.name}

    def _call(self, script: str, arguments: Sequence[str]) -> str:
        return _call(script, arguments, {**self.destination, **self.variables})

    def jobs(self) -> list[str]:
        try:
            listing = self._call("queue.sh", [self.user, self.name])
        except SchedulerError as error:
            raise SchedulerError(f"{self.scheduler} does not list its jobs ({error})") from None
        return [line.split()[0] for line in listing.splitlines()]

    def empty(self, jobs: list[str]) -> None:
        """Cancel these jobs, and any that come late, and wait until all have left."""
        began, pause = time.monotonic(), 0.5
        cancelled: set[str] = set()
        while jobs:
            if time.monotonic() - began > _LEAVING_SECONDS:
                raise SchedulerError(f"{self.scheduler} still has job {', '.join(jobs[:5])}")
            # Only once, since a second request can cut short the time to save.
            due = [job for job in jobs if job not in cancelled]
            for first in range(0, len(due), _IDS_A_CALL):
                batch = due[first : first + _IDS_A_CALL]
                # One job that has just ended fails the call. The next listing shows what is left.
                with suppress(SchedulerError):
                    self._call("cancel.sh", batch)
                    cancelled.update(batch)
            time.sleep(pause)
            pause = min(1.5 * pause, 5)
            jobs = self.jobs()


def slurm_lacks_accounting() -> bool:
    """Snakemake would then ask `sacct` for ever whether a job has ended."""
    try:
        asked = subprocess.run(["sacct", "-nX"], capture_output=True, timeout=20)
    except FileNotFoundError:
        return True
    except subprocess.TimeoutExpired:
        return False
    return b"accounting storage is disabled" in asked.stderr
