"""An SBML model, with some values replaced, as a network in molecule counts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mesokin import limits
from mesokin.errors import StudyError, located, quoted
from mesokin.formats.converted import Converted, Unrounded
from mesokin.formats.doubts import Doubt, placed, remark
from mesokin.formats.parametric.formula import TIME, TooMuchWorkError
from mesokin.formats.parametric.mass_action import Channel, Equation, channels
from mesokin.formats.parametric.model import at_each_point
from mesokin.formats.parametric.polynomials import Evaluator, Polynomial, constant, multiply
from mesokin.formats.parametric.propensities import Propensities, used_up
from mesokin.formats.parametric.spelling import Speller, Term, terms_of
from mesokin.formats.parametric.whole_counts import with_whole_counts
from mesokin.formats.sbml.firings import firings
from mesokin.formats.sbml.measures import Measures
from mesokin.formats.sbml.model import Reaction, SbmlModel
from mesokin.formats.sbml.nodes import Nodes
from mesokin.formats.sbml.scope import Scope
from mesokin.formats.sbml.volume import volume_parts
from mesokin.network import Floats, Network
from mesokin.network.laws import Laws, Names
from mesokin.network.missed_thresholds import with_exact_thresholds
from mesokin.numerics.formulas import STEPS, Formulas
from mesokin.numerics.tracing import computed, is_close, recorded, sum_of, vector
from mesokin.quantities import rounded


class _Reading(NamedTuple):
    """A reaction that changes some count."""

    reaction: Reaction
    changes: dict[int, int]
    molecules: float
    """Firings in one unit of its law."""
    channels: list[Channel] | None
    """None unless it is mass action."""


class _Row(NamedTuple):
    """A reaction of the network."""

    name: str
    rate: float
    reactants: list[int]
    changes: dict[int, int]
    law: int | None = None


def _polynomial(
    scope: Scope, reaction: Reaction, molecules: float, notes: list[str]
) -> tuple[Polynomial, list[Term]]:
    """In events per unit of time, both collected and as written."""
    model, lookup = scope.model, scope.polynomial
    law = multiply(scope.evaluate(reaction.law, lookup), constant(molecules))
    if all(power < 2 for monomial in law for _, power in monomial):
        return law, terms_of(law)
    unnamed = model.compartments.keys() | scope.varying.keys()
    speller = Speller(Evaluator(model.functions), lookup, scope.rules, unnamed)
    try:
        terms = speller.terms(reaction.law, {})
    except (StudyError, RecursionError):  # Spelling takes more steps than the value did.
        return law, terms_of(law)
    for name in scope.varying if speller.lessened else ():
        counted = ((scope.varying[name], 1),)
        for unit in (part[counted] for part in speller.lessened if part.keys() == {counted}):
            if not is_close(unit, 1, 1e-6):
                notes.append(
                    f"reaction {quoted(reaction.id)}: the 1 that its law takes from {quoted(name)} "
                    f"is {1 / unit:.6g} molecules, so the law is not read as n (n - 1): "
                    "if that is meant, write a plain power"
                )
    return law, [term._replace(coefficient=term.coefficient * molecules) for term in terms]


def _mass_action(
    scope: Scope, reaction: Reaction, equation: Equation, molecules: float, notes: list[str]
) -> list[Channel] | None:
    doubts: list[str] = []
    try:
        law, terms = _polynomial(scope, reaction, molecules, doubts)
        found, choices = channels(law, terms, equation)
    except TooMuchWorkError:
        raise
    except StudyError:
        # If the formula is at fault, that shows again when it is read as any other law.
        return None
    notes += doubts
    notes += [placed(f"reaction {quoted(reaction.id)}", choice) for choice in choices]
    return found


def _readings(scope: Scope, notes: list[str]) -> list[_Reading]:
    readings = []
    for reaction in scope.model.reactions:
        with located(place := f"reaction {quoted(reaction.id)}"):
            equation, molecules = firings(scope, reaction, notes)
            if not (changes := equation.changes):
                notes.append(remark(f"{place}: changes no species that varies, and is left out"))
                continue
            found = _mass_action(scope, reaction, equation, molecules, notes)
        readings.append(_Reading(reaction, changes, molecules, found))
    return readings


def _rows(reading: _Reading, nodes: Nodes, propensities: Propensities) -> list[_Row]:
    reaction, changes = reading.reaction, reading.changes
    if reading.channels is not None:
        undone = {species: -amount for species, amount in changes.items()}
        return [
            _Row(reaction.id, rate, reactants, changes if forward else undone)
            for rate, reactants, forward in reading.channels
        ]
    with located(f"reaction {quoted(reaction.id)}"):
        law = nodes.algebra.product(nodes.molecules(reading.molecules), nodes.of(reaction.law))
        directions = propensities.directions(reaction.id, law, changes, reaction.reversible)
        rows = [_Row(reaction.id, 1.0, used_up(net), net, node) for node, net in directions]
        if any(len(row.reactants) > limits.USED_UP for row in rows):
            raise StudyError(
                f"uses up over {limits.USED_UP} molecules at once: write it as several steps"
            )
    return rows


class _Unfinished(NamedTuple):
    """A network at the file's own volume. Its numbers stand beside it, where they stay traced."""

    network: Network
    observables: tuple[str, ...]
    rates: list[float]
    variables: list[float]
    constants: Sequence[float] = ()
    meant: Sequence[float] | None = None
    """The constants as thresholds should see them, if the laws have any."""


