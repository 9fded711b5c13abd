"""Warnings that users must see, though they arise in a job. They travel in its receipt."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from mesokin.pipeline.planning.orders import Plan
from mesokin.pipeline.records import Receipt
from mesokin.ssa import KernelWarning
from mesokin.store.files import DamagedFileError, read_json


@contextmanager
def noting_warnings(receipt: Receipt) -> Iterator[None]:
    """They still reach the job's log."""
    show = warnings.showwarning

    def note(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
        if issubclass(category, KernelWarning) and str(message) not in receipt["warnings"]:
            receipt["warnings"].append(str(message))
        show(message, category, *rest, **more)

    with warnings.catch_warnings():
        warnings.showwarning = note
        yield


def job_warnings(plan: Plan) -> list[str]:
    """Each text once, of the plan's jobs that have ended."""
    texts: list[str] = []
    for name in plan.jobs["simulate"]:
        with suppress(FileNotFoundError, DamagedFileError):
            texts += read_json(plan.layout.receipt(name), Receipt)["warnings"]
    return [*dict.fromkeys(texts)]
