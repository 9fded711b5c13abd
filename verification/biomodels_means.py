"""Simulated means of published models with laws, rules and events, against bngsim's.

    python verification/biomodels_means.py FOLDER

FOLDER holds BioModels, one SBML file each. They are taken in the order of their names, the first
so many of each kind, whatever their means. A model is passed over if
- the two simulators would read it as different processes: a reversible law with a minus sign, which
  mesokin splits; a mass-action power, which it reads as a falling factorial; several units;
- either simulator refuses to load it, or it has over 60 reactions;
- no volume gives a species 50 molecules within the budget of firings, over 100, 10 or 1 time units,
  with a twentieth of the firings in the second half;
- its events or its laws' time make no difference to the rate equations in that span;
- a law or an event turns negative in a run, which is printed.
bngsim gets the file itself, rewritten by libsbml alone to count molecules at that volume.
"""

import argparse
import logging
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import libsbml
import numpy as np
from common import point_of, print_table
from scipy.stats import norm

import mesokin
from mesokin.estimate.forecast import forecast_for
from mesokin.theory.rate_equations import course

WANTED = {"events": 6, "time": 3, "laws": 6, "rules": 5}
MOST_REACTIONS, MOST_FIRINGS = 60, 3000
FEWEST_MOLECULES, MOST_MOLECULES = 50, 1000
"""Of the most abundant species, at its peak."""
STOPS = (100.123, 10.0123, 1.00123)
"""They keep the output times off the round times at which events fire."""
POINTS, OUR_REPLICAS, PEER_REPLICAS = 6, 1000, 250
RUN_BACKWARDS = ("BIOMD0000000107", "BIOMD0000000115")
"""A law of each turns negative in a run, and mesokin then runs its reaction backwards."""
CHANCE = 0.01
"""That two right simulators differ in any row of any model."""


class Case(NamedTuple):
    path: Path
    kind: str
    stop: float
    volume: float
    names: list[str]
    peer: object


def kind_of(network):
    laws = network.laws
    if laws is None:
        return None
    if laws.events:
        return "events"
    if laws.read_time(laws.rates):
        return "time"
    return "rules" if laws.observables else "laws"


def may_be(kind, text):
    """Known without loading the model."""
    if "<event " in text or "<event>" in text:
        return kind == "events"
    return kind in ("laws", "rules") or (kind == "time" and "symbols/time" in text)


def has_net_law(model):
    laws = (r.getKineticLaw() for r in model.getListOfReactions() if r.getReversible())
    formulas = (libsbml.formulaToL3String(law.getMath()) for law in laws if law)
    return any("-" in formula.replace("e-", "") for formula in formulas)


def converted(document, *options):
    for option in options:
        properties = libsbml.ConversionProperties()
        properties.addOption(option, True)
        document.convert(properties)
    return document


def set_formula(element, text, **parts):
    tree = libsbml.parseL3Formula(text)
    for name, part in parts.items():
        tree.replaceArgument(name, part)
    element.setMath(tree)


