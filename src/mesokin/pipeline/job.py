"""What every script does with its arguments."""

import sys
from collections.abc import Callable
from pathlib import Path

from mesokin.errors import StudyError
from mesokin.store.files import DamagedFileError
from mesokin.store.layout import Layout


def run_job(body: Callable[[Layout, str], None]) -> None:
    """The arguments are the output folder and the job's name."""
    root, name = sys.argv[1:]
    try:
        body(Layout(Path(root)), name)
    except DamagedFileError as error:
        sys.exit(f"error: {error}: delete it, and run again")
    except (StudyError, OSError) as error:
        sys.exit(f"error: {error}")
