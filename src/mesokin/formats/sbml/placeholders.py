"""Species that only stand for a source, as diagram editors draw one before a supply."""

from collections import defaultdict

from mesokin.formats.sbml.model import SbmlModel


def possible_sources(model: SbmlModel) -> list[str]:
    """Those that are used up to change another species, that nothing sets and no law reads.

    One that starts at 0 would stop its reactions for good, though their laws go on.
    """
    counted = set(model.counted)
    partners: dict[str, set[str]] = defaultdict(set)
    made = {name for reaction in model.reactions for name, _ in reaction.products}
    for reaction in model.reactions:
        members = counted & {name for name, _ in (*reaction.reactants, *reaction.products)}
        for name, _ in reaction.reactants:
            partners[name] |= members
    formulas = [reaction.law for reaction in model.reactions]
    for event in model.events:
        formulas += filter(None, (event.trigger, event.delay, *event.assignments.values()))
    read = {name for formula in formulas for name in formula.names()}
    found = [name for name in model.counted if name in partners and name not in made]
    found = [name for name in found if name not in read and name not in model.assigned]
    found = [name for name in found if read.isdisjoint(model.following([name]))]
    return [name for name in found if partners[name].difference(found)]
