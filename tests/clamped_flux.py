"""The steady flux of unpacked enzymes with the free molecules clamped, against their laws'.

Both come from the two networks' own rate equations, and nothing from the recognition of the laws.
"""

import numpy as np


def _stationary(rates):
    """Of a chain with these rates from row to column, by elimination without subtraction."""
    rates = rates.copy()
    for last in range(len(rates) - 1, 0, -1):
        rates[:last, last] /= rates[last, :last].sum()
        rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
    shares = np.ones(len(rates))
    for state in range(1, len(rates)):
        shares[state] = shares[:state] @ rates[:state, state]
    return shares / shares.sum()


def _groups(enzymes):
    """Reactions that are linked by their enzymes, with those."""
    groups = []
    for enzyme in enzymes:
        linked = [each for each in groups if each[0] & {*enzyme.reactions}]
        names = {*enzyme.reactions}.union(*(each[0] for each in linked))
        members = [enzyme, *(member for each in linked for member in each[1])]
        groups = [each for each in groups if each not in linked] + [(names, members)]
    return groups


def _forms(enzyme, steps):
    return [steps.names.index(each.name) for each in (enzyme, *enzyme.states)]


def steady_drift(published, steps, every, reactions, enzymes, clamped):
    """Of the published species, by some of `every` enzyme. A varying enzyme's total is clamped."""
    network, free = steps.network, {enzyme.species: enzyme.name for enzyme in every}
    places = [steps.names.index(n if n in steps.names else free[n]) for n in published.names]
    counts, content = network.initial.copy(), np.eye(network.n_species)[places]
    counts[places] = clamped
    totals = counts.copy()
    for enzyme in enzymes:
        forms = _forms(enzyme, steps)
        for form, state in zip(forms[1:], enzyme.states, strict=True):
            np.add.at(content[:, form], [*map(published.names.index, state.ligands)], 1)
            content[:, form] += content[:, forms[0]]
        rows = np.flatnonzero(np.array(steps.origins) == enzyme.name)
        # Catalysis may make the enzyme itself, so a step's target is the complex that it makes.
        made = network.stoichiometry[np.ix_(forms[1:], rows)] > 0
        sources = np.array([np.isin(network.reactants[rows], each).any(axis=1) for each in forms])
        counts[forms] = totals[forms[0]] / len(forms)
        fluxes = network.fluxes(counts, 1.0)[rows]
        shares = _stationary(sources * fluxes @ np.vstack([~made.any(axis=0), made]).T)
        counts[forms] = totals[forms[0]] * shares
    rows = np.isin(steps.origins, [*reactions, *(enzyme.name for enzyme in enzymes)])
    return (content @ network.stoichiometry[:, rows]) @ network.fluxes(counts, 1.0)[rows]


def flux_errors(published, steps, enzymes, rng, n_states):
    """By reactions: the largest error over random states, as a share of the laws' turnover."""
    network, errors = published.network, {}
    varies = np.isin(np.arange(network.n_species), network.changes[:, 1])
    for reactions, own in _groups(enzymes):
        rows, found = np.isin(network.laws.names.reactions, [*reactions]), [0.0]
        for _ in range(n_states):
            spread = np.maximum(network.initial, 1) * 10 ** rng.uniform(-2, 2, network.n_species)
            clamped = np.where(varies, spread, network.initial)
            with np.errstate(all="ignore"):
                fluxes = network.fluxes(clamped, 1.0)[rows]
                drift = steady_drift(published, steps, enzymes, reactions, own, clamped)
            misses = np.abs(drift - network.stoichiometry[:, rows] @ fluxes)
            turnover = np.abs(network.stoichiometry[:, rows]) @ np.abs(fluxes)
            found += [*(misses[misses != 0] / turnover[misses != 0])]
        errors[tuple(sorted(reactions))] = np.max(found)
    return errors