def in_molecules(document, molecules, names):
    """Each species becomes a rule of a new one, which counts so many `molecules` to the unit."""
    document = converted(document.clone(), "expandInitialAssignments")
    document.setLevelAndVersion(3, 1, False)
    model = document.getModel()
    box = model.createCompartment()
    box.setId("box_"), box.setSize(1), box.setConstant(True), box.setSpatialDimensions(3)
    factors = {}
    for species in list(model.getListOfSpecies()):
        name = species.getId()
        size = model.getCompartment(species.getCompartment()).getSize()
        amount = species.getInitialAmount()
        if not species.isSetInitialAmount():
            amount = species.getInitialConcentration() * size
        divisor = 1 if species.getHasOnlySubstanceUnits() else size
        is_fixed = species.getConstant() or species.getBoundaryCondition() or model.getRule(name)
        model.removeSpecies(name)
        # bngsim would round a boundary species' concentration to a whole number.
        if is_fixed:
            parameter = model.createParameter()
            (
                parameter.setId(name),
                parameter.setValue(amount / divisor),
                parameter.setConstant(False),
            )
            continue
        factors[name] = molecules * divisor
        count = model.createSpecies()
        count.setId(f"n_{name}"), count.setCompartment("box_")
        count.setInitialAmount(float(np.rint(amount * molecules)))
        count.setHasOnlySubstanceUnits(True)
        count.setBoundaryCondition(False), count.setConstant(False)
        add_rule(model, name, f"n_{name} / {factors[name]!r}")

    for reaction in model.getListOfReactions():
        reaction.setReversible(False)
        reaction.getListOfModifiers().clear()
        changes = dict.fromkeys(factors, 0.0)
        for sign, side in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
            for index in reversed(range(len(side))):
                if (name := side[index].getSpecies()) in factors:
                    changes[name] += sign * side[index].getStoichiometry()
                    side[index].setSpecies(f"n_{name}")
                else:
                    side.remove(index)
        law = reaction.getKineticLaw()
        gates = [f" * piecewise(1, n_{s} >= {-n}, 0)" for s, n in changes.items() if n < 0]
        set_formula(law, f"{molecules!r} * law_{''.join(gates)}", law_=law.getMath().deepCopy())
    for event in model.getListOfEvents():
        for each in event.getListOfEventAssignments():
            if (name := each.getVariable()) in factors:
                each.setVariable(f"n_{name}")
                text = f"floor({factors[name]!r} * value_ + 0.5)"
                set_formula(each, text, value_=each.getMath().deepCopy())
    for name in names:
        add_rule(model, f"row_{name}", f"n_{name}" if name in factors else f"1 * {name}")
    return libsbml.writeSBMLToString(document), set(factors)


def add_rule(model, name, text):
    parameter = model.createParameter()
    parameter.setId(name), parameter.setConstant(False)
    rule = model.createAssignmentRule()
    rule.setVariable(name)
    set_formula(rule, text)


def sized(path, own_volume, kind):
    """The stop, and the volume. They are found where rounding to whole molecules does not show."""
    vast = own_volume * 1e9
    model = point_of(model=path, volume=vast, times={"stop": 1})[0].model
    network = model.network
    for stop in STOPS:
        times = np.linspace(0, stop, 21)
        counts = course(network, times, 1e-4)
        if not (np.isfinite(counts).all() and counts.max() > 0):
            continue
        firings = forecast_for(model).course_size(stop)[0]
        if firings < 1.05 * forecast_for(model).course_size(stop / 2)[0]:
            continue
        share = min(MOST_MOLECULES / counts.max(), MOST_FIRINGS / max(firings, 1))
        if share * counts.max() < FEWEST_MOLECULES or share * firings < FEWEST_MOLECULES:
            continue
        if kind == "events":
            plain = course(replace(network, laws=replace(network.laws, events=())), times, 1e-4)
            if share * np.abs(plain - counts).max() < 1:
                return None
        if kind == "time":
            fluxes = network.fluxes(counts, times)
            if np.allclose(fluxes, network.fluxes(counts, 0), atol=0):
                return None
        return stop, float(f"{vast * share:.3g}")
    return None


def case_of(path, wanted):
    import bngsim

    document = converted(libsbml.readSBMLFromFile(str(path)), "expandFunctionDefinitions")
    model = document.getModel()
    if model.getNumReactions() > MOST_REACTIONS or has_net_law(model):
        return None
    point, _ = point_of(model=path, times={"stop": 1})
    own_volume = point.labels["volume"]
    network = point_of(model=path, volume=own_volume * 1e9, times={"stop": 1})[0].model.network
    kind = kind_of(network)
    if kind not in wanted or network.offsets[~network.has_law].any():
        return None
    if (size := sized(path, own_volume, kind)) is None:
        return None
    stop, volume = size
    point, _ = point_of(model=path, volume=volume, times={"stop": stop})
    species = [model.getSpecies(name) for name in point.names[: len(network.observed)]]
    sizes = [model.getCompartment(each.getCompartment()).getSize() for each in species]
    molecules = point.omega[: len(sizes)] / sizes
    if not np.allclose(molecules, molecules[0], rtol=1e-9, atol=0):
        return None
    text, counted = in_molecules(document, float(molecules[0]), point.names)
    peer = bngsim.Simulator(bngsim.Model.from_sbml_string(text), method="ssa", codegen=False)
    return Case(path, kind, stop, volume, counted, peer)


