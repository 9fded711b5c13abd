"""The laws that are not mass action, with every species as a count, for unpacking."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mesokin.errors import StudyError
from mesokin.formats.converted import Scale, Written, WrittenLaw
from mesokin.formats.parametric.passes import Reaction
from mesokin.formats.sbml.nodes import Nodes
from mesokin.formats.sbml.scope import Scope
from mesokin.network import Network


def written(
    scope: Scope, reactions: Sequence[Reaction], network: Network, names: list[str],
    growth: float | None,
) -> Written:  # fmt: skip
    """`reactions` have passed the search for mass action, and `names` are the network's species."""
    countable = {
        name: species._replace(substance=Scale(species.molecules, ""))
        for name, species in scope.model.species.items()
        if species.molecules
    }
    model = replace(scope.model, species=scope.model.species | countable)
    scope = Scope(model, scope.overrides)
    amounts = dict(zip(names, network.initial.tolist(), strict=True))
    changed = {names[index] for index in network.observed}
    for name in countable:
        # One without a value is read by no law.
        with suppress(StudyError):
            if name not in changed and name not in scope.rules and scope.value(name) >= 0:
                amounts[name] = scope.value(name) * scope.molecules(name) * (growth or 1)
    index = {name: place for place, name in enumerate(amounts)}
    nodes, in_file = Nodes(scope, index, growth), {each.id: each for each in model.reactions}
    laws = []
    for name, equation, rate, law, *_ in reactions:
        if law is not None:
            changes = {index[model.counted[s]]: n for s, n in equation.changes.items()}
            used, made = ({index[s] for s, _ in side if s in index} for side in in_file[name][1:3])
            sides = dict.fromkeys(used - made, -1) | dict.fromkeys(made - used, 1) | changes
            laws.append(WrittenLaw(name, nodes.law(rate, law), changes, sides))
    formulas, roots = nodes.algebra.builder.finish([law.node for law in laws])
    return Written(
        formulas=formulas,
        laws=[law._replace(node=root) for law, root in zip(laws, roots, strict=True)],
        reactions=[*in_file],
        names=[*amounts],
        amounts=np.array([*amounts.values()]),
        fixed={place for name, place in index.items() if name not in changed},
        variables=network.laws.variables if network.laws else np.zeros(0),
    )