def _network(
    scope: Scope,
    readings: list[_Reading],
    changed: list[int],
    initial: list[float],
    growth: float | None,
    notes: list[str],
) -> _Unfinished:
    """Of all the species that are counts."""
    model = scope.model
    counts = {model.counted[index]: index for index in changed}
    nodes = Nodes(scope, counts, growth)
    variables = [scope.value(name) for name in model.variables]
    events = tuple(map(nodes.event, model.events))
    propensities = Propensities(nodes.algebra, initial, variables, events)
    rows = [row for reading in readings for row in _rows(reading, nodes, propensities)]
    if len(rows) > limits.REACTIONS:
        raise StudyError(
            f"has over {limits.REACTIONS:,} reactions, counting each direction: reduce the model"
        )
    notes += propensities.warnings()
    rows = rows or [_Row("", 0.0, [], {})]
    triples = [(recorded(row.rate), row.reactants, row.changes) for row in rows]
    network = Network.from_reactions(triples, [*map(recorded, initial)])
    network = replace(network, observed=np.array(changed))

    moving = model.following([TIME, *counts, *model.variables])
    observables = tuple(name for name in scope.rules if name in moving and name in model.values)
    rates = {index: row.law for index, row in enumerate(rows) if row.law is not None}
    if not (rates or observables or events):
        return _Unfinished(network, (), [row.rate for row in rows], variables)
    laws = Laws(
        formulas=Formulas((), np.zeros(0)),
        reactions=tuple(rates),
        rates=tuple(rates.values()),
        observables=tuple(map(nodes.observable, observables)),
        events=events,
        variables=recorded(vector(variables)),
        names=Names(
            species=tuple(model.counted),
            reactions=tuple(row.name for row in rows if row.name),
            events=tuple(event.id for event in model.events),
        ),
    )
    finished = laws.finished(nodes.algebra.builder)
    has_steps = any(node.operation in STEPS for node in finished.formulas.graph)
    return _Unfinished(
        network=replace(network, laws=finished),
        observables=observables,
        rates=[row.rate for row in rows],
        variables=variables,
        constants=nodes.algebra.builder.constants(laws.roots()),
        meant=nodes.meant_constants(laws) if has_steps else None,
    )


def _rounded_laws(laws: Laws, constants: Floats, variables: Floats, meant: Floats | None) -> Laws:
    """Constants are rounded as rates are."""
    found = laws.with_values(rounded(constants), rounded(variables))
    if meant is None:
        return found
    return with_exact_thresholds(found, laws.with_values(meant, variables))


