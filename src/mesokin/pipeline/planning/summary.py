"""What a user wants to know before spending an allocation."""

import heapq
from collections import defaultdict

from mesokin.estimate.goals import DEFAULT_REPLICAS
from mesokin.pipeline.planning.orders import Plan

_COSTLIEST = 5


def duration(seconds: float) -> str:
    if seconds < 1:
        return f"{seconds:.1f} s"
    for limit, size, unit in ((100, 1, "s"), (6000, 60, "min"), (172_800, 3600, "h")):
        if seconds < limit:
            return f"{seconds / size:.2g} {unit}".replace("1e+02", "100")
    return f"{seconds / 86_400:,.0f} days"


def seconds_left(plan: Plan) -> dict[str, float]:
    """For each run that is not done."""
    left: dict[str, float] = defaultdict(float)
    for item in plan.pending:
        if not item.is_stored:
            left[item.task.run] += item.seconds
    return left


def headline(plan: Plan) -> str:
    left, sweeps = seconds_left(plan), plan.study.sweeps
    points = [point.run for sweep in sweeps for point in sweep.points]
    waiting = sum(run in left for run in points)
    skipped = sum(not plan.simulations[run].shards for run in points)
    without_run = {item.task.run for item in plan.pending if not item.has_run}
    extras = sum(run in left and run not in without_run for run in points)
    names = " or ".join(dict.fromkeys(name for sweep in sweeps for name in sweep.extras))
    jobs = len(plan.jobs["simulate"])
    total = sum(left.values())
    unchecked = len({item.task.run for item in plan.pending if item.is_unchecked})
    check = (
        f" Stored runs of an earlier engine to check: {unchecked:,}. "
        "Only those in doubt are simulated further."
    )
    return (
        f"{len(points):,} point{'s' * (len(points) != 1)} in {len(sweeps)} "
        f"sweep{'s' * (len(sweeps) != 1)}: "
        f"{len(points) - waiting - skipped:,} already done, "
        + f"{skipped:,} not simulated, "
        * bool(skipped)
        + f"{waiting:,} to simulate in {jobs:,} job{'s' * (jobs != 1)}. "
        f"Estimated cost: {total / 3600:.2g} core-hours ({duration(total)} on one core)."
        + f" Of those to simulate, {extras:,} lack only {names}." * bool(extras)
        + (check if unchecked else "")
    )


def describe_plan(plan: Plan) -> str:
    left, lines = seconds_left(plan), [headline(plan)]
    if left:
        lines.append("The costliest points:")
    for run in heapq.nlargest(_COSTLIEST, left, key=left.__getitem__):
        simulation = plan.simulations[run]
        shards = f" in {simulation.shards} shards" * (simulation.shards > 1)
        lines.append(
            f"  {duration(left[run]):>8}  {simulation.cost.events:7.1e} "
            f"events{shards}  {simulation.label}"
        )
    skipped = [each for each in plan.simulations.values() if not each.shards]
    lines += [f"{each.label}: {each.not_simulated}" for each in skipped[:_COSTLIEST]]
    if len(skipped) > _COSTLIEST:
        lines.append(f"And {len(skipped) - _COSTLIEST:,} more, whose rows will say the like.")
    waiting = [plan.simulations[run] for run in left]
    short = sum(each.cost.events >= each.goal.max_events for each in waiting)
    if short:
        lines.append(
            f"{short:,} of the points may run out of precision.max_events before they converge."
        )
    if unbounded := [each for each in waiting if each.goal.is_open]:
        most = sum(1e-9 * each.goal.max_events * each.cost.nanoseconds for each in unbounded)
        lines.append(
            f"With `replicas: auto`, the estimate is for {DEFAULT_REPLICAS:,} replicas. "
            "A row whose correction is about 0 can take all of precision.max_events: "
            f"{duration(most)} in all."
        )
    return "\n".join(lines)
