"""The aggregate job: pool each point's run files into a sweep's table."""

from typing import Any

from mesokin.estimate.run import Result, Status
from mesokin.pipeline import compute
from mesokin.pipeline.simulate import load_snapshot
from mesokin.store.files import DamagedFileError, read_json
from mesokin.store.layout import Layout
from mesokin.store.tables import write_csv, write_parquet
from mesokin.store.theory import stored_theory
from mesokin.study.points import Point, Sweep
from mesokin.tables.rows import sweep_table
from mesokin.theory.summary import Theory

_SHOWN_DISTRIBUTIONS = 6


def _outcome(layout: Layout, sweep: Sweep, point: Point, shards: int) -> tuple[Theory, Result]:
    tasks = [f"{point.run}-{shard}" for shard in range(shards)]
    notes = [read_json(layout.failure(t))["message"] for t in tasks if layout.failure(t).exists()]
    if not notes:
        try:
            snapshots = [load_snapshot(layout.run(task)) for task in tasks]
        except (DamagedFileError, FileNotFoundError) as error:
            notes = [f"{error}: the next run makes it again."]
        else:
            theory = stored_theory(
                layout.theory(point.run), point.model, sweep.times, sweep.max_states
            )
            return theory, compute.pool(point.model, sweep.times, snapshots, sweep.goal)
    return Theory(notes=notes[:1]), Result(Status.FAILED)


def aggregate(layout: Layout, name: str) -> None:
    order = read_json(layout.order("aggregate", name))
    sweep = Sweep.from_json(order["sweep"])
    solved: list[Point] = []

    def outcome(point: Point, shards: int) -> tuple[Theory, Result]:
        theory, result = _outcome(layout, sweep, point, shards)
        solved.extend([point] * bool(theory.distributions))
        for note in theory.notes:
            print(f"point {point.id}: {note}")
        return theory, result

    table = sweep_table(sweep, map(outcome, sweep.points, order["shards"]), simulated=True)
    # A few of the master equation's distributions, spread over the sweep, go with the table.
    last = min(len(solved), _SHOWN_DISTRIBUTIONS) - 1
    distributions = {
        point.id: stored_theory(
            layout.theory(point.run), point.model, None, sweep.max_states
        ).distributions
        for point in (solved[round(i * (len(solved) - 1) / max(last, 1))] for i in range(last + 1))
    }
    header: dict[str, Any] = {"sweep": sweep.name, "axes": sweep.axes, "units": sweep.units}
    header |= {"seed": order["seed"], "goal": vars(sweep.goal), "distributions": distributions}
    write_parquet(layout.table(name), table, header)
    write_csv(layout.table(name, "csv"), table)
    print(f"{len(sweep.points):,} points, {len(table):,} rows")
