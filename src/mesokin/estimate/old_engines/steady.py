"""Steady-state runs of engines 1 and 2."""

from mesokin.estimate.run import Snapshot
from mesokin.estimate.steady.sampler import SteadyRun
from mesokin.network import Model


def resume(model: Model, run_id: str, shard: int, stored: Snapshot | None) -> SteadyRun:
    """As `SteadyRun`, from a snapshot of any engine."""
    return SteadyRun(model, run_id, shard, stored)


def stands(run: SteadyRun, stored: Snapshot) -> bool:
    """Whether an earlier engine's finished run is used as it is, now that `run` has ended."""
    return run.confirms(stored)
