"""Whether exported models are valid SBML, read back the same, and run the same in libRoadRunner.

    python verification/exports.py ARCHIVE [--every N] [--first K]

ARCHIVE is a tar file with one SBML file a model. Every N-th is exported, from the K-th on, at the
volume that gives its most plentiful species a million molecules.
"""

import argparse
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import libsbml
import numpy as np
from common import print_table

import mesokin
from mesokin.formats.given_units import NO_UNITS
from mesokin.formats.model_files import format_of
from mesokin.theory.rate_equations import follow

STATES, TOLERANCE, COURSE_TOLERANCE = 20, 1e-8, 1e-4


def exported(sweep):
    """The converted model of a sweep of one point, and its SBML."""
    with warnings.catch_warnings(action="ignore"):
        study = mesokin.load_study({"sweeps": {"s": {"times": {"stop": 1}, **sweep}}})
    (recipe,) = study.recipes.values()
    (write,) = study.exports.values()
    return recipe.source.converted(recipe.values), write()


def read_back(text):
    return format_of("back.xml").load_reader()(text.encode(), NO_UNITS).convert({}, None, [])


def errors_in(text):
    """By libsbml. Its warnings are of numbers without units."""
    document = libsbml.readSBMLFromString(text)
    document.checkConsistency()
    found = map(document.getError, range(document.getNumErrors()))
    return [each.getMessage() for each in found if each.getSeverity() >= libsbml.LIBSBML_SEV_ERROR]


def _by_change(network, names, propensities):
    """Reactions with the same effect are one, as far as the process goes."""
    totals = {}
    for reaction, column in enumerate(propensities.T):
        own = network.changes[network.changes[:, 0] == reaction]
        if len(own):
            effect = frozenset((names[species], amount) for _, species, amount in own.tolist())
            totals[effect] = totals.get(effect, 0) + column
    return totals


def behaviour(converted, names, counts, time, variables):
    """By name, all that the model does in these states. `counts` has a column for each name."""
    network, laws = converted.network, converted.network.laws
    state = counts[:, [names.index(name) for name in converted.names]], time, variables
    found = _by_change(network, converted.names, network.propensities(*state))
    found |= {("start", name): n for name, n in zip(converted.names, network.initial, strict=True)}
    if laws is None:
        return found
    values = laws.evaluate(laws.observables, *state).T
    for name, measure, value in zip(converted.observables, converted.measures, values, strict=True):
        is_count = measure.molecules and name not in converted.helpers
        found["observable", name] = value * measure.factor * (measure.molecules if is_count else 1)
    found["variables"] = laws.variables
    for place, event in enumerate(laws.events):
        found["kind of event", place] = np.array(event[-3:], float)
        nodes = dict(zip(event._fields[:4], event, strict=False))
        for kind, target, node in nodes.pop("assignments"):
            nodes[converted.names[target] if kind == "count" else target] = node
        for part, node in nodes.items():
            if node is not None:
                found["event", place, part] = laws.evaluate((node,), *state)
    return found


def differences(ours, back, stop=10, n_states=STATES):
    """The names of what differs, in random states about the start and of few molecules."""
    generator, network = np.random.default_rng(0), ours.network
    shape = n_states, network.n_species
    near = network.initial + generator.uniform(size=shape) * network.initial.mean()
    counts = np.vstack([near * generator.uniform(0, 2, shape), generator.integers(0, 6, shape)])
    counts, time = counts.round(), generator.uniform(0, stop, 2 * n_states)
    # The reader takes a species that nothing changes for a constant.
    assigned = [a.target for e in network.events for a in e.assignments if a.kind == "count"]
    fixed = np.setdiff1d(range(network.n_species), [*network.changes[:, 1], *assigned])
    counts[:, fixed] = network.initial[fixed]
    variables = network.laws.variables if network.laws else np.zeros(0)
    variables = variables * generator.choice([0.5, 1, 1, 2], (2 * n_states, len(variables)))
    # The reader gives a species its id, where the export has kept its name beside that.
    ids = dict(zip(written_ids(ours), [*ours.names, *ours.observables], strict=True))
    back = back._replace(
        names=[ids[name] for name in back.names],
        observables=[ids.get(name, name) for name in back.observables],
        helpers=[ids.get(name, name) for name in back.helpers],
    )
    with np.errstate(all="ignore"):
        first, second = (behaviour(m, ours.names, counts, time, variables) for m in (ours, back))
    for species in fixed:
        second.setdefault(("start", ours.names[species]), network.initial[species])
    found = [name for name, value in first.items() if not _agree(value, second.get(name), name)]
    return found + [name for name in second if isinstance(name, frozenset) and name not in first]


def _agree(value, other, name):
    if other is None:
        return name == "variables" and not len(value)
    finite = np.abs(value, where=np.isfinite(value), out=np.zeros(np.shape(value)))
    least = 1e-3 * TOLERANCE * finite.max(initial=0)
    return np.allclose(value, other, rtol=TOLERANCE, atol=least, equal_nan=True)


def written_ids(converted):
    from mesokin.formats.sbml.write import _new_id

    taken = set()
    return [_new_id(taken, name) for name in (*converted.names, *converted.observables)]


def gap_to_roadrunner(ours, text, stop):
    """The largest gap between the two solutions of the rate equations, over each one's peak."""
    import roadrunner

    # Not round numbers, at which events tend to fall.
    times = np.linspace(0, stop * 0.98765, 8)
    runner = roadrunner.RoadRunner(text)
    runner.integrator.relative_tolerance = 1e-9
    ids, model = written_ids(ours)[: len(ours.names)], libsbml.readSBMLFromString(text).getModel()
    unit = model.getUnitDefinition("substance").getUnit(0)
    molecules = unit.getMultiplier() * (6.02214076e23 if unit.isMole() else 1)
    runner.integrator.absolute_tolerance = min(1e-12, 1e-6 / molecules)
    theirs = molecules * np.array(runner.simulate(times=times, selections=ids))
    counts = follow(ours.network, times).counts
    return np.max(np.abs(theirs - counts) / (1 + np.abs(counts).max(axis=0)))


def outcome(sweep, stop):
    try:
        ours, text = exported(sweep)
    except mesokin.StudyError:
        return "refused before the export", ""
    if errors := errors_in(text):
        return "invalid", errors[0]
    if found := differences(ours, read_back(text), stop):
        return "reads back otherwise", found[:3]
    try:
        gap = gap_to_roadrunner(ours, text, stop)
    except RuntimeError as error:
        return "the same, but libRoadRunner gives up", error
    return "the same" if gap < COURSE_TOLERANCE else "runs otherwise", f"{gap:.1e}"


def main():
    from published_verdicts import extracted, volume_for

    parser = argparse.ArgumentParser()
    parser.add_argument("archive", type=Path)
    parser.add_argument("--every", type=int, default=8)
    parser.add_argument("--first", type=int, default=0)
    options, outcomes = parser.parse_args(), Counter()
    with tempfile.TemporaryDirectory() as folder:
        for path in extracted(options.archive, Path(folder))[options.first :: options.every]:
            network = {"model": str(path)}
            try:
                network["volume"] = volume_for(1e6, path, None, times={"stop": 1}) or 1
            except mesokin.StudyError:
                network["volume"] = 1e9
            kind, detail = outcome({"network": network}, stop=10)
            print(f"{path.stem}: {kind} {detail}", flush=True)
            outcomes[kind] += 1
    print_table(("outcome", "models"), outcomes.most_common())


if __name__ == "__main__":
    main()
