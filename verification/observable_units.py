"""The observables of the BioModels, as tables give them, against libRoadRunner.

    python verification/observable_units.py FOLDER

FOLDER holds `biomodels.tar.xz`. Each model with observables is predicted with a bare `volume` and
with one in fL, both so large that rounding to whole molecules does not show. libRoadRunner's
values are brought to each row's `conc_unit` by libsbml's own reading of the file's units.
"""

import argparse
import math
import re
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path

import libsbml
import numpy as np
import pandas as pd
import roadrunner  # noqa: F401  It is imported once, and not by each case's process.
from sbml_suites import (
    AGREEMENT,
    TIMES,
    Outcome,
    at_large_volume,
    of_roadrunner,
    unpacked,
    within,
)

import mesokin
from mesokin.formats.sbml.model_file import SbmlFile
from mesokin.numerics.ode import integrator
from mesokin.quantities import AVOGADRO
from mesokin.tables.rows import sweep_table
from mesokin.theory import rate_equations
from mesokin.theory.contract import Question, Theory

_SI = {"mole": AVOGADRO, "avogadro": AVOGADRO, "litre": 1e-3, "liter": 1e-3}


def in_si(unit: libsbml.UnitDefinition) -> float:
    """In molecules and metres."""
    size = 1.0
    for part in unit.getListOfUnits():
        kind = _SI.get(libsbml.UnitKind_toString(part.getKind()), 1)
        size *= (
            kind * part.getMultiplier() * 10.0 ** part.getScale()
        ) ** part.getExponentAsDouble()
    return size


def first_species(model: libsbml.Model, name: str) -> libsbml.Species | None:
    """The id itself, or else the first species that its rule leads to."""
    waiting, seen = [name], set()
    for each in waiting:
        if (species := model.getSpecies(each)) is not None:
            return species
        if each not in seen and (rule := model.getRule(each)) is not None:
            seen.add(each)
            waiting += re.findall(r"\w+", rule.getFormula())
    return None


def own_unit(model: libsbml.Model, name: str, is_concentration: bool) -> float:
    """Of what libRoadRunner gives for an id, in molecules, or in molecules a cubic metre."""
    parameter = model.getParameter(name)
    if parameter is not None and parameter.isSetUnits():
        return in_si(parameter.getDerivedUnitDefinition())
    if (species := first_species(model, name)) is None:
        return math.nan
    room = in_si(model.getCompartment(species.getCompartment()).getDerivedUnitDefinition())
    amount = in_si(species.getDerivedUnitDefinition())
    amount *= 1 if species.getHasOnlySubstanceUnits() else room
    return amount / room if is_concentration else amount


def predicted(data: bytes, volume: float | str) -> pd.DataFrame:
    """The table of the rate equations alone, since the other theories take far longer."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "model.xml").write_bytes(data)
        (sweep,) = mesokin.build_network(model=path, volume=volume, times=TIMES.tolist()).sweeps
    question, theory = Question(sweep.points[0].model, sweep.times, 0), Theory()
    rate_equations.METHOD.course.solve([question], [theory], sweep.times)
    return sweep_table(sweep, [(theory, None)], simulated=False)


def judge(data: bytes) -> Outcome:
    converted, scope = at_large_volume(data)
    if not (names := list(converted.observables)):
        return Outcome("has no observable")
    file, document = SbmlFile(data), libsbml.readSBMLFromString(data.decode())
    model, kinds = document.getModel(), Counter[str]()
    home = scope.model.species[converted.names[0]].compartment
    growth = converted.sizes[0] / scope.size(home, needed=False)
    try:
        theirs = of_roadrunner(data, names, 1e-10)
    except RuntimeError:
        return Outcome("libRoadRunner fails")
    volumes: list[float | str] = [converted.volume]
    if litres := file.volume_unit.size:
        volumes.append(f"{converted.volume * litres * 1e15:.15g} fL")
    peaks = np.where(np.isfinite(theirs), np.abs(theirs), 0).max(axis=0)
    for volume in volumes:
        table = predicted(data, volume)
        for name, values, peak in zip(names, theirs.T, peaks, strict=True):
            rows = table[table["species"] == name]
            unit, omega = rows["conc_unit"].iloc[0], rows["omega"].iloc[0]
            factor = 1.0
            if unit == "uM" and isinstance(volume, str):
                factor = own_unit(model, name, True) / (AVOGADRO * 1e-3)
            elif unit == "molecules":
                factor = own_unit(model, name, False) * growth
            ours = rows["conc_re"].to_numpy() / factor
            allowed = AGREEMENT * peak + 1e-12 * peaks.max()
            if not (agrees := np.isclose(ours, values, 0, allowed, equal_nan=True)).all():
                row = int(agrees.argmin())
                where = f"{name} [{unit}] at volume {volume} and time {TIMES[row]:g}"
                return Outcome("differs", f"{where} is {ours[row]:.6g}, not {values[row]:.6g}")
            if (species := model.getSpecies(name)) is not None and omega > 0:
                size = model.getCompartment(species.getCompartment()).getSize()
                expected = own_unit(model, name, False) * size * growth / factor
                is_set = model.getInitialAssignment(species.getCompartment()) or model.getRule(
                    species.getCompartment()
                )
                if size > 0 and not is_set and not math.isclose(omega, expected, rel_tol=1e-6):
                    return Outcome("differs", f"{name} has omega {omega:g}, not {expected:g}")
            if volume is volumes[-1]:
                kinds["a count" if omega > 0 else "a unit" if unit else "no unit"] += 1
    in_fl = " in fL too" * (len(volumes) > 1)
    return Outcome(f"agrees{in_fl}", ", ".join(f"{n} {kind}" for kind, n in kinds.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cases", default="", help="a pattern that a model's name must hold")
    parser.add_argument("--seconds", type=float, default=60, help="of CPU time, for each model")
    options = parser.parse_args()
    integrator.compile_now()  # Once, and not in each case's process.
    verdicts, kinds = Counter[str](), Counter[str]()
    for name, data in sorted(unpacked(options.folder / "biomodels.tar.xz").items()):
        if b"assignmentRule" in data and re.search(options.cases, Path(name).stem):
            verdict, detail, seconds = within(options.seconds, partial(judge, data))
            verdicts[verdict] += 1
            print(f"{name}: {verdict} in {seconds:.1f} s: {detail[:200]}", flush=True)
            for number, kind in re.findall(
                r"(\d+) ([a-z ]+)", detail * verdict.startswith("agrees")
            ):
                kinds[kind] += int(number)
    print("models:", ", ".join(f"{n} {verdict}" for verdict, n in verdicts.most_common()))
    print("observables that agree:", ", ".join(f"{n} with {k}" for k, n in kinds.most_common()))


if __name__ == "__main__":
    main()
