"""A sweep's table: one row for each point, time and species."""

import re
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
from mesokin.tables.gaps import RESOLUTION
from mesokin.tables.kinds import is_numerical, kind_of
from mesokin.tables.scales import PER_MOLECULE
from mesokin.tables.words import with_species_named
from mesokin.theory.contract import Question, Theory, column_of
from mesokin.theory.enzymes import verdict
from mesokin.theory.methods import annotations, theory_columns, working_columns

CRITICAL_SHARE = 0.05

# A point's loose values take ten times the memory of its rows, so only so many wait at once.
_BATCH = 500

_THEORY = [
    "conc_re", "conc_mqssa", "conc_emre", "conc_cme", "sd_lna", "sd_cme", "omega", "count_re",
    "correction_mqssa_percent", "correction_emre_percent", "critical_volume",
    "critical_volume_mqssa",
    "verdict", "failed_conditions", *verdict.CONDITIONS, "mqssa_gap_percent", "emre_doubtful",
    "conc_qssa", "conc_exact", "cme_error", "step_K_M", "step_copies", "conc_unit", "note",
]  # fmt: skip
"""These keep their order, and any other theory's columns follow."""
_UNITS = [PER_MOLECULE, "critical_compartment", "critical_compartment_volume"]
_WORKING = ["true omega", "share of volume", "conc_half_width", "doubts"]
"""Columns that are in no finished table."""
_ANSWER = ["conc_best", "conc_best_error", "best_method", "affected"]
_MEASURED = [
    "conc_ssa", "conc_ssa_se", "conc_ssa_low", "conc_ssa_high", "sd_ssa", "sd_ssa_se",
    "correction_ssa_percent", "events", "converged", "status", "checked_by",
]  # fmt: skip
_METHOD = [
    "conc_plain", "conc_plain_se", "reduced_total_se", "z_control", "z_flux", "z_noise",
    "replicas", "confidence", "run", "engine",
]  # fmt: skip
_TEXTS = [
    "sweep", "point", "topology", "species", "verdict", "failed_conditions", "conc_unit", "note",
    "status", "run", "critical_compartment",
]  # fmt: skip
_FLAGS = [*verdict.CONDITIONS, "emre_doubtful"]


def _values(simulated: bool) -> list[str]:
    """The columns between a row's keys and its answer."""
    theory = [*_THEORY, *(c for c in theory_columns() if c not in (*_THEORY, "step")), *_UNITS]
    return [*theory[:4], *_MEASURED, *theory[4:], *_METHOD] if simulated else theory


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
    columns |= annotations(Question(point.model, sweep.times, 0), theory, point.omega)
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


def _derive(table: pd.DataFrame, share: float) -> None:
    """The columns that compare the means with the rate equations'."""
    table["count_re"] = table["conc_re"] * table["omega"]
    # What a solver leaves of a count that is 0 is no base for a share.
    least = RESOLUTION * is_numerical(table)
    base = table["conc_re"].where(table["count_re"] > least)
    for name in _values(simulated=True):
        if level := re.fullmatch("correction_(.+)_percent", name):
            table[name] = 100 * (table[column_of(level[1])] / base - 1)
    shift = (table["conc_emre"] - table["conc_re"]).abs() * table["omega"]
    doubtful = shift > np.maximum(verdict.LARGEST_CORRECTION * table["count_re"].abs(), least)
    table["emre_doubtful"] = doubtful.astype("boolean").where(shift.notna() | ~is_numerical(table))
    table["conc_ssa_low"] = table["conc_ssa"] - table["conc_half_width"]
    table["conc_ssa_high"] = table["conc_ssa"] + table["conc_half_width"]

    volume = kind_of(table).volume(table)
    size = table["conc_re"].abs().where(table["count_re"].abs() > least)
    paper, emre = (
        volume * (table[name] - table["conc_re"]).abs() / (size * share)
        for name in ("conc_mqssa", "conc_emre")
    )
    table["critical_volume"], table["critical_volume_mqssa"] = emre.fillna(paper), paper
    table["critical_compartment"] = table["critical_compartment"].where(volume.notna())
    table["critical_compartment_volume"] = table["critical_volume"] * table["share of volume"]


