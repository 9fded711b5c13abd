"""The unit of each row of a model file's table."""

from collections.abc import Sequence

from mesokin.formats.converted import Converted, Measure
from mesokin.quantities import AVOGADRO
from mesokin.study.points import RowUnits

_MOLECULES_IN_UMOL = AVOGADRO * 1e-6


def in_micromolar(measure: Measure) -> Measure:
    """Anything but a concentration keeps its unit."""
    if not measure.per_litre:
        return measure
    ratio = measure.per_litre / _MOLECULES_IN_UMOL
    molecules = measure.molecules and measure.molecules / ratio
    return Measure("uM", measure.factor * ratio, molecules, _MOLECULES_IN_UMOL, measure.home)


def row_units(measures: Sequence[Measure], converted: Converted) -> RowUnits:
    """A row with no compartment that is part of `volume` is told for all that are."""
    units = RowUnits([each.unit for each in measures], [each.molecules for each in measures])
    if not (shares := converted.shares):
        return units
    whole = " + ".join(shares) if len(shares) <= 3 else "all compartments"
    return units._replace(
        compartments=[each.home if each.home in shares else whole for each in measures],
        shares=[shares.get(each.home, 1.0) for each in measures],
    )
