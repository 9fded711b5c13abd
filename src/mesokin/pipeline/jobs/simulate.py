"""The simulate job: take a pack of tasks to their goals, saving on the way."""

import traceback
from collections.abc import Mapping
from contextlib import nullcontext

from mesokin.estimate import ENGINE_VERSION
from mesokin.pipeline.failures import failure_note, is_fatal
from mesokin.pipeline.job_storage import JobStorage
from mesokin.pipeline.job_warnings import noting_warnings
from mesokin.pipeline.planning.inventory import signature
from mesokin.pipeline.records import Claim, Receipt, SimulateOrder
from mesokin.pipeline.task_batches import TaskBatch, batches
from mesokin.store.bundle_writer import Key
from mesokin.store.bundles import Place
from mesokin.store.checksums import note_checksums
from mesokin.store.files import json_text, read_json, write_if_changed
from mesokin.store.layout import Layout
from mesokin.store.locks import job_lock, task_lock

Wanted = dict[Key, Place | None]
"""A task's rows, with None for those that this job has made."""


def _do(storage: JobStorage, batch: TaskBatch, receipt: Receipt, wanted: dict[str, Wanted]) -> None:
    """Fills in the receipt, but for the places, which are known only when the file is closed."""
    storage.stopper.check()
    batch.finish_short()
    unreported = []
    for task, work in batch.works.items():
        storage.stopper.check()
        runs_on = not work.finished or bool(task.requests)
        lock = task_lock(storage.layout, task.name, storage.stopper.check)
        try:
            with lock if runs_on else nullcontext():
                work.do(batch.theory_of)
        except Exception as error:
            if is_fatal(error):
                raise
            traceback.print_exc()
            receipt["failures"][task.name] = failure_note(task.name, error)
        else:
            wanted[task.name] = {(task.run, task.shard, k): p for k, p in work.places.items()}
            receipt["claims"][task.name] = Claim(
                goal=task.goal.to_json(),
                shards=task.shards,
                reached=work.reached,
                engine=work.engine,
                places={},
            )
        if runs_on:
            storage.report(task.name)
        else:
            unreported.append(task.name)
        if storage.is_due():
            storage.save()
    if unreported:
        storage.report("\n".join(unreported))


def _close(storage: JobStorage, receipt: Receipt, wanted: Mapping[str, Wanted]) -> None:
    latest = storage.writer.close()
    for task, rows in wanted.items():
        receipt["claims"][task]["places"] = {
            key[2]: place or latest[key] for key, place in rows.items()
        }
    files = {file for claim in receipt["claims"].values() for file, _ in claim["places"].values()}
    receipt["files"] = {file: signature(storage.layout.runs / file) for file in sorted(files)}


def simulate_pack(layout: Layout, name: str) -> None:
    """A task that fails is noted for aggregation to report, and stops no other."""
    order = read_json(layout.order("simulate", name), SimulateOrder)
    receipt = Receipt(engine=ENGINE_VERSION, files={}, claims={}, failures={}, warnings=[])
    with job_lock(layout), noting_warnings(receipt):
        storage = JobStorage(layout, name, order)
        wanted: dict[str, Wanted] = {}
        try:
            for batch in batches(storage):
                _do(storage, batch, receipt, wanted)
        finally:
            storage.save()
        _close(storage, receipt, wanted)
        write_if_changed(layout.receipt(name), json_text(receipt))
        note_checksums(layout, layout.receipt(name))