def _reported(table: pd.DataFrame, sweep: Sweep) -> pd.DataFrame:
    """A row that failed a check stays, since it puts the point's other rows in doubt."""
    if sweep.observe is None and sweep.shows_start:
        return table
    is_kept = (table["time"] != 0) | sweep.shows_start
    if sweep.observe is not None:
        is_kept &= table["species"].isin(sweep.observe)
    return table[is_kept | (table["status"] == Status.FAILED_CHECK)].reset_index(drop=True)


def _keys(sweep: Sweep) -> list[str]:
    labels = dict.fromkeys(["topology", "N", "volume", "eta", *sweep.axes, *sweep.of_cases])
    return ["sweep", "point", *labels, "species", "step", "time"]


def number_types(table: pd.DataFrame) -> dict[str, str]:
    """Of the columns whose type follows from their values."""
    types = {}
    for name in ("N", "step"):
        whole = "Int64" if table[name].isna().any() else "int64"
        types[name] = "float64" if table[name].dropna().mod(1).any() else whole
    return types


def widest(types: Sequence[dict[str, str]]) -> dict[str, str]:
    """Those that hold the values of every part."""
    order = ("int64", "Int64", "float64").index
    return {name: max((each[name] for each in types), key=order) for name in types[0]}


def loose_table(
    sweep: Sweep, outcomes: Iterable[tuple[Theory, Result | None]], share: float = CRITICAL_SHARE
) -> pd.DataFrame:
    """Each point's own rows, unchecked and on the working scale. `outcomes` follow its points."""
    points = (
        _row_columns(sweep, p, *outcome) for p, outcome in zip(sweep.points, outcomes, strict=True)
    )
    batches = iter(lambda: list(islice(points, _BATCH)), [])
    times = sweep.table_times
    table = pd.concat([_stack(batch, times) for batch in batches], ignore_index=True)
    columns = [*_keys(sweep), *_values(simulated=True), *_WORKING, *working_columns()]
    table = table.reindex(columns=columns)
    _derive(table, share)
    # Under pandas 2, "str" would turn a missing value into text.
    types = {"str": pd.StringDtype(na_value=np.nan), "float": "float"}
    kinds = {name: types[kind] for name, kind in sweep.of_cases.items() if name != "topology"}
    kinds |= {"volume": "float", "eta": "float", "cme_error": "float"}
    table[_TEXTS] = table[_TEXTS].astype(object).fillna("").astype("str")
    return table.astype(kinds | dict.fromkeys(_FLAGS, "boolean") | number_types(table))


def finished(
    sweep: Sweep, table: pd.DataFrame, simulated: bool, share: float = CRITICAL_SHARE,
    tests: int | None = None,
) -> pd.DataFrame:  # fmt: skip
    """From a loose table, which it changes. `tests` are the whole sweep's scores."""
    if simulated:
        mark_checks(table, tests)
    best.add_answer(table, share)
    table["omega"] = table["omega"].where(table[PER_MOLECULE].isna(), table["true omega"])
    table["count_re"] = table["conc_re"] * table["omega"]
    columns = [*_keys(sweep), *_values(simulated), *_ANSWER]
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
    """`outcomes` follow `sweep.points`. `share` is the error that counts."""
    return finished(sweep, loose_table(sweep, outcomes, share), simulated, share)


def completed(table: pd.DataFrame) -> pd.DataFrame:
    """With the columns, empty, that a prediction or an earlier release lacks or a CSV file lost."""
    table = table.reset_index(drop=True)
    wanted = ["step", "time", "volume", *_values(simulated=True), *_ANSWER]
    table = table.reindex(columns=list(dict.fromkeys([*table.columns, *wanted])))
    texts = table.columns.intersection([*_TEXTS, "best_method"])
    table[texts] = table[texts].astype(object).fillna("").astype("str")
    return table
