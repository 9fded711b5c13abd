"""The units that a sweep gives beside a model: under `units`, and after its values."""

import math
from typing import Any

from mesokin import quantities
from mesokin.errors import StudyError
from mesokin.formats.contract import ModelFile
from mesokin.formats.given_units import GivenUnits
from mesokin.quantities import Dimension
from mesokin.study import keys, schema

_LITRES_IN_FL = 1e-15
_SIZES = {
    "concentration": (Dimension.CONCENTRATION, quantities.MOLECULES_IN_UM_FL / _LITRES_IN_FL),
    "amount": (Dimension.AMOUNT, 1.0),
    "volume": (Dimension.VOLUME, _LITRES_IN_FL),
    "time": (Dimension.TIME, 1.0),
}
"""By key of `units`: what the tables' unit is in molecules, litres and seconds."""


class ModelUnits:
    def __init__(self, units: schema.Units | None) -> None:
        self.of_volume = quantities.UnitUse()
        self._of_keys: dict[str, str] = {}
        self._sizes = {
            key: schema.size_of_unit(raw, _SIZES[key][0]) * _SIZES[key][1]
            for key, raw in (units.model_dump(exclude_none=True) if units else {}).items()
        }

    def read(self, key: str, raw: Any) -> float:
        """A value for one of the model's ids. A key has one unit, as its column has."""
        value, unit = quantities.parse(raw, Dimension.ANY, signed=True)
        # Zero is the same in every unit.
        if value and (first := self._of_keys.setdefault(key, unit)) != unit:
            one, other = (f"in {each}" if each else "without a unit" for each in (first, unit))
            raise StudyError(f"has one value {one} and another {other}: give all the same kind")
        return value

    def of_keys(self) -> dict[str, str]:
        return {key: unit for key, unit in self._of_keys.items() if unit}

    def given(self) -> GivenUnits:
        """Once every value is read."""
        is_sized = self.of_volume.has_units or self._of_keys.get("diameter") == "um"
        of_ids = {keys.id_of(key): unit for key, unit in self.of_keys().items()}
        return GivenUnits(**self._sizes, of_keys=of_ids, sets_volume=is_sized)

    def volume_of_sphere(self, diameter: float) -> float:
        unit = self._of_keys.get("diameter", "")
        if unit not in ("", Dimension.LENGTH.unit) or not diameter > 0:
            raise StudyError("diameter: must be a length above 0, such as 100 nm")
        self.of_volume.note(bool(unit), "diameter", Dimension.LENGTH)
        return math.pi / 6 * diameter**3

    def volume_in(self, file: ModelFile, volume: float) -> float:
        """In the file's unit."""
        if not self.of_volume.has_units:
            return volume
        if not file.volume_unit.size:
            raise StudyError(
                "has no unit of volume: give `volume` as a bare number, or say what the model's "
                "numbers mean, by a line such as `units: {concentration: uM}` in the sweep"
            )
        return volume * _LITRES_IN_FL / file.volume_unit.size
