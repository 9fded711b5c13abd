"""The laws that are not mass action, with every species as a count, for unpacking."""

from collections import Counter
from typing import cast

import numpy as np

from mesokin.formats.converted import Written, WrittenLaw
from mesokin.formats.net.evaluated import rate_factors
from mesokin.formats.net.laws import propensity
from mesokin.formats.net.read import Rate
from mesokin.formats.net.scope import Scope
from mesokin.network import Network


def written(scope: Scope, network: Network) -> Written:
    """`scope` is the network's."""
    net, reactions = scope.net, scope.net.reactions
    held = [number for number in net.species if number not in scope.index]
    amounts = np.append(network.initial, [scope.initial(number) * scope.volume for number in held])
    factors, places = rate_factors(scope, [])
    scope = Scope(net, scope.settings, scope.volume)
    scope.index |= {number: place for place, number in enumerate(held, network.n_species)}
    names = [f"line {line}" for line in reactions.lines.tolist()]
    with_law = (
        {network.laws.names.reactions[r] for r in network.laws.reactions} if network.laws else ()
    )
    laws = []
    for place in (place for place, name in enumerate(names) if name in with_law):
        used, made = (
            side.species[slice(*np.searchsorted(side.reactions, [place, place + 1]))].tolist()
            for side in (reactions.reactants, reactions.products)
        )
        balance = Counter(made)
        balance.subtract(used)
        sides = {scope.index[number]: n for number, n in balance.items() if n}
        changes = {species: n for species, n in sides.items() if species < network.n_species}
        rate = cast(Rate, reactions.rates[reactions.kinds[place]])
        node = scope.times(factors[places[place]], propensity(scope, rate, used, of_free=True))
        laws.append(WrittenLaw(names[place], node, changes, sides))
    formulas, roots = scope.builder.finish([law.node for law in laws])
    return Written(
        formulas=formulas,
        laws=[law._replace(node=root) for law, root in zip(laws, roots, strict=True)],
        reactions=names,
        names=[net.species[number].name for number in scope.index],
        amounts=amounts,
        fixed=set(range(len(amounts))).difference(network.changes[:, 1].tolist()),
        variables=np.zeros(0),
    )
