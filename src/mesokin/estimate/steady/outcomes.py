"""Models in which reactions run out, so that each replica is left with an outcome of its own.

Every replica starts from the initial state, and gives one sample: its last state, or its own
time average if some reactions go on.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mesokin.estimate.steady.burn_in import BurnIn, verdict
from mesokin.estimate.steady.checkpoint import Progress
from mesokin.estimate.steady.points import finite
from mesokin.estimate.thresholds import steady as thresholds
from mesokin.network import Floats, Ints, Network
from mesokin.network.conservation import unexplained
from mesokin.network.lattice import Lattice
from mesokin.network.moments import Moments
from mesokin.network.reachability import Flags, enabled, largest_counts, live, needs, reads


def _averages(moments: Moments, sums: Floats, counts: Ints) -> Floats:
    """Each replica's own time averages. One that has stopped stays in its last state."""
    is_running = enabled(moments.network, counts.T).any(axis=1) & (sums[0] > 0)
    averages = sums[: moments.size] / np.where(is_running, sums[0], 1)
    return np.where(is_running, averages, finite(moments.of_states(counts)))


def samples(moments: Moments, progress: Progress) -> Floats:
    """Sums as if each replica had run for unit time."""
    schedule, counts = progress.schedule, progress.ensemble.counts
    if progress.is_absorbed:
        return finite(moments.of_states(counts))
    whole, early, late = (
        _averages(moments, sums, counts)
        for sums in (progress.sums, progress.first_batch, progress.second_batch)
    )
    # A ratio's bias falls like 1 / length, so two batches have twice that of the whole.
    share = schedule.batch_lengths[0] / sum(schedule.batch_lengths)
    return 2 * whole - (share * early + (1 - share) * late)


def slow_reactions(moments: Moments, progress: Progress) -> Ints:
    """Those that go on, and change a total which the common ones keep."""
    network, firings = moments.network, moments.expected_firings(progress.sums)
    can_fire = live(network, progress.ensemble.counts.T).T
    in_replicas = np.count_nonzero(firings >= thresholds.COMMON_FIRINGS, axis=1)
    is_often = in_replicas > can_fire.sum(axis=1) / 2
    is_covered = Lattice(network.stoichiometry.T[is_often]).holds(network.stoichiometry.T)
    return np.flatnonzero(can_fire.any(axis=1) & ~is_covered)


def judge(moments: Moments, progress: Progress) -> tuple[BurnIn, float]:
    """As `burn_in.judge`, but each replica is compared with itself, since outcomes differ."""
    schedule, counts = progress.schedule, progress.ensemble.counts
    first, later = schedule.batch_lengths
    if later < first / 2:
        return BurnIn.TOO_SHORT, 0
    early, late, whole = (
        _averages(moments, sums, counts)
        for sums in (progress.first_batch, progress.second_batch, progress.sums)
    )
    change = moments.observed_counts(early - late)
    within = (whole[moments.squares] - moments.observed_counts(whole) ** 2).mean(axis=1)
    varies = within > 1e-9 * whole[moments.squares].mean(axis=1)
    ratio = (change.var(axis=1)[varies] / within[varies]).max(initial=0)
    correlation = ratio / 2 / (1 / first + 1 / later)
    replicas, level = counts.shape[1], np.abs(moments.observed_counts(whole).mean(axis=1))
    error = change.std(axis=1) / np.sqrt(replicas) + level * (1e-6 + 2 / first)
    discarded = schedule.burn_in - schedule.exhausted_at
    found, needed = verdict(progress, discarded, correlation, change.mean(axis=1), error)
    if found == BurnIn.SETTLED and len(slow_reactions(moments, progress)):
        return BurnIn.UNSURE, needed
    return found, needed


def has_competition(network: Network) -> bool:
    """Whether one reaction can take what another needs. If not, their order makes no difference."""
    if network.has_law.any():
        return True
    is_used_up = (network.stoichiometry < 0).any(axis=1)
    users = np.count_nonzero(needs(network)[network.rates > 0][:, is_used_up], axis=0)
    return bool(np.any(users > 1))


def certain(network: Network, last: Ints) -> Flags:
    """The species that have the same count in every state where nothing can happen.

    `last` is one such state.
    """
    required = needs(network)[(network.rates > 0) & ~network.has_law]
    changes = network.stoichiometry
    if not has_competition(network):
        return np.ones(network.n_species, dtype=bool)
    known = np.asarray(~changes.any(axis=1))
    while True:
        # A reaction that lacks just one molecule shows that its species is gone.
        lacking = np.where(known & (last >= required), 0, required)
        fixed = known | lacking[lacking.sum(axis=1) == 1].any(axis=0)
        # Conserved totals then settle every species whose changes follow from those.
        fixed = np.asarray(~unexplained(changes, fixed).any(axis=1))
        if np.array_equal(fixed, known):
            return known
        known = fixed


