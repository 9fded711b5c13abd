"""What every script does around its one call."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NoReturn

import mesokin.pipeline.stopper  # noqa: F401  It notes the parent, which may die during the imports.
from mesokin.errors import StudyError
from mesokin.store import disk
from mesokin.store.files import DamagedFileError, set_aside
from mesokin.store.layout import Layout


def _fail(message: object, status: int = 1) -> NoReturn:
    for stream, text in ((sys.stdout, ""), (sys.stderr, f"error: {message}\n")):
        with suppress(OSError):
            print(text, end="", file=stream, flush=True)
    os._exit(status)


@contextmanager
def job() -> Iterator[tuple[Layout, str]]:
    """Yields the script's arguments, the output folder and the job's name, and ends the process.

    A short job spends a fifth of its time collecting garbage during imports and tearing them down
    again, so scripts import inside this block, and it leaves without the teardown.
    """
    gc.set_threshold(200_000)
    root, name = sys.argv[1:]
    try:
        yield Layout(Path(root)), name
        sys.stdout.flush()
    except DamagedFileError as error:
        set_aside(error.path)
        _fail(f"{error}, and was set aside: the same command makes it again")
    except StudyError as error:
        _fail(error)
    except MemoryError as error:
        _fail(" ".join(["out of memory", *getattr(error, "__notes__", ())]))
    except OSError as error:
        # On a full disk the log stays empty, so the status is the error's number.
        _fail(disk.explained(error), error.errno if error.errno in disk.FULL else 1)
    os._exit(0)
