"""A study: every sweep expanded and every point checked, before anything runs."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

from mesokin import limits
from mesokin.errors import StudyError, located, quoted, suggestion
from mesokin.estimate.goals import DEFAULT_REPLICAS, LEAST_CONTROLLED, Goal
from mesokin.formats.doubts import in_order
from mesokin.formats.model_files import known_suffix
from mesokin.formats.text import decode, read_bytes
from mesokin.study import document, keys, schema
from mesokin.study.expand import Expander, model_keys
from mesokin.study.observe import check_reporting
from mesokin.study.points import CASE, Point, Sweep, describe
from mesokin.study.sources import Context, Recipe
from mesokin.theory import mqssa

_MOST_WARNINGS = 12
"""For each sweep."""
_MOST_SUMMARISED = 12


@dataclass(eq=False)
class Study:
    """A validated study. Make one with `load_study` or `build_network`."""

    origin: str
    """The file's path, for messages."""
    settings: schema.StudyFile
    sweeps: list[Sweep]
    warnings: list[str]
    files: dict[str, bytes]
    recipes: dict[tuple[str, str], Recipe]
    """By sweep and point."""
    log: list[str] = field(default_factory=list)
    """Every rounding and choice, of which `warnings` has the first few of each sweep."""

    def __repr__(self) -> str:
        sweeps = self.sweeps[:_MOST_SUMMARISED]
        lines = [f"Study of {_counted(len(self.sweeps), 'sweep')}, with seed {self.settings.seed}"]
        lines += [f"  {quoted(sweep.name)[1:-1]}: {_summary(sweep)}" for sweep in sweeps]
        lines += [f"  and {len(self.sweeps) - len(sweeps):,} more"] * (sweeps != self.sweeps)
        if self.warnings:
            lines.append(f"  {_counted(len(self.warnings), 'warning')}, in .warnings")
        return "\n".join(lines)

    @property
    def exports(self) -> dict[tuple[str, str], Callable[[], str]]:
        """By sweep and point, what writes the point as SBML."""
        return {
            (sweep, point): partial(recipe.source.export, recipe.values, point)
            for (sweep, point), recipe in self.recipes.items()
        }

    def resolved(self) -> tuple[str, dict[str, bytes]]:
        """The study with every default written out, and copies of its files by relative path."""
        stored = {}

        def home(name: str) -> str:
            path = f"inputs/{hashlib.sha256(self.files[name]).hexdigest()[:16]}{_suffix(name)}"
            stored[path] = self.files[name]
            return path

        rehome = cache(home)
        content = self.settings.model_dump(exclude_none=True)
        for sweep, written in zip(self.sweeps, content["sweeps"].values(), strict=True):
            written["precision"] = {
                key: getattr(sweep.goal, key) for key in schema.Precision.model_fields
            }
            for key in keys.FILES:
                if key in written["grid"]:
                    written["grid"][key] = [rehome(name) for name in written["grid"][key]]
                for values in (written["network"], *written.get("cases", ())):
                    if values.get(key) in self.files and key not in written["grid"]:
                        values[key] = rehome(values[key])
                    else:
                        values.pop(key, None)
        return document.dump(content), stored


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _summary(sweep: Sweep) -> str:
    shown = [quoted(axis)[1:-1] for axis in sweep.axes[:6]] + ["..."] * (len(sweep.axes) > 6)
    kind = "steady state"
    if sweep.times is not None:
        kind = f"time course at {_counted(len(sweep.times) - (not sweep.shows_start), 'time')}"
    most = max(len(sweep.reported(point)) for point in sweep.points)
    parts = [
        _counted(len(sweep.points), "point") + f" over {', '.join(shown)}" * bool(shown),
        kind,
        f"{most:,} species reported",
    ]
    return "; ".join(parts + sweep.extras)


def _suffix(name: str) -> str:
    """Of a file's stored copy, which must be read as the same format."""
    suffix = Path(name).suffix.lower()
    if suffix in (".csv", ".tsv", ".xlsx"):
        return suffix
    return known_suffix(name) or ".txt"


def _few(warnings: list[str]) -> list[str]:
    more = len(warnings) - _MOST_WARNINGS
    if more <= 0:
        return warnings
    rest = f"and {more} more, which `mesokin run` lists in logs/study.log"
    return [*warnings[:_MOST_WARNINGS], rest]


def _check_size(points: int, rows: int) -> None:
    if points > limits.POINTS or rows > limits.ROWS:
        raise StudyError(
            f"sweeps: make over {limits.POINTS:,} points or {limits.ROWS:,} table rows: "
            "thin the grids, lower N, or split the study"
        )


def _goal(settings: schema.StudyFile, sweep: schema.Sweep) -> Goal:
    precision = settings.precision.model_dump()
    if sweep.precision:
        precision |= sweep.precision.model_dump(exclude_unset=True)
    if sweep.replicas == "auto":
        return Goal(**precision, replicas=LEAST_CONTROLLED, is_open=True).as_meant()
    replicas = (sweep.replicas or DEFAULT_REPLICAS) if sweep.times else 0
    return Goal(**precision, replicas=replicas).as_meant()


