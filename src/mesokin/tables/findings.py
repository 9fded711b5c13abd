"""What a sweep found, in plain words. Each sentence follows from the sweep's table."""

from collections.abc import Mapping, Sequence

import pandas as pd

from mesokin.tables.about import about_sweep, distinct_points
from mesokin.tables.effect import Effect
from mesokin.tables.gaps import gaps_of
from mesokin.tables.headline import headline
from mesokin.tables.kinds import kind_of
from mesokin.tables.rows import CRITICAL_SHARE
from mesokin.tables.sample import sample_findings
from mesokin.tables.scales import on_working_scale
from mesokin.tables.shortfalls import notes, shortfalls
from mesokin.tables.words import varied


def sweep_findings(
    table: pd.DataFrame,
    axes: Sequence[str],
    units: Mapping[str, str],
    share: float = CRITICAL_SHARE,
) -> list[str]:
    """The answer comes first. `units` are by column. `share` is the threshold of `affected`."""
    given = distinct_points(table).reset_index(drop=True)
    about = about_sweep(table)._replace(axes=varied(given, axes), units=dict(units))
    table, kind = on_working_scale(given), kind_of(given)
    gaps = gaps_of(table)
    effect = headline(table, gaps, share) + Effect(given, gaps, about, share).sentences()
    effect += kind.without_base(table, gaps, about)
    return [
        *effect[:1],
        *["Only the species under `observe` are looked at."] * about.is_partial,
        *sample_findings(table, gaps, about, share),
        *effect[1:],
        *kind.on_theories(table, gaps, about),
        *shortfalls(table),
        *notes(table, about),
    ]
