"""A sweep's table: one row for each point, time and species."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mesokin.estimate.run import Result, Status
from mesokin.network import Floats
from mesokin.study.points import Point, Sweep
from mesokin.tables import best
from mesokin.tables.about import About, described
from mesokin.tables.checks import mark_checks
from mesokin.tables.columns import ANSWER, all_columns, key_columns, value_columns, with_types
from mesokin.tables.corrections import add_corrections
from mesokin.tables.scales import PER_MOLECULE
from mesokin.tables.words import with_species_named
from mesokin.theory.contract import Question, Theory, column_of
from mesokin.theory.enzymes import verdict
from mesokin.theory.methods import annotations

CRITICAL_SHARE = 0.05
"""The relative error of the rate equations from which a mean counts as affected."""

# A point's separate values take ten times the memory of its rows, so only so many wait at once.
_BATCH = 500


def _concentrations(counts: dict[str, Floats], omega: float | Floats) -> dict[str, Floats]:
    return {column_of(level): values / omega for level, values in counts.items()}


def _notes(theory: Theory, result: Result, names: Sequence[str]) -> str | NDArray[np.object_]:
    """The run's note, with its species named, and then the theory's."""

    def whole(note: str) -> str:
        return " ".join(filter(None, [with_species_named(note, names), *theory.notes]))

    if isinstance(result.note, str):
        return whole(result.note)
    codes, notes = pd.factorize(np.where(pd.isna(result.note), "", result.note).ravel())
    return np.array([*map(whole, notes)], dtype=object)[codes].reshape(result.note.shape)


def _unit_columns(sweep: Sweep, point: Point) -> dict[str, object]:
    if (units := point.units) is None:
        return {"conc_unit": sweep.units.get("conc", "")}
    is_observable = np.arange(len(units.names)) >= len(point.model.observed)
    columns: dict[str, object] = {
        "conc_unit": np.array(units.names, dtype=object),
        "true omega": np.array(units.molecules, dtype=float),
        PER_MOLECULE: np.where(is_observable, 1 / point.omega, np.nan),
    }
    if units.compartments:
        columns["critical_compartment"] = np.array(units.compartments, dtype=object)
        columns["share of volume"] = np.array(units.shares)
    return columns


def _row_columns(
    sweep: Sweep, point: Point, theory: Theory, result: Result | None
) -> dict[str, object]:
    """Values that broadcast to (times, species), or single ones for the whole point."""
    columns: dict[str, object] = {"sweep": sweep.name, "point": point.id, **point.labels}
    columns |= {"species": np.array(point.names, dtype=object), "omega": point.omega * np.ones(1)}
    columns |= _concentrations(theory.levels, point.omega)
    columns |= {"cme_error": theory.cme_error, "note": " ".join(theory.notes)}
    columns |= _unit_columns(sweep, point)
    columns |= annotations(Question(point.model, sweep.times), theory, point.omega)
    if result:
        columns |= _concentrations(result.counts, point.omega) | result.scores
        columns |= {
            "events": result.events,
            "converged": result.converged,
            "status": result.status.value,
            "note": _notes(theory, result, point.names),
            "replicas": result.replicas,
            "confidence": sweep.goal.confidence,
            "run": "" if result.status == Status.NOT_SIMULATED else point.run_of(result.engine),
            "engine": result.engine,
        }
    return columns


def _stack(points: Iterable[dict[str, object]], times: Floats) -> pd.DataFrame:
    """One table, from each point's `_row_columns`."""
    sizes: list[int] = []
    singles: list[dict[str, object]] = []
    arrays: dict[str, list[tuple[int, NDArray[np.generic]]]] = defaultdict(list)
    for index, columns in enumerate(points):
        singles.append({})
        for name, value in columns.items():
            if isinstance(value, np.ndarray):
                arrays[name].append((index, value))
            else:
                singles[index][name] = value
        _, species = arrays["species"][index]
        sizes.append(len(times) * len(species))
    point_of_row = np.repeat(np.arange(len(sizes)), sizes)
    table = pd.DataFrame(singles).take(point_of_row).reset_index(drop=True)
    ends, filled = np.cumsum(sizes), {}
    for name, parts in arrays.items():
        _, first = parts[0]
        filled[name] = np.full(len(table), np.nan, float if first.dtype.kind in "fi" else object)
        if name in table:  # Other points gave one value for all their rows.
            filled[name][:] = table.pop(name)
        for index, values in parts:
            rows = filled[name][ends[index] - sizes[index] : ends[index]]
            rows.reshape(len(times), -1)[:] = values
    rows_at_a_time = np.repeat(sizes, len(times)) // len(times)
    filled["time"] = np.repeat(np.tile(times, len(sizes)), rows_at_a_time)
    return pd.concat([table, pd.DataFrame(filled)], axis=1)


def _reported(table: pd.DataFrame, sweep: Sweep) -> pd.DataFrame:
    """The rows that were asked for, and any that failed a check and so put them in doubt."""
    if sweep.observe is None and sweep.shows_start:
        return table
    is_kept = (table["time"] != 0) | sweep.shows_start
    if sweep.observe is not None:
        is_kept &= table["species"].isin(sweep.observe)
    return table[is_kept | (table["status"] == Status.FAILED_CHECK)].reset_index(drop=True)


def unchecked_table(
    sweep: Sweep, outcomes: Iterable[tuple[Theory, Result | None]], share: float = CRITICAL_SHARE
) -> pd.DataFrame:
    """Each point's own rows, unchecked and on the working scale. `outcomes` follow its points."""
    points = (
        _row_columns(sweep, p, *outcome) for p, outcome in zip(sweep.points, outcomes, strict=True)
    )
    batches = iter(lambda: list(islice(points, _BATCH)), [])
    times = sweep.table_times
    table = pd.concat([_stack(batch, times) for batch in batches], ignore_index=True)
    table = table.reindex(columns=all_columns(sweep))
    add_corrections(table, share)
    return with_types(table, sweep)


def finished(
    sweep: Sweep, table: pd.DataFrame, simulated: bool, share: float = CRITICAL_SHARE,
    tests: int | None = None,
) -> pd.DataFrame:  # fmt: skip
    """Check an `unchecked_table`, which is changed, and add its answers.

    `tests` is the number of scores in the whole sweep, if this is a part of it.
    """
    if simulated:
        mark_checks(table, tests)
    best.add_answer(table, share)
    table["omega"] = table["omega"].where(table[PER_MOLECULE].isna(), table["true omega"])
    table["count_re"] = table["conc_re"] * table["omega"]
    columns = [*key_columns(sweep), *value_columns(simulated), *ANSWER]
    design = (sweep.axes, dict(sweep.sampled), sweep.units)
    has_k1 = bool(table[verdict.K1_GIVEN].any())
    about = About(*design, sweep.observe is not None, sweep.observables(), has_k1)
    return described(_reported(table, sweep)[columns], {sweep.name: about})


def sweep_table(
    sweep: Sweep,
    outcomes: Iterable[tuple[Theory, Result | None]],
    simulated: bool,
    share: float = CRITICAL_SHARE,
) -> pd.DataFrame:
    """`outcomes` follow `sweep.points`. `share` is as `CRITICAL_SHARE`."""
    return finished(sweep, unchecked_table(sweep, outcomes, share), simulated, share)