def _expand(study: Study, expander: Expander, rows: int) -> int:
    """Add one sweep to the study, and its table's rows to `rows`."""
    settings, source, design = study.settings, expander.source, expander.design
    points: dict[tuple[str, object], Point] = {}
    first_with_id: dict[str, Point] = {}
    of_cases = design.of_cases
    for point, recipe in expander.points():
        # Two cases may be one process, and each keeps its rows.
        key = (point.id, point.labels[CASE] if expander.sweep.cases else None)
        if key in points:
            if point.labels != points[key].labels and not design.sampled:
                place = describe({axis: point.labels[axis] for axis in design.axes})
                source.warnings.append(f"the point{place} repeats an earlier one, and is left out")
            continue
        points[key] = point
        twin = first_with_id.setdefault(point.id, point)
        if any(twin.labels[column] != point.labels[column] for column in of_cases):
            names = " and ".join(quoted(each.labels[CASE]) for each in (twin, point))
            source.warnings.append(
                f"the cases {names} have other values but are one process: look for a key such as "
                "K_M[NAME] that overrides them, or for rounding"
            )
        study.recipes[expander.name, point.id] = recipe
        rows += point.model.n_observed * expander.n_times
        _check_size(0, rows)
    if design.sampled and (repeats := design.size - len(points)):
        source.warnings.insert(
            0,
            f"sample: {repeats:,} of {design.size:,} points repeat earlier ones and are left out, "
            "so each share is of the distinct points",
        )
    sweep = Sweep(
        name=expander.name,
        points=list(points.values()),
        axes=design.axes,
        goal=_goal(settings, expander.sweep),
        times=expander.times(),
        time_scale=source.time_scale(),
        units=source.units(),
        max_states=settings.master_equation.max_states,
        of_cases=of_cases,
        sampled=design.sampled,
        shows_start=expander.output is None or expander.output.shows_start,
        observe=expander.sweep.observe,
        histograms=bool(expander.sweep.histograms),
        trajectories=expander.sweep.trajectories or 0,
    )
    check_reporting(expander.place, sweep)
    study.sweeps.append(sweep)
    warnings = list(dict.fromkeys(source.warnings))
    shown = _few(in_order(warnings))
    study.warnings += [f"{study.origin}: {expander.place}: {text}" for text in shown]
    study.log += [f"{expander.place}: {text}" for text in warnings]
    return rows


def _check_kinds(study: Study) -> None:
    """The paper's figures are of its formula."""
    sweeps = {sweep.name: sweep for sweep in study.sweeps}
    for name, panels in study.settings.figures.items():
        for panel in panels:
            points = sweeps[panel.sweep].points if panel.kind != "sweep" else []
            if not all(any(point.model.methods([mqssa.METHOD])) for point in points):
                raise StudyError(
                    f"figures.{quoted(name)[1:-1]}: the kind {panel.kind} is for a plain line of "
                    "steps: remove `kind`"
                )


def _check_figures(settings: schema.StudyFile) -> None:
    for name, panels in settings.figures.items():
        for panel in panels:
            place = f"figures.{quoted(name)[1:-1]}"
            sweep = settings.sweeps.get(panel.sweep)
            if sweep is None:
                mend = suggestion(panel.sweep, settings.sweeps)
                raise StudyError(f"{place}: there is no sweep {quoted(panel.sweep)}: {mend}")
            if panel.kind != "sweep" and (sweep.times or model_keys(sweep, [])):
                raise StudyError(
                    f"{place}: the kind {panel.kind} is for steady pathways: remove `kind`"
                )
            if panel.kind != "sweep" and (sweep.observe or sweep.sample or sweep.cases):
                raise StudyError(
                    f"{place}: the kind {panel.kind} is for a grid with all its substrates: "
                    "remove `kind`, or `observe`, `sample` and `cases`"
                )


def study_from(content: Any, context: Context, origin: str) -> Study:
    """`content` is as `document.parse` gives it."""
    with located(origin):
        settings = schema.validate(content)
        _check_figures(settings)
        expanders: list[Expander] = []
        points = rows = 0
        for name, sweep in settings.sweeps.items():
            expander = Expander(name, sweep, context, settings.seed)
            expanders.append(expander)
            points += expander.design.size
            rows += expander.least_rows()
            _check_size(points, rows)
        study = Study(origin, settings, sweeps=[], warnings=[], files=context.files, recipes={})
        rows = 0
        for expander in expanders:
            rows = _expand(study, expander, rows)
        _check_kinds(study)
        return study


def read_study(path: Path, overrides: Mapping[str, Any] | None = None) -> Study:
    warnings: list[str] = []
    with located(str(path)):
        content = document.parse(decode(read_bytes(path), warnings))
    if overrides and isinstance(content, dict):
        content |= document.from_python(overrides)
    study = study_from(content, Context(path.parent), str(path))
    study.warnings += [f"{path} {warning}" for warning in warnings]
    return study
