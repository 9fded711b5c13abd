"""What a run found, as the validate job stores it for the report and the command."""

from typing import NotRequired, TypedDict

from mesokin.store.headers import DrawnStep


class Diagram(TypedDict):
    """A pathway at one point of a sweep. The last three lists are by substrate."""

    place: str
    steps: list[DrawnStep]
    products: NotRequired[list[str]]
    """By step, what its table calls the product. Empty if it names none."""
    partners: NotRequired[list[str]]
    held: NotRequired[list[str]]
    knocked_out: NotRequired[list[str]]
    inputs: NotRequired[list[int]]
    escaping: NotRequired[list[int]]
    """As in `study.points.Arrows`."""
    substrates: list[str]
    corrections: list[str]
    affected: list[str]


class SweepFindings(TypedDict):
    name: str
    table: str
    """The stem of its files in tables/."""
    points: int
    events: int
    is_pathway: NotRequired[bool]
    diagram: NotRequired[Diagram | None]
    findings: list[str]
    excerpt: dict[str, object]
    unfinished: dict[str, object]
    """Each has the fields of a `tables.excerpt.Excerpt`."""


class Origin(TypedDict):
    seed: int
    engine_version: int
    packages: dict[str, str]
    cpu: str


class Findings(TypedDict):
    sweeps: list[SweepFindings]
    checks: NotRequired[list[str]]
    """A folder of an earlier release has none."""
    problems: list[str]
    """Any of these fails the run."""
    provenance: Origin
