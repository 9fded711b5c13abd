"""What `volume` stands for in a model."""

from collections.abc import Mapping
from contextlib import suppress

from mesokin.errors import StudyError, quoted
from mesokin.formats.converted import Scale
from mesokin.formats.doubts import remark
from mesokin.formats.sbml.model import SbmlModel
from mesokin.formats.sbml.scope import Scope


def volume_scale(model: SbmlModel) -> Scale:
    """The unit of `volume`: that of the first species' compartment that is a volume."""
    homes = [model.compartments[s.compartment] for s in model.species.values() if not s.is_fixed]
    volumes = [place for place in (*homes, *model.compartments.values()) if place.dimensions == 3]
    widest = sorted(homes, key=lambda place: -place.dimensions)
    return next((place.unit for place in volumes or widest), Scale(None, ""))


def volume_parts(scope: Scope, sizes: Mapping[str, float], notes: list[str]) -> dict[str, float]:
    """What `volume` adds up in the file, given the sizes of the compartments that hold species."""
    places, unit = scope.model.compartments, volume_scale(scope.model).size
    counted = {home: size for home, size in sizes.items() if places[home].dimensions == 3}
    if not counted:
        # All species are on a membrane, say, and the cell around it is the volume.
        for home in (home for home, place in places.items() if place.dimensions == 3):
            with suppress(StudyError):
                counted[home] = scope.size(home)
    if not counted:
        most = max(places[home].dimensions for home in sizes)
        counted = {home: size for home, size in sizes.items() if places[home].dimensions == most}
    for home in (home for home in sizes if places[home].dimensions != 3):
        role = (
            "and the model has no volume, so `volume` stands for its size"
            if home in counted
            else "so it is no part of `volume`, though it is rescaled in proportion"
        )
        kind = f"{places[home].dimensions:g}-dimensional"
        notes.append(remark(f"compartment {quoted(home)}: is {kind}, {role}"))
    return {
        home: size * ((places[home].unit.size or unit) / unit if unit else 1)
        for home, size in counted.items()
    }
