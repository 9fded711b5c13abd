"""Model files, of any format, as the networks of a sweep."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from mesokin import limits, quantities
from mesokin.errors import StudyError, quoted
from mesokin.formats import antimony
from mesokin.formats.contract import Format, ModelFile
from mesokin.formats.converted import Converted, Measure
from mesokin.formats.doubts import Doubt, remark
from mesokin.formats.model_files import format_of
from mesokin.formats.parametric.model import ParametricModel
from mesokin.network import Ints, Model, Network
from mesokin.network.observables import in_molecules
from mesokin.numerics.builder import Builder
from mesokin.quantities import Dimension, Quantity
from mesokin.study import keys
from mesokin.study.points import Labels
from mesokin.study.row_units import in_micromolar, row_units, species_measures
from mesokin.study.sources import Context, Draft
from mesokin.theory.steady_state.search import lasting_species

_OWN_KEYS = (*keys.MODELS, "volume")
"""Any other key is an id in the model."""
# A parameter of one of these names gets a prefix in tables.
_TABLE_WORDS = (
    "sweep", "point", "topology", "species", "step", "time", "omega", "events", "converged",
    "status", "replicas", "confidence", "note", "run", "verdict", "engine", "checked_by",
)  # fmt: skip
_TABLE_PREFIXES = ("conc_", "sd_", "z_", "count_", "correction_", "critical_", "cme_", "format_")

_LITRES_IN_FL = 1e-15
_BRACKETED = "parameter"
"""`parameter[volume]` is the model's own id `volume`."""


def _id_of(key: str) -> str:
    word, name = keys.split_named(key)
    return name if name and word == _BRACKETED else key


def _settings(values: Mapping[str, Any]) -> dict[str, float]:
    """By id."""
    settings: dict[str, float] = {}
    for key in (key for key in values if key not in _OWN_KEYS):
        if (name := _id_of(key)) in settings:
            raise StudyError(f"{quoted(name)} is set twice: keep one")
        settings[name] = values[key]
    return settings


def _with_observables(network: Network, kept: Sequence[int]) -> Network:
    laws = network.laws
    if laws is None or len(kept) == len(laws.observables):
        return network
    fewer = replace(laws, observables=tuple(laws.observables[index] for index in kept))
    return replace(network, laws=fewer.finished(Builder(laws.formulas)) if fewer.roots() else None)