class NoStochasticModelError(Exception):
    """A law or an event gives what no count or propensity can be."""


def compared(folder):
    import bngsim

    left = dict(WANTED)
    for path in sorted(folder.glob("*.xml")):
        text = path.read_text(errors="replace")
        wanted = [kind for kind, number in left.items() if number and may_be(kind, text)]
        try:
            case = wanted and case_of(path, wanted)
        except (mesokin.StudyError, bngsim.BngsimError):
            continue
        if case:
            try:
                yield case, scores(case)
                left[case.kind] -= 1
            except NoStochasticModelError as error:
                print(f"{path.stem} is no stochastic model: {error}", flush=True)


def scores(case):
    """By row with a spread: z of mesokin's mean against bngsim's, and of the rate equations'."""
    if case.path.stem in RUN_BACKWARDS:
        raise NoStochasticModelError("a law turns negative")
    network = {"model": case.path, "volume": case.volume}
    times = {"stop": case.stop, "points": POINTS}
    sweep = {"network": network, "times": times, "replicas": OUR_REPLICAS}
    table = mesokin.simulate({"master_equation": {"max_states": 0}, "sweeps": {"model": sweep}})
    status, note = table["status"].iloc[0], table["note"].iloc[0]
    if status == "failed" and ("LawError" in note or "EventError" in note):
        raise NoStochasticModelError(note)
    assert not table["status"].isin(["failed", "failed check"]).any(), note
    runs = case.peer.run_replicates(PEER_REPLICAS, (0, case.stop), POINTS, seed=1)

    names = table["species"].unique()
    columns = [runs[0].expression_names.index(f"row_{name}") for name in names]
    theirs = np.array([np.asarray(run.expressions)[:, columns].ravel() for run in runs])
    unit = np.where(table["species"].isin(case.names), table["omega"], 1)
    mean, deviation, equations = (table[c] * unit for c in ("conc_ssa", "sd_ssa", "conc_re"))
    # The larger spread keeps a rare jackpot in either sample from passing for a difference.
    spread = np.maximum(deviation, theirs.std(axis=0))
    error = np.hypot(spread * np.sqrt(1 / OUR_REPLICAS + 1 / PEER_REPLICAS), 1e-9 * mean)
    has_value = (error != 0) & np.isfinite(mean)
    return [((ours - theirs.mean(axis=0)) / error)[has_value] for ours in (mean, equations)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    rows, every = [], []
    for case, (ours, equations) in compared(folder):
        every += [*ours]
        worst = (f"{np.abs(z.to_numpy()).max():.1f}" for z in (ours, equations))
        rows.append((case.path.stem, case.kind, f"{case.stop:.0f}", case.volume, len(ours), *worst))
        print(*rows[-1], f"after {time.process_time():.0f} s of CPU", flush=True)
    headings = ["model", "kind", "stop", "volume", "rows", "largest z", "of the rate equations"]
    print_table(headings, rows)
    bound, largest = norm.isf(CHANCE / (2 * len(every))), np.abs(every).max()
    print(f"{len(rows)} models, {len(every)} rows: largest z {largest:.2f}, bound {bound:.2f}")
    raise SystemExit(not (largest < bound and len(rows) == sum(WANTED.values())))


if __name__ == "__main__":
    main()
