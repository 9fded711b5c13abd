"""Plain `snakemake` looks after a folder's jobs as `mesokin run` does."""

import atexit
import os
from contextlib import ExitStack

from mesokin.pipeline.launch.folder_jobs import job_name, watched_queue
from mesokin.pipeline.launch.scheduler import scheduler_of
from mesokin.pipeline.snakemake_internals import Invocation
from mesokin.store.layout import Layout


def watch_jobs(invocation: Invocation, layout: Layout) -> None:
    """Call this while the DAG is built: the executor is chosen by then, and has named no job."""
    scheduler = scheduler_of(invocation.executor(), invocation.submit_command())
    if scheduler is None or invocation.submits_at_once():
        return
    # If a workflow imports mesokin twice, the first name stands.
    if not invocation.name_jobs(job_name(layout)):
        return
    stack = ExitStack()
    os.environ.update(stack.enter_context(watched_queue(layout, scheduler)))
    # By then the threads that submit have ended, even after a second Ctrl-C.
    atexit.register(stack.close)