class FileSource:
    """Tables are in the model's units, or in uM, fL and s where `volume` and `times` have units."""

    def __init__(
        self, context: Context, key: str, names: Sequence[str], observe: Sequence[str] = ()
    ) -> None:
        """`names` are the values of `key`: the sweep's files, or the texts of its typed models."""
        self._key, self._observe = key, set(observe)
        self._is_typed = key == keys.TYPED_MODEL
        # A library that is needed and missing is told at once.
        for name in names:
            self._format(name).load_reader()
        self._context = context
        self._volume_units = quantities.UnitUse()
        self._models: dict[str, ParametricModel] = {}
        self._stop = Quantity(0, False)
        self._concentration_units: set[str] = set()
        self.warnings: list[str] = []

    def axis_dimension(self, key: str) -> Dimension:
        return Dimension.VOLUME if key == "volume" else Dimension.NONE

    def column(self, key: str) -> str:
        is_taken = _id_of(key) != key or key in _TABLE_WORDS or key.startswith(_TABLE_PREFIXES)
        return f"parameter_{_id_of(key)}" if is_taken else key

    def is_whole(self, key: str) -> bool:
        return False

    def least_species(self, choices: Mapping[str, Sequence[Any]]) -> float:
        return 1

    def read(self, key: str, raw: Any) -> Any:
        if key in _OWN_KEYS:
            return keys.read_value(key, raw, self._volume_units)
        return quantities.parse(raw, signed=True).value

    def read_time(self, raw: Any) -> float:
        self._stop = quantities.parse(raw, Dimension.TIME)
        return self._stop.value

    def _format(self, name: str) -> Format:
        return antimony.FORMAT if self._is_typed else format_of(name)

    def _read(self, name: str) -> ModelFile:
        read = self._format(name).load_reader()
        if self._is_typed:
            file = read(name.encode(errors="replace"))
        else:
            file = read(self._context.read(name, limits.MODEL_BYTES))
        if self._models and file.time_unit != self._first_file().time_unit:
            raise StudyError(
                "has another unit of time than the sweep's other models: give it its own sweep"
            )
        if self._stop.has_unit and not file.time_unit.size:
            raise StudyError("has no unit of time: give `times` as bare numbers")
        return file

    def _volume(self, file: ModelFile, values: Mapping[str, Any]) -> float | None:
        """In the file's unit, if the sweep sets it."""
        volume: float | None = values.get("volume")
        if volume is None or not self._volume_units.has_units:
            return volume
        if not file.volume_unit.size:
            raise StudyError("has no unit of volume: give `volume` as a bare number")
        return volume * _LITRES_IN_FL / file.volume_unit.size

    def _convert(self, values: Mapping[str, Any]) -> Converted:
        if (name := values.get(self._key)) is None:
            raise StudyError(f"needs `{self._key}`, as the other cases have: add it")
        settings = _settings(values)
        try:
            if name not in self._models:
                self._models[name] = ParametricModel(self._read(name))
            model = self._models[name]
            converted = model.bind(settings, self._volume(model.file, values), self.warnings)
        except StudyError as error:
            place = self._key if self._is_typed else f"{self._key}: {self._context.folder / name}"
            raise StudyError(f"{place}: {error}") from None
        if "volume" in values and "volume" in converted.ids and "volume" not in settings:
            self.warnings.append(
                Doubt(
                    "the key `volume` rescales the whole model, and leaves the model's own "
                    f"'volume' as it is: to set that, write `{_BRACKETED}[volume]`"
                )
            )
        return converted

    def _measures(self, converted: Converted) -> tuple[list[Measure], dict[str, Measure]]:
        """Of the species, whose units are noted, and of the observables by name."""
        species, others = [*species_measures(converted)], converted.measures
        if self._volume_units.has_units:
            species, others = [*map(in_micromolar, species)], [*map(in_micromolar, others)]
        self._concentration_units.update(measure.unit for measure in species)
        return species, dict(zip(converted.observables, others, strict=True))

    def _note_left_out(self, why: str) -> None:
        self.warnings.append(remark(f"{why}, so it is not part of the steady state"))

    def _steady_observables(
        self, network: Network, names: list[str], lasting: Ints
    ) -> tuple[Network, list[str]]:
        """Without those that read the time, or a species that only accumulates."""
        if network.laws is None:
            return network, names
        laws = network.laws
        kept = []
        for index, node in enumerate(laws.observables):
            if laws.read_time((node,)):
                cause = "depends on time"
            elif not set(laws.formulas.reads(node)) <= set(lasting.tolist()):
                cause = "reads a species that only accumulates"
            else:
                kept.append(index)
                continue
            self._note_left_out(f"observable {quoted(names[index])} {cause}")
        return _with_observables(network, kept), [names[index] for index in kept]

    def _warn_of_negative_laws(self, network: Network) -> None:
        """Without its reactants such a law is never met by a run, and so raises no error there."""
        if laws := network.laws:
            is_negative = network.has_law & (network.fluxes(network.initial) < 0)
            for name in compress(laws.names.reactions, is_negative):
                self.warnings.append(
                    Doubt(
                        f"reaction {quoted(name)}: its law is negative at the start, and a "
                        "simulation cannot run it backwards: mark it reversible if that is meant"
                    )
                )

    def build(self, values: Mapping[str, Any], steady: bool) -> Draft:
        converted = self._convert(values)
        network = converted.network.without_dead_reactions()
        names = np.array(converted.names, dtype=object)
        if not len(network.observed) and not self._observe.isdisjoint(names):
            # All of them, so that naming other species needs no other run.
            network = replace(network, observed=np.unique(converted.network.changes[:, 1]))
        of_species, of_observables = self._measures(converted)
        self._warn_of_negative_laws(converted.network)
        if steady and network.needs_clock:
            cause = "has events" if network.events else "has a law that depends on time"
            raise StudyError(
                f"the model {cause}, so it has no steady state to sample: "
                "add `times` for a time course, or take that out of the model"
            )
        lasting = np.arange(len(names))
        observables = list(converted.observables)
        if steady:
            lasting = lasting_species(_with_observables(network, []))
            network, observables = self._steady_observables(network, observables, lasting)
        if len(lasting) < len(names):
            for name in np.delete(names, lasting):
                self._note_left_out(f"species {quoted(name)} only accumulates")
            network = network.keeping(lasting)
        observed = lasting[network.observed]
        if not network.n_observed:
            raise StudyError(
                "every species only accumulates, so there is no steady state: add `times`"
            )
        volume = float(f"{values.get('volume', converted.volume):.12g}")
        # The topology is part of a point's id.
        labels: Labels = {"topology": "sbml", "N": None, "volume": volume, "eta": None}
        rows = [*names[observed], *observables]
        species = [of_species[index] for index in observed.tolist()]
        others = [of_observables[name] for name in observables]
        network, magnified = in_molecules(network)
        omega = np.array([each.molecules for each in species], dtype=float)
        omega = np.append(omega, magnified / [each.factor for each in others])
        return Draft(
            Model(network), labels, rows, omega, units=row_units(species + others, converted)
        )

    def units(self) -> dict[str, str]:
        file = self._first_file()
        concentration, *others = self._concentration_units
        return {
            "conc": "each species' own unit" if others else concentration,
            "volume": "fL" if self._volume_units.has_units else file.volume_unit.name,
            "time": "s" if self._stop.has_unit else file.time_unit.name,
        }

    def time_scale(self) -> float:
        seconds = self._first_file().time_unit.size or 1
        return 1 / seconds if self._stop.has_unit else 1.0

    def _first_file(self) -> ModelFile:
        return next(iter(self._models.values())).file

    def export(self, values: Mapping[str, Any], title: str) -> str:
        from mesokin.formats.sbml.write import converted_to_sbml

        converted = self._convert(values)
        return converted_to_sbml(converted, self._first_file().time_unit, title)
