"""What a sweep found, in plain words. Each sentence follows from the sweep's table."""

from collections.abc import Mapping, Sequence

import pandas as pd

from mesokin.tables.about import About
from mesokin.tables.effect import Effect, Leaders, leaders
from mesokin.tables.kinds import kind_of
from mesokin.tables.parts import Part, Parts
from mesokin.tables.sample import sample_findings
from mesokin.tables.shortfalls import notes, shortfalls, tally
from mesokin.tables.verdicts import headline, not_counted, point_verdicts


class Survey:
    """Keeps what the findings need of each part."""

    def __init__(self, about: About) -> None:
        self._about, self._share = about, about.threshold
        self._points: list[pd.DataFrame] = []
        self._tallies: list[pd.DataFrame] = []
        self._of_kind: list[tuple[pd.DataFrame, pd.DataFrame]] = []
        self._leaders: list[Leaders] = []

    def add(self, part: Part) -> None:
        axes = self._about.axes
        self._points.append(point_verdicts(part, axes, self._share))
        self._tallies.append(tally(part.table, axes))
        self._of_kind.append(kind_of(part.table).to_keep(part.table, part.gaps, axes))
        self._leaders.append(leaders(part))

    def findings(self) -> list[str]:
        """The answer comes first."""
        about, share = self._about, self._share
        points, tallied = pd.concat(self._points), pd.concat(self._tallies)
        kind, (table, gaps) = kind_of(tallied), map(pd.concat, zip(*self._of_kind, strict=True))
        effect = headline(points, share) + Effect(self._leaders, about, share).sentences()
        effect += kind.without_base(table, gaps, about)
        return [
            *effect[:1],
            *["Only the species under `observe` are looked at."] * about.is_partial,
            *sample_findings(points, about, share),
            *not_counted(points),
            *effect[1:],
            *kind.on_theories(table, gaps, about),
            *shortfalls(tallied),
            *notes(tallied, about),
        ]


def sweep_findings(table: pd.DataFrame, axes: Sequence[str], units: Mapping[str, str]) -> list[str]:
    """Of a table in memory. `units` are by column."""
    parts = Parts.of(table, axes=list(axes), units=dict(units))
    survey = Survey(parts.about)
    for part in parts:
        survey.add(part)
    return survey.findings()
