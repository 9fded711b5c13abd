"""From a study and what its folder holds to the jobs that are left.

The files of runs and checkpoints are no Snakemake outputs, since it deletes those before a job and
after a failure. A simulation job's output is its receipt. Each job reads one order file, and an
order that has not changed keeps its time, so Snakemake redoes just what a change touches.
"""

import heapq
from collections.abc import Iterable

from mesokin.load import Study
from mesokin.pipeline.planning.damage import changed_outputs
from mesokin.pipeline.planning.inventory import Ledger
from mesokin.pipeline.planning.orders import Plan, code_digest
from mesokin.pipeline.planning.packing import Slots
from mesokin.pipeline.planning.parts import plan_tables
from mesokin.pipeline.planning.rereading import note_rereadings
from mesokin.pipeline.planning.runs import plan_simulations
from mesokin.pipeline.planning.tasks import simulations
from mesokin.pipeline.records import (
    Job,
    Panel,
    PlotJob,
    PlotOrder,
    ReportOrder,
    ValidateOrder,
)
from mesokin.store.layout import Layout, file_names
from mesokin.study.points import Point, Sweep
from mesokin.theory.master_equation import is_likely_to_fit


def _has_distribution(plan: Plan, sweep: Sweep) -> bool:
    """Judged on the sweep's few smallest points, since a figure's name is needed in advance."""
    if sweep.histograms or sweep.times is not None:
        return sweep.histograms

    def size(point: Point) -> tuple[int, float]:
        return len(point.names), plan.simulations[point.run].cost.largest_count

    smallest = heapq.nsmallest(4, sweep.points, key=size)
    return any(is_likely_to_fit(point.model, sweep.max_states) for point in smallest)


def _figures(plan: Plan, tables: dict[str, str]) -> Iterable[tuple[str, list[Panel]]]:
    """Each figure's name and panels."""
    chosen, sweeps = plan.study.settings.figures, plan.study.sweeps
    shown = {panel.sweep for panels in chosen.values() for panel in panels}
    own = [tables[sweep.name] for sweep in sweeps if sweep.name not in shown]
    names = file_names(chosen, taken=own)
    for name, panels in chosen.items():
        yield names[name], [Panel(table=tables[panel.sweep], kind=panel.kind) for panel in panels]
    for table in own:
        yield table, [Panel(table=table, kind="sweep")]
    added = {}
    for sweep in sweeps:
        table = tables[sweep.name]
        if _has_distribution(plan, sweep):
            added[f"{table}_distribution"] = Panel(table=table, kind="distribution")
        if sweep.sampled and sweep.trajectories:
            added[f"{table}_trajectories"] = Panel(table=table, kind="course")
    for wanted, name in file_names(added, taken=[*own, *names.values()]).items():
        yield name, [added[wanted]]


def _plan_figures(plan: Plan, tables: dict[str, str]) -> None:
    code = code_digest("figures", "tables")
    for name, panels in _figures(plan, tables):
        plan.jobs["plot"][name] = PlotJob(
            digest=plan.add_order("plot", name, PlotOrder(code=code, panels=panels)),
            tables=[panel["table"] for panel in panels],
        )


def _plan_validation(plan: Plan) -> None:
    order = ValidateOrder(tables=list(plan.jobs["aggregate"]))
    plan.jobs["validate"]["all"] = Job(digest=plan.add_order("validate", "all", order))


def _plan_report(plan: Plan) -> None:
    study_text, _ = plan.study.resolved()
    order = ReportOrder(
        code=code_digest("report"),
        study=study_text,
        figures={name: job["tables"] for name, job in plan.jobs["plot"].items()},
        warnings=plan.study.warnings,
    )
    plan.jobs["report"]["all"] = Job(digest=plan.add_order("report", "all", order))


def make_plan(study: Study, layout: Layout, slots: Slots, is_forced: bool = False) -> Plan:
    """Reads the folder, and writes nothing. A forced plan simulates every point again."""
    plan = Plan(study, layout, slots, simulations(study), warnings=list(study.warnings))
    tables = file_names(sweep.name for sweep in study.sweeps)
    ledger = None if is_forced else Ledger(layout)
    plan_tables(plan, tables, plan_simulations(plan, ledger))
    _plan_figures(plan, tables)
    _plan_validation(plan)
    _plan_report(plan)
    if ledger:
        note_rereadings(plan, ledger)
        plan.damaged += ledger.damaged
    plan.damaged += changed_outputs(plan)
    plan.warnings += [
        f"{path} is damaged or changed, and will be made again" for path in plan.damaged
    ]
    return plan
