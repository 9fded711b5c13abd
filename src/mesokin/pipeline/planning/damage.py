"""The derived files that were cut or changed since a job wrote them."""

from pathlib import Path

from mesokin.pipeline.planning.orders import Plan
from mesokin.store.checksums import is_as_written


def changed_outputs(plan: Plan) -> list[Path]:
    """One without a checksum is older than its order, and so is made again in any case."""
    layout, sweeps = plan.layout, plan.jobs["aggregate"]
    paths = [layout.table(name, suffix) for name in sweeps for suffix in ("parquet", "csv")]
    paths += [layout.collected(kind, name) for name in sweeps for kind in sweeps[name]["extras"]]
    paths += map(layout.part, plan.jobs["pool"])
    paths += [layout.figure(name, kind) for name in plan.jobs["plot"] for kind in ("png", "pdf")]
    paths += [layout.validation, layout.findings, layout.report]
    return [path for path in paths if is_as_written(layout, path) is False]
