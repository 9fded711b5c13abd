"""Locks that the system lifts when their process dies, however it dies."""

import errno
import fcntl
import os
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

from mesokin.errors import StudyError
from mesokin.store.layout import Layout

_JOBS, _SECONDS_TO_SAVE = ".jobs.lock", 3


def _open(layout: Layout, name: str) -> int:
    layout.root.mkdir(parents=True, exist_ok=True)
    return os.open(layout.root / name, os.O_RDWR | os.O_CREAT, 0o666)


def _try_lock(descriptor: int, byte: int) -> bool:
    try:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, byte)
    except OSError as error:
        # Some cluster file systems have no locks. Writes are atomic, so going on is safe.
        return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True


def in_use(layout: Layout, place: str = "") -> StudyError:
    mend = "wait for it, or choose another folder"
    return StudyError(f"{layout.root}: another run is using this folder{place}: {mend}")


def claim_folder(layout: Layout) -> int:
    """Refuse if another run is alive in the folder. The claim lasts until the file is closed."""
    descriptor = _open(layout, ".run.lock")
    if not _try_lock(descriptor, 0):
        os.close(descriptor)
        raise in_use(layout)
    return descriptor


def _byte_of(task: str) -> int:
    return zlib.crc32(task.encode()) >> 1


@contextmanager
def free_tasks(layout: Layout, tasks: Iterable[str]) -> Iterator[set[str]]:
    """Lock those that no other job is at. Waiting for the rest could leave two jobs stuck."""
    descriptor = _open(layout, ".tasks.lock")
    try:
        yield {task for task in tasks if _try_lock(descriptor, _byte_of(task))}
    finally:
        os.close(descriptor)


@contextmanager
def task_lock(layout: Layout, task: str, check_stop: Callable[[], None]) -> Iterator[None]:
    """Wait for any job of an earlier run that is still at this task, so that no two work on it."""
    descriptor = _open(layout, ".tasks.lock")
    try:
        while not _try_lock(descriptor, _byte_of(task)):
            check_stop()
            time.sleep(0.1)
        yield
    finally:
        os.close(descriptor)


@contextmanager
def job_lock(layout: Layout) -> Iterator[None]:
    """Shows that a job may hold work that is not yet on disk."""
    descriptor = _open(layout, _JOBS)
    try:
        with suppress(OSError):
            fcntl.lockf(descriptor, fcntl.LOCK_SH)
        yield
    finally:
        os.close(descriptor)


def wait_for_jobs(layout: Layout) -> None:
    """Those of a run that was just killed are saving. A live run's are not waited out."""
    with suppress(OSError), (layout.root / _JOBS).open("r+") as file:
        end = time.monotonic() + _SECONDS_TO_SAVE
        while not _try_lock(file.fileno(), 0) and time.monotonic() < end:
            time.sleep(0.05)
