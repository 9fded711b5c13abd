"""What a study says of a model's units, and how a value with a unit becomes one of its numbers."""

from collections.abc import Mapping
from typing import NamedTuple

from mesokin import quantities
from mesokin.errors import StudyError, quoted
from mesokin.formats import dimensions
from mesokin.formats.converted import Scale
from mesokin.formats.dimensions import SUBSTANCE, TIME, VOLUME, Part, Unit

_MENDS = {SUBSTANCE: "concentration: uM", VOLUME: "concentration: uM", TIME: "time: s"}


class GivenUnits(NamedTuple):
    """The sweep key `units`, in molecules, litres and seconds. Each is None where it is silent."""

    concentration: float | None = None
    amount: float | None = None
    volume: float | None = None
    time: float | None = None
    of_keys: Mapping[str, str] = {}
    """For each id whose values have a unit: the one that they come in, of `quantities.parse`."""
    sets_volume: bool = False
    """Whether the sweep has a volume with a unit, so that the file's own size does not matter."""

    def litres_of_size(self) -> float:
        """For a model in concentrations that has no unit of volume."""
        if not self.sets_volume:
            raise StudyError(
                "has no unit of volume, so nothing says how many molecules its concentrations "
                "are: add `volume: 1 fL`, or a `diameter`, to the network"
            )
        return 1.0


NO_UNITS = GivenUnits()


class KeyUnit(NamedTuple):
    """How a value that came with a unit is set."""

    factor: float = 1
    growth: float = 0
    """The power of the volume that it grows with. It is meant at the sweep's volume."""


def unit_named(name: str) -> Unit:
    """One of those that `quantities.parse` gives."""
    substance, length, time = quantities.powers_of(name)
    is_molar = length == -3 * substance
    amount = Part("zmol", SUBSTANCE, quantities.MOLECULES_IN_UM_FL)
    parts = [(amount if is_molar else Part("molecules", SUBSTANCE, 1.0), float(substance))]
    if length % 3:
        parts.append((Part("um", "metre", 1e-6), length))
    else:
        parts.append((Part("fL", VOLUME, 1e-15), length // 3))
    return Unit.of([*parts, (Part("s", TIME, 1.0), time)])


def in_own_units(key: str, given: Unit, own: Mapping[str, set[Scale]]) -> Unit:
    """The model's unit of the same dimension. `own` has those that it uses, by base."""
    parts = []
    for base, power in given.dimension.items():
        scales = own.get(base, set())
        if len(scales) > 1:
            raise StudyError(
                f"{quoted(key)} declares no unit, and the model has several units of {base}: "
                "give a bare number"
            )
        scale = next(iter(scales), Scale(None, ""))
        if base == SUBSTANCE:
            parts += [(dimensions.of_substance(scale).parts[0][0], power)]
        elif scale.size:
            parts.append((Part(scale.name, base, scale.size), power))
        elif base in _MENDS:
            raise StudyError(
                f"{quoted(key)} has a value with a unit, but the model has no unit of {base}: give "
                f"a bare number, or add a line such as `units: {{{_MENDS[base]}}}` to the sweep"
            )
        else:
            raise StudyError(f"{quoted(key)} declares no length or area: give a bare number")
    return Unit.of(parts)


def key_unit(key: str, name: str, target: Unit) -> KeyUnit:
    """From the unit of this name to the one that the model has for the id."""
    given = unit_named(name)
    if (ratio := given / target).dimension:
        raise StudyError(
            f"{quoted(key)} is {f'in {target.name}' if target.name else 'a pure number'} in the "
            f"model, which {name} cannot be converted to: use such a unit, or a bare number"
        )
    powers = given.dimension
    is_amount = SUBSTANCE in powers and "metre" not in powers
    growth = powers[SUBSTANCE] + powers.get(VOLUME, 0) if is_amount else 0
    return KeyUnit(float(f"{ratio.size:.12e}"), growth)
