"""An unpacked enzyme, for people to read."""

from collections.abc import Iterator, Sequence

from mesokin.formats.converted import Written
from mesokin.formats.mechanism import Mechanism
from mesokin.formats.unpack.enzymes import Design
from mesokin.formats.unpack.factors import reads_clock, species_read
from mesokin.formats.unpack.ratios import over, parted, symbols_of
from mesokin.formats.unpack.recognise import Part
from mesokin.formats.unpacked import Enzyme, State, Turnover

ADDED_COMPETITION = "competition that the laws leave out"


def _substrates(part: Part) -> set[int]:
    side = -1 if any(term.coefficient > 0 for term in part.terms) else 1
    return {each for each in symbols_of(part.weights) if part.law.sides.get(each, 0) * side > 0}


def _traits(part: Part, written: Written, substrates: set[int]) -> Iterator[str]:
    """`substrates` are those of all the enzyme's laws."""
    names, sides = written.names, part.law.sides
    bound, active = symbols_of(part.weights), [term.state for term in part.terms]
    reactants = _substrates(part)
    if (directions := {term.coefficient > 0 for term in part.terms}) != {True}:
        yield "reversible" if True in directions else "runs backwards"
    for species in sorted(bound - (substrates - reactants)):
        holding = [state for state in part.weights if species in dict(state)]
        most = max(dict(state).get(species, 0) for state in active)
        if most > max(1, abs(sides.get(species, 0))):
            yield f"cooperative in {names[species]}"
        if species in reactants:
            if most and any(dict(state)[species] > most for state in holding):
                yield f"substrate inhibition by {names[species]}"
        elif most and species not in sides:
            yield f"activation by {names[species]}"
        elif not most and species in sides:
            yield f"product inhibition by {names[species]}"
        elif not most:
            others = [parted(state, [species])[1] for state in holding]
            with_all = {any(over(each, state) is not None for state in active) for each in others}
            kind = "mixed" if len(with_all) > 1 else "un" * with_all.pop() + "competitive"
            yield f"{kind} inhibition by {names[species]}"
    if held := sorted(bound & written.fixed):
        yield f"constants include the fixed {' and '.join(names[species] for species in held)}"


def described(
    found: Design, mechanism: Mechanism, states: Sequence[str], written: Written, copies: float
) -> Enzyme:
    """`states` are the names of the mechanism's."""
    names, named = written.names, found.parts[0].species
    name_of = dict(zip(mechanism.holds, states, strict=True))
    k_on = {each.target: each.rate for each in reversed(mechanism.transitions) if not each.source}
    complexes = [
        State(states[n], [names[s] for s in held], 1 / weight, k_on[n], found.k_off[held])
        for n, (held, weight) in enumerate(found.weights.items(), 1)
    ]
    turnovers = []
    for step in found.steps:
        read = [names[s] for s in (*step.partners, *species_read(step.factor, written))]
        read += ["time"] * reads_clock(step.factor, written)
        turnovers.append(
            Turnover(step.law.name, name_of[step.state], step.peak, step.forward, read)
        )
    of_parts = [*map(_substrates, found.parts)]
    groups = dict.fromkeys(
        " and ".join(names[s] for s in sorted(each)) for each in of_parts if each
    )
    traits = [f"binds {' or '.join(groups)}"] if groups else []
    traits += [
        trait for part in found.parts for trait in _traits(part, written, set().union(*of_parts))
    ]
    if regulators := dict.fromkeys(name for each in turnovers for name in each.regulators):
        traits.append(f"k_cat depends on {' and '.join(regulators)}")
    traits += [ADDED_COMPETITION] * found.adds_competition
    kind = ", ".join(dict.fromkeys(traits))
    species = "" if named is None else names[named]
    return Enzyme(states[0], found.reactions, species, copies, kind, complexes, turnovers)
