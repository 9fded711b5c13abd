"""No job outlives its run, and no run starts beside another's jobs.

A folder's jobs bear a name made from its path, so even a job whose id was never heard is found.
While any may be in the queue, a record in the folder says where, and which process watches them.
"""

import base64
import hashlib
import json
import os
import pwd
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from mesokin.errors import StudyError
from mesokin.pipeline.launch.scheduler import (
    STOP_SIGNALS,
    Queue,
    SchedulerError,
    Variables,
    destination,
)
from mesokin.store.layout import Layout
from mesokin.store.locks import in_use

_BEAT_SECONDS, _SILENCE_SECONDS = 2, 15


class _Record(NamedTuple):
    scheduler: str
    name: str
    user: str
    inode: int
    """The folder's. It goes along with a folder that is moved, and not with a copy."""
    host: str
    pid: int
    started: str | None
    destination: Variables | None = None
    """The next run may be given another. Earlier releases noted none."""


def job_name(layout: Layout) -> str:
    """15 characters, the most that older PBS takes."""
    digest = hashlib.sha256(os.fsencode(layout.root.resolve())).digest()
    return "mesokin" + base64.b32encode(digest[:5]).decode()


def _record_path(layout: Layout) -> Path:
    return layout.root / ".jobs.json"


def _start_time(pid: int) -> str | None:
    """It tells a live process from a later one with the same id."""
    with suppress(OSError):
        state, *fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        return None if state == "Z" else fields[18]
    return None


def _last_beat(path: Path) -> int | None:
    # Opening makes NFS ask its server.
    with suppress(FileNotFoundError), path.open("rb") as file:
        return os.fstat(file.fileno()).st_mtime_ns
    return None


def _is_watched(record: _Record, path: Path) -> bool:
    """Locks would tell, but some file systems have none, or none that other hosts see."""
    if record.host == os.uname().nodename and record.started:
        return _start_time(record.pid) == record.started
    print(f"Checking that the run on {record.host} has ended.", file=sys.stderr, flush=True)
    # Two hosts' clocks may differ, so wait for a change.
    beat, began = _last_beat(path), time.monotonic()
    while time.monotonic() - began < _SILENCE_SECONDS:
        time.sleep(0.2)
        if _last_beat(path) != beat:
            return True
    return False


def _clear(queue: Queue, whose: str) -> None:
    if jobs := queue.jobs():
        # The terminal may have been closed.
        with suppress(OSError):
            count = f"{len(jobs)} job{'s' * (len(jobs) > 1)}"
            print(f"Cancelling {count} of {whose}.", file=sys.stderr, flush=True)
        queue.empty(jobs)


def stop_earlier_jobs(layout: Layout) -> bool:
    """Call this with the folder claimed. True if jobs may have changed it since it was read."""
    path = _record_path(layout)
    try:
        record = _Record(**json.loads(path.read_bytes()))
    except FileNotFoundError:
        return False
    except (ValueError, TypeError):
        # It is written before any job is submitted, so its writer left none.
        path.unlink()
        return False
    is_copy = record.name != job_name(layout) and record.inode != layout.root.stat().st_ino
    if not is_copy:
        if _is_watched(record, path):
            raise in_use(layout, f", as process {record.pid} on {record.host}")
        queue = Queue(record.scheduler, record.name, record.user, record.destination or {})
        try:
            _clear(queue, "an earlier run")
        except SchedulerError as error:
            raise StudyError(
                f"{layout.root}: an earlier run's jobs may still write here, and {error}: try "
                f"again, or delete {path} if no job named {record.name} can still run"
            ) from None
    path.unlink(missing_ok=True)
    return not is_copy


@contextmanager
def _undisturbed() -> Iterator[None]:
    # A handler, since commands would inherit SIG_IGN.
    handlers = {number: signal.signal(number, lambda *_: None) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _beat(path: Path, has_ended: threading.Event) -> None:
    while not has_ended.wait(_BEAT_SECONDS):
        with suppress(OSError):
            os.utime(path)


def _write_record(layout: Layout, queue: Queue) -> None:
    pid, inode, host = os.getpid(), layout.root.stat().st_ino, os.uname().nodename
    watcher = (host, pid, _start_time(pid))
    record = _Record(queue.scheduler, queue.name, queue.user, inode, *watcher, queue.destination)
    try:
        with _record_path(layout).open("x") as file:
            json.dump(record._asdict(), file)
            file.flush()
            os.fsync(file.fileno())
    except FileExistsError:
        raise in_use(layout) from None


@contextmanager
def watched_queue(layout: Layout, scheduler: str) -> Iterator[dict[str, str]]:
    """Yields the variables that Snakemake must submit with. It must have stopped by the end."""
    queue = Queue(scheduler, job_name(layout), pwd.getpwuid(os.geteuid()).pw_name, destination())
    path, has_ended = _record_path(layout), threading.Event()
    _write_record(layout, queue)
    threading.Thread(target=_beat, args=(path, has_ended), daemon=True).start()
    try:
        # A folder that was deleted took its record along, and its jobs would write to this one.
        _clear(queue, "an earlier run")
    except SchedulerError as error:
        has_ended.set()
        path.unlink()
        raise StudyError(f"{error}: try again, or run without a profile") from None
    # The Slurm executor's job steps hold a Snakemake, which outlives no other signal than this.
    warning = {"SBATCH_SIGNAL": os.environ.get("SBATCH_SIGNAL", "TERM@60")}
    try:
        yield queue.variables | warning
    finally:
        with _undisturbed():
            try:
                _clear(queue, "this run")
                path.unlink(missing_ok=True)
            except SchedulerError as error:
                print(
                    f"warning: {error}. The next run cancels any job named {queue.name}.",
                    file=sys.stderr,
                )
            has_ended.set()
