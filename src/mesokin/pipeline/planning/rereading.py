"""The points that are simulated again because this mesokin reads their study in another way.

A run is named for its model, so a mended reader simply misses the wrong run. To say so, the study
that the folder last ran is read again, and held against the runs that it was given then.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from mesokin.errors import StudyError, quoted
from mesokin.estimate import ENGINE_VERSION
from mesokin.load import Study, read_study, with_assumed_binding
from mesokin.pipeline.planning.inventory import Inventory
from mesokin.pipeline.planning.orders import Plan, reader_code
from mesokin.pipeline.records import PlanFile, PoolOrder
from mesokin.store import parquet
from mesokin.store.bundles import RUN, Reader
from mesokin.store.files import DamagedFileError, read_json
from mesokin.store.layout import Layout, file_names
from mesokin.study.points import Point, Sweep, describe, run_stem, times_record

_UNREADABLE = (FileNotFoundError, DamagedFileError, StudyError, KeyError, TypeError, ValueError)
"""What the folder says of its past is a courtesy, and must block no run."""
_PARTS = {
    "initial counts": {"initial"},
    "rate laws, events or observables": {"laws"},
    "constants": {
        "rates", "inflow", "burst", "k_cat", "michaelis", "k_off", "product_affinity", "copies",
    },
    "species": {"observed", "n_species"},
}  # fmt: skip
"""The keys of a model's record. Any other is of its reactions."""

Row = tuple[Mapping[str, object], str]
"""A point's labels, and its content or its run. `run_stem` takes either."""


def _last_plan(layout: Layout) -> PlanFile | None:
    with suppress(*_UNREADABLE):
        return read_json(layout.plan, PlanFile)
    return None


def _last_study(plan: Plan) -> Study | None:
    with suppress(*_UNREADABLE):
        is_same = plan.layout.study.read_bytes() == plan.study.resolved()[0].encode()
        return plan.study if is_same else with_assumed_binding(read_study(plan.layout.study))
    return None


def _last_rows(layout: Layout, last: PlanFile | None, table: str, axes: list[str]) -> list[Row]:
    """From the orders, which were saved with the study. Without those, from its table."""
    with suppress(*_UNREADABLE):
        parts = last["planned"]["aggregate"][table]["parts"] if last else []
        orders = (read_json(layout.order("pool", name), PoolOrder) for name in parts)
        points = (point for order in orders for point in order["sweep"]["points"])
        if rows := [(labels, content) for _, content, _, labels, *_ in points]:
            return [*rows]
    with suppress(*_UNREADABLE), parquet.opened(layout.table(table)) as file:
        columns = [*axes, "run"]
        distinct = file.read(columns).group_by(columns, use_threads=False).aggregate([])
        return [(row, row["run"]) for row in distinct.to_pylist()]
    return []


def _renamed(plan: Plan, last: PlanFile | None) -> Iterator[tuple[Sweep, Point, str]]:
    """Each point of the folder's last study whose run had another name, with that name."""
    sweeps = study.sweeps if (study := _last_study(plan)) else []
    tables = file_names(sweep.name for sweep in sweeps)
    for sweep in sweeps:
        rows = _last_rows(plan.layout, last, tables[sweep.name], sweep.axes)
        earlier = {tuple(map(labels.get, sweep.axes)): name for labels, name in rows}
        for point in sweep.points:
            name = earlier.get(tuple(map(point.labels.get, sweep.axes)))
            if name and run_stem(name, ENGINE_VERSION) != point.run:
                yield sweep, point, name


def _differences(header: Any, sweep: Sweep, point: Point) -> str:
    old, new = header["model"], point.model.described()
    keys = {key for key in {*old, *new} if _plain(old.get(key)) != _plain(new.get(key))}
    parts = [words for words, own in _PARTS.items() if keys & own]
    parts += ["reactions"] * bool(keys.difference(*_PARTS.values()))
    parts += ["times"] * (header["times"] != times_record(sweep.times))
    return "; ".join(parts) or "reactions or constants"


def _plain(value: Any) -> Any:
    """Less the names that laws carry for messages."""
    return {k: v for k, v in value.items() if k != "names"} if isinstance(value, dict) else value


def note_rereadings(plan: Plan, inventory: Inventory) -> None:
    """Adds a warning for each sweep that has such points, and a line of the log for each point."""
    unstored = {item.task.run for item in plan.pending if not item.has_run}
    last = _last_plan(plan.layout) if unstored else None
    if not unstored or (last and last.get("reader_code") == reader_code()):
        return
    reader, reasons = Reader(plan.layout.runs, sets_aside=False), defaultdict(list)
    for sweep, point, name in _renamed(plan, last):
        if point.run not in unstored or not (entries := inventory.entries(name, 0)):
            continue
        with suppress(*_UNREADABLE):
            header = reader.read(entries[0].places[RUN])[1]
            why, now = _differences(header, sweep, point), plan.simulations[point.run]
            reasons[now.sweep.name].append(why)
            place = describe({axis: point.labels[axis] for axis in sweep.axes})
            plan.simulated_again.append(
                f"{quoted(sweep.name)[1:-1]}{place}: run {point.run} replaces {header['run']}, "
                f"which an earlier reading of the same input gave (it differs in: {why})"
            )
    for name, whys in reasons.items():
        from mesokin.tables.words import count  # It imports pandas.

        parts = "; ".join(dict.fromkeys(part for why in whys for part in why.split("; ")))
        plan.warnings.append(
            f"{plan.study.origin}: sweeps.{quoted(name)[1:-1]}: {count(len(whys), 'point')} will "
            "be simulated again: this mesokin reads the same input as another model than the "
            f"stored runs have (it differs in: {parts}). Those stay in runs/, unused, and "
            f"{plan.layout.log('simulated_again')} lists them"
        )
