"""What to tell a user when the system refuses to read or write."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_PASSING = (errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.ENOMEM)
_PROBE_BYTES = 2**16


class FullDiskError(OSError, RuntimeError):
    """Callers catch a failed job as a RuntimeError, and a failed write as an OSError."""

    def __init__(self, number: int, folder: Path) -> None:
        super().__init__(number, _full(number, folder))

    def __str__(self) -> str:
        return str(self.strerror)


def _full(number: int, path: Path) -> str:
    place = next(p for p in (path.absolute(), *path.absolute().parents) if p.is_dir()).resolve()
    disk = next(p for p in (place, *place.parents) if os.path.ismount(p))
    if number == errno.EFBIG:
        fault = f"a file is larger than `ulimit -f` or the disk at {disk} allows: raise the limit"
    elif number == errno.EDQUOT:
        fault = f"your quota on the disk at {disk} is used up: make room"
    else:
        free = shutil.disk_usage(disk).free / 1e6
        fault = f"the disk at {disk} is full, with {free:,.1f} MB left: make room"
    return f"{path}: {os.strerror(number)}: {fault}, or choose another folder"


def explained(error: OSError) -> str:
    """With the file and the mend."""
    if isinstance(error, FullDiskError):
        return str(error)
    if error.errno in FULL and error.filename:
        return _full(error.errno, Path(error.filename))
    place = f"{error.filename}: " if error.filename else ""
    mend = "check the path, its permissions and the free space"
    return f"{place}{error.strerror or error}: {'try again' if error.errno in _PASSING else mend}"


@contextmanager
def named_if_full(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in FULL:
            raise FullDiskError(error.errno, folder) from None
        raise


def check_room(folder: Path) -> None:
    """For after a failure, since on a full disk no log can say why."""
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(os.urandom(_PROBE_BYTES))
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        if error.errno in FULL:
            raise FullDiskError(error.errno, folder) from None
