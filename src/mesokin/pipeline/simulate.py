"""The simulate job: take a pack of tasks to their goals, saving on the way."""

import errno
import os
import signal
import time
import traceback
from pathlib import Path
from typing import Any

from mesokin.estimate.run import Snapshot
from mesokin.pipeline import compute
from mesokin.pipeline.ledger import signature
from mesokin.pipeline.tasks import Task
from mesokin.store.files import DamagedFileError, json_text, read_json, write_if_changed
from mesokin.store.layout import Layout
from mesokin.store.locks import task_lock
from mesokin.store.runs import load_snapshot, save_snapshot
from mesokin.store.theory import stored_theory

# These would strike the next task too. The job fails, and a retry may fare better.
_FATAL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO)


class _Stopper:
    """Turns a signal, or the death of the process that started the job, into an orderly stop."""

    def __init__(self) -> None:
        self._signalled, self._parent = False, os.getppid()
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._note)

    def _note(self, *_: Any) -> None:
        self._signalled = True

    def is_due(self) -> bool:
        return self._signalled or os.getppid() != self._parent

    def check(self) -> None:
        if self.is_due():
            raise SystemExit("Stopped on request. The next run goes on from here.")


def _stored(path: Path) -> Snapshot | None:
    try:
        return load_snapshot(path) if path.exists() else None
    except DamagedFileError as error:
        print(f"{error}, and is made again")
        return None


def _events(snapshot: Snapshot | None) -> int:
    return -1 if snapshot is None else int(snapshot.numbers["events"])


def _simulate(
    layout: Layout, task: Task, order: dict[str, Any], stopper: _Stopper
) -> dict[str, Any]:
    """Returns the task's line in the receipt."""
    path, checkpoint = layout.run(task.name), layout.checkpoint(task.name)
    finished = _stored(path)
    latest = max(finished, _stored(checkpoint), key=_events)
    if latest is not finished:
        print(f"{task.name}: resumes from its checkpoint at {_events(latest):,} events", flush=True)
    run, goal = compute.start(task, latest), task.goal.share(task.shard, task.shards)
    header = task.to_json() | {"seed": order["seed"], "resumed_at_events": max(_events(latest), 0)}
    began = saved = time.monotonic()

    changed = latest is None or latest is not finished
    while run.advance(goal):
        changed = True
        if stopper.is_due() or time.monotonic() - saved >= order["checkpoint_seconds"]:
            save_snapshot(checkpoint, run.snapshot(), header)
            stopper.check()
            saved = time.monotonic()
    reached, seconds = run.reached(goal), time.monotonic() - began
    if changed:
        save_snapshot(path, run.snapshot(), header | {"reached": reached, "seconds": seconds})
    checkpoint.unlink(missing_ok=True)
    print(
        f"{task.name}: {'simulated' if changed else 'was stored'}, "
        f"{_events(run.snapshot()):,} events, {seconds:.2f} s",
        flush=True,
    )
    if task.shard == 0:
        question = (task.model, task.times, task.max_states, order["seed"])
        for note in stored_theory(layout.theory(task.run), *question).notes:
            print(f"{task.name}: {note}")
    return {"goal": vars(task.goal), "shards": task.shards, "reached": reached, **signature(path)}


def simulate_pack(layout: Layout, name: str) -> None:
    """A task that fails is noted for aggregation to report, and stops no other."""
    order, stopper, runs = read_json(layout.order("simulate", name)), _Stopper(), {}
    for task in map(Task.from_json, order["tasks"]):
        stopper.check()
        try:
            with task_lock(layout, task.name, stopper.check):
                runs[task.name] = _simulate(layout, task, order, stopper)
            layout.failure(task.name).unlink(missing_ok=True)
        except Exception as error:
            if isinstance(error, MemoryError) or getattr(error, "errno", None) in _FATAL:
                raise
            traceback.print_exc()
            message = f"{task.name} failed ({type(error).__name__}: {error})."
            write_if_changed(layout.failure(task.name), json_text({"message": message}))
        with layout.progress.open("a") as progress:
            progress.write(f"{task.name}\n")
    write_if_changed(layout.receipt(name), json_text({"runs": runs}))
