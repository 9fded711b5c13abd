"""The unit of each row of a model file's table."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

from mesokin.formats import dimensions
from mesokin.formats.converted import Compartment, Converted, Measure, Scale
from mesokin.quantities import AVOGADRO
from mesokin.study.points import RowUnits

_MOLECULES_IN_UMOL = AVOGADRO * 1e-6


@lru_cache
def _unit_name(substance: Scale, home: Compartment) -> str:
    return (dimensions.of_substance(substance) / dimensions.of_compartment(home)).name


def species_measures(converted: Converted) -> Iterator[Measure]:
    """Their values are counts."""
    kinds = list(zip(converted.substances, converted.compartments, strict=True))
    homes = converted.homes or [""] * len(kinds)
    for kind, size, home in zip(kinds, converted.sizes.tolist(), homes, strict=True):
        substance, litres = kind[0].size or 1, kind[1].unit.size
        molecules = size * substance
        yield Measure(
            _unit_name(*kind), 1 / molecules, molecules, litres and substance / litres, home
        )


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