def _rescaled(network: Network, rates: Floats, growth: float) -> Floats:
    """The mass-action rates of `growth` times the volume, at the same concentrations."""
    with np.errstate(all="ignore"):
        scaled = np.where(network.has_law, 1.0, rates * growth ** (1.0 - network.orders))
    if not ((scaled < 1e150) & ((scaled > 1e-150) | (rates == 0))).all():
        raise StudyError(
            "in molecules, a rate lies outside 1e-150 to 1e150: check the units and `volume`"
        )
    return scaled


def _check_start(network: Network, notes: list[str]) -> None:
    """Tell now what a run would meet at its first step."""
    if not (network.laws and network.laws.rates):
        return
    with np.errstate(all="ignore"):
        propensities = network.propensities(network.initial)
    for index in network.laws.reactions:
        place = f"reaction {quoted(network.laws.names.reactions[index])}"
        if not math.isfinite(propensities[index]):
            raise StudyError(
                f"{place}: its law is {propensities[index]} at the initial state: "
                "look for a division by 0"
            )
        if propensities[index] < 0:
            notes.append(
                Doubt(
                    f"{place}: its law is negative at the initial state, where it cannot be "
                    "simulated: mark the reaction reversible if its law is a net rate"
                )
            )


def _finished(
    like: Network,
    rates: Floats,
    initial: Floats,
    laws: Laws | None,
    names: list[str],
    notes: list[str],
) -> Network:
    network = Network(like.reactants, like.changes, rates, initial, like.observed, laws)
    network = with_whole_counts(network, names, "raise its amount or `volume`", notes)
    _check_start(network, notes)
    return network


def convert(
    model: SbmlModel, overrides: Mapping[str, float], volume: float | None, notes: list[str]
) -> Converted:
    """`volume` rescales all compartments alike, at constant concentrations."""
    scope = Scope(model, overrides)
    notes += model.doubts
    of_mass_action: list[str] = []
    readings = _readings(scope, of_mass_action)
    # Which species a table shows must not depend on which rates happen to be 0.
    changed = {species for reading in readings for species in reading.changes}
    changed.update(scope.varying[name] for name in model.assigned if name in scope.varying)
    if not changed:
        raise StudyError(
            "no reaction changes any species that varies: "
            "clear boundaryCondition or constant on some"
        )
    found = [channel for reading in readings for channel in reading.channels or ()]
    kept = sorted(changed.union(*(channel.reactants for channel in found)))
    names = [model.counted[index] for index in kept]

    homes = [model.species[name].compartment for name in names]
    sizes = {home: scope.size(home, needed=False) for home in homes}
    parts = volume_parts(scope, sizes, notes)
    own = computed(sum_of, *parts.values())
    growth = 1.0 if volume is None else volume / own
    initial = [scope.value(name) * scope.molecules(name) * growth for name in names]
    by_name = dict(zip(names, initial, strict=True))
    of_all = [by_name.get(name, 0.0) for name in model.counted]

    resized = None if volume is None else growth
    built = _network(scope, readings, sorted(changed), of_all, resized, notes)
    notes += of_mass_action
    like, observables = built.network.keeping(np.array(kept)), built.observables
    meant = None if built.meant is None else vector(built.meant)
    laws = like.laws and computed(
        _rounded_laws, like.laws, vector(built.constants), vector(built.variables), meant
    )
    rates = computed(_rescaled, like, vector(built.rates), growth)
    network = at_each_point(_finished, like, rates, vector(initial), laws, names, notes=notes)

    def unrounded() -> Unrounded:
        orders = like.orders.tolist()
        rates = [rate * growth ** (1 - n) for rate, n in zip(built.rates, orders, strict=True)]
        return Unrounded(rates, initial, like.laws, built.constants, built.variables)

    has_several = len(model.compartments) > 1
    return Converted(
        network=network,
        names=names,
        substances=[model.species[name].substance for name in names],
        compartments=[model.compartments[home] for home in homes],
        sizes=vector(growth * sizes[home] for home in homes),
        volume=own * growth,
        observables=observables,
        measures=[*map(Measures(scope, resized, notes).of, observables)] if observables else (),
        homes=homes if has_several else (),
        shares={home: size / own for home, size in parts.items() if has_several},
        unrounded=unrounded,
    )
