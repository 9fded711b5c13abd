"""The pool job: the rows of one part of a sweep, before the checks that need the whole."""

from collections.abc import Iterator

import pandas as pd

from mesokin import limits
from mesokin.analyses.choice import main_of
from mesokin.estimate.run import Result
from mesokin.pipeline.parts import Part
from mesokin.store.checksums import note_checksums
from mesokin.store.headers import Distribution, DrawnPathway, PartHeader
from mesokin.store.layout import Layout
from mesokin.store.tables import pieces, write_part
from mesokin.study.points import Point, Sweep, spread_over
from mesokin.tables import rows
from mesokin.tables.checks import count_scores
from mesokin.tables.columns import number_types
from mesokin.theory.contract import Theory


def _drawn_pathway(sweep: Sweep, loose: pd.DataFrame) -> tuple[DrawnPathway | None, float]:
    """At the most affected point, with the size of its correction."""
    has_enzymes = any(point.enzymes for point in sweep.points)
    if sweep.observe or not (has_enzymes and main_of(sweep.times).draws_pathways):
        return None, -1
    table = rows.finished(sweep, loose.copy(), simulated=True)
    sizes = (table["conc_best"].fillna(table["conc_emre"]) / table["conc_re"] - 1).abs().fillna(-1)
    worst = table["point"].iloc[sizes.argmax()]
    point = next(point for point in sweep.points if point.id == worst)
    if not point.enzymes or float(point.labels["N"] or 0) > limits.DRAWN_STEPS:
        return None, float(sizes.max())
    if isinstance(point.products, dict):
        return DrawnPathway(point=point.id, **point.products), float(sizes.max())
    steps = [
        (s.substrate, s.product, point.enzymes[s.enzyme], s.is_reversible, s.inhibitor)
        for s in point.model.steps()
    ]
    return DrawnPathway(point=point.id, steps=steps, products=list(point.products)), float(
        sizes.max()
    )


def _distributions(part: Part, solved: list[int]) -> dict[str, list[Distribution]]:
    """The master equation's, at the few points that a figure shows."""
    sweep = part.sweep

    def reported(point: Point, every: list[Distribution]) -> list[Distribution]:
        return [every[row] for row in sweep.reported(point) if row < len(every)]

    if part.order["shown"]:
        shown = [index for index in solved if sweep.points[index].id in part.order["shown"]]
    else:
        shown = spread_over(solved) if main_of(sweep.times).draws_distributions else []
    pairs = zip((sweep.points[index] for index in shown), part.outcomes(shown), strict=True)
    return {point.id: reported(point, theory.distributions) for point, (theory, _) in pairs}


def pooled(layout: Layout, name: str) -> tuple[pd.DataFrame, PartHeader]:
    part = Part(layout, name)
    points, solved = part.sweep.points, list[int]()

    def outcomes() -> Iterator[tuple[Theory, Result]]:
        for index, (theory, result) in enumerate(part.outcomes(range(len(points)))):
            solved.extend([index] * bool(theory.distributions))
            for note in theory.notes:
                print(f"point {points[index].id}: {note}")
            yield theory, result

    loose = rows.unchecked_table(part.sweep, outcomes())
    pathway, size = _drawn_pathway(part.sweep, loose)
    return loose, PartHeader(
        scores=sum(map(count_scores, pieces(loose))),
        number_types=number_types(loose),
        distributions=_distributions(part, solved),
        pathway=pathway,
        largest_correction=size,
    )


def pool(layout: Layout, name: str) -> None:
    loose, header = pooled(layout, name)
    write_part(layout.part(name), loose, header)
    note_checksums(layout, layout.part(name))
    print(f"{len(loose):,} rows")