def _supplied(required: Floats, changes: Floats) -> Flags:
    """The species that these reactions can make from nothing, directly or through others."""
    found = np.zeros(len(changes), dtype=bool)
    while True:
        made = np.asarray((changes[:, ~required[:, ~found].any(axis=1)] > 0).any(axis=1))
        if np.array_equal(made, found):
            return found
        found = made


def bound_to_vanish(network: Network) -> Flags:
    """The species that drain away, and are made only from each other or from others that vanish.

    A lone molecule can always take a step that needs nothing else but what is supplied. Species
    that such steps turn into each other vanish together, if one step lowers their total and no
    reaction raises it.
    """
    required, changes = needs(network), network.stoichiometry * (network.rates > 0)
    is_plain = ~network.has_law
    is_scarce = ~_supplied(required[is_plain], changes[:, is_plain])
    is_step = is_plain & (required[:, is_scarce].sum(axis=1) == 1)
    takes = csr_array((changes < 0) & is_step & is_scarce[:, None], dtype=int)
    n_groups, groups = connected_components(takes @ csr_array(changes.T > 0), connection="strong")
    members = csr_array(np.arange(n_groups)[:, None] == groups, dtype=int)
    totals = members @ changes
    drains = ((totals < 0) & ((members @ takes).toarray() > 0)).any(axis=1)
    gone = np.zeros(network.n_species, dtype=bool)
    while True:
        goes_on = ~required[:, gone].any(axis=1)
        more = np.asarray(drains & ~(totals[:, goes_on] > 0).any(axis=1))[groups]
        if np.array_equal(more, gone):
            return gone
        gone = more


def _touched_by(network: Network, reactions: Flags) -> Flags:
    """The species that those reactions change, directly or through others."""
    required, changes = reads(network), network.stoichiometry != 0
    while True:
        touched = np.asarray(changes[:, reactions].any(axis=1))
        wider = reactions | required[:, touched].any(axis=1)
        if np.array_equal(wider, reactions):
            return touched
        reactions = wider


def nearly_unanimous(values: Floats | Ints) -> Flags:
    differs = values != np.median(values, axis=1, keepdims=True)
    return np.count_nonzero(differs, axis=1) < thresholds.FEW_OUTCOMES


def outcome_allowance(moments: Moments, progress: Progress) -> Floats:
    """For each observed species, how far an outcome that no replica met could lie from the mean.

    It is infinite where a reaction that hardly fired could lead to any count at all.
    """
    network, counts = moments.network, progress.ensemble.counts
    is_unsampled = np.zeros(network.n_species, dtype=bool)
    could_fire = live(network, network.initial[None])[0]
    if progress.firings is not None and has_competition(network):
        hardly_fired = could_fire & (progress.firings < thresholds.FEW_OUTCOMES)
        is_unsampled = _touched_by(network, hardly_fired)
    is_certain = ~network.stoichiometry[:, could_fire].any(axis=1) | bound_to_vanish(network)
    if progress.is_absorbed:
        is_certain |= certain(network, counts[:, 0]) & ~is_unsampled

    all_samples = samples(moments, progress)
    values = all_samples[moments.counts]
    farthest = np.maximum(np.abs(values - np.median(values, axis=1, keepdims=True)).max(axis=1), 1)
    needs_bound = ~is_certain & (is_unsampled | nearly_unanimous(values))
    if needs_bound.any():
        most = largest_counts(network)
        guess = 2 * np.maximum(values.max(axis=1), network.initial.sum())
        bound = np.where(np.isfinite(most) | is_unsampled, most, guess)
        farthest = np.where(needs_bound, np.maximum(farthest, bound), farthest)
    return _as_observed(moments, all_samples, np.where(is_certain, 0, farthest))


def _as_observed(moments: Moments, all_samples: Floats, farthest: Floats) -> Floats:
    """An observable may go as far as it does when any one species goes its farthest."""
    network = moments.network
    if not network.laws or not network.laws.observables:
        return farthest[network.observed]
    middle = np.median(all_samples[moments.counts], axis=1)
    moves = np.diag(finite(farthest))
    far = network.observe(np.vstack([middle + moves, np.maximum(middle - moves, 0)]))
    values = np.vstack([far, moments.observed_counts(all_samples).T])
    reach = finite(np.abs(values - network.observe(middle))).max(axis=0)[len(network.observed) :]
    read = (network.laws.formulas.reads(node) for node in network.laws.observables)
    spans = np.array([farthest[species].max(initial=0) for species in read])
    of_observables = np.where(np.isfinite(spans) & (spans > 0), reach, spans)
    return np.append(farthest[network.observed], of_observables)
