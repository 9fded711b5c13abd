"""A point whose simulation raises an error gets the status `failed`, and stops no other."""

import errno

from mesokin.estimate.run import Result, Status
from mesokin.store import disk
from mesokin.theory.contract import Theory

_FATAL = (*disk.FULL, errno.EROFS, errno.EIO, errno.ESTALE, errno.ENOMEM)


def is_fatal(error: Exception) -> bool:
    """These would strike the next point too, and a retry may fare better."""
    return isinstance(error, MemoryError) or getattr(error, "errno", None) in _FATAL


def failure_note(task: str, error: Exception) -> str:
    return f"{task} failed ({type(error).__name__}: {error})."


def failed(note: str) -> tuple[Theory, Result]:
    return Theory(notes=[note]), Result(Status.FAILED)
