"""Why a steady-state run gives no interval, in words. `{3}` stands for a species' name."""

import numpy as np

from mesokin.estimate.run import Status
from mesokin.estimate.steady import outcomes
from mesokin.estimate.steady.checkpoint import Progress
from mesokin.estimate.steady.judge import Judge
from mesokin.estimate.thresholds import steady as thresholds
from mesokin.network import Floats, Ints, Network
from mesokin.network.reachability import live, needs
from mesokin.theory.steady_state import Regime

_MOST_NAMED = 3
_ADVICE = (
    "Raise precision.max_events, solve the master equation (master_equation.max_states), "
    "or follow a time course (`times`)."
)


def _name(network: Network, species: int) -> str:
    places = np.flatnonzero(network.observed == species)
    return f"{{{places[0]}}}" if len(places) else f"species {species + 1}"


def _equation(network: Network, reaction: int) -> str:
    def side(amounts: Floats) -> str:
        terms = [
            f"{amounts[species]:.0f} ".removeprefix("1 ") + _name(network, species)
            for species in np.flatnonzero(amounts).tolist()
        ]
        return " + ".join(terms) or "0"

    used = needs(network)[reaction]
    return f"{side(used)} -> {side(used + network.stoichiometry[:, reaction])}"


def _apart(network: Network, state: Floats | Ints, counts: Ints) -> tuple[str, str]:
    """A state and the replicas' median, each by the species in which they differ most."""
    middle = np.median(counts, axis=1)
    distance = np.abs(state - middle) / (1 + counts.std(axis=1))
    most = np.argsort(-distance, kind="stable")[:_MOST_NAMED]
    shown = np.sort(most[distance[most] >= distance.max() / 3]).tolist()
    far, near = (
        ", ".join(f"{_name(network, species)} = {values[species]:,.0f}" for species in shown)
        for values in (state, middle)
    )
    return far, near


def _too_rare(judge: Judge, progress: Progress, reactions: Ints) -> str:
    firings = judge.moments.expected_firings(progress.sums).sum(axis=1)
    reaction = int(reactions[firings[reactions].argmax()])
    return (
        f"The reaction {_equation(judge.network, reaction)} is too rare to be sampled (expected "
        f"firings in all replicas: {firings[reaction]:.2g}), and it changes a total or a parity "
        "that the common reactions keep."
    )


def _slow_reactions(judge: Judge, progress: Progress) -> Ints:
    """Those that have run out are slow for good, and no cause of doubt."""
    slow = judge.usual_states(progress).slow
    return slow[live(judge.network, progress.ensemble.counts.T)[:, slow].any(axis=0)]


def _of_scouts(judge: Judge, progress: Progress) -> str:
    network, counts, scouts = judge.network, progress.ensemble.counts, progress.scouts
    assert scouts is not None
    usual = judge.usual_states(progress)
    if scouts.joined.all() and usual.outliers.size:
        far, near = _apart(network, usual.outliers[:, 0], counts)
        return f"Replicas pass between {near} and {far} too seldom to weigh the two."
    if scouts.joined.all():
        far, near = _apart(network, scouts.starts.states[scouts.excursions[0].argmax()], counts)
        return (
            f"States near {far} last so long that they may matter, and replicas near {near} "
            "reached them too seldom to tell."
        )
    out = scouts.ensemble.counts.T[~scouts.joined]
    far, near = _apart(network, np.quantile(out, 0.5, axis=0, method="nearest"), counts)
    slow = _slow_reactions(judge, progress)
    if len(slow) and not usual.shares_totals(out).any():
        return _too_rare(judge, progress, slow)
    return f"Replicas that began far away stayed near {far}, and never joined those near {near}."


def _scouts_have_nearly_joined(judge: Judge, progress: Progress) -> bool:
    counts, scouts = progress.ensemble.counts, progress.scouts
    has_many_species = len(counts) > thresholds.MANY_SPECIES
    if scouts is None or scouts.joined.all() or not has_many_species or judge.state.rivals:
        return False
    out = scouts.ensemble.counts.T[~scouts.joined]
    # On this scale counts are about Gaussian.
    levels = np.sqrt(counts)
    distances = np.abs(np.sqrt(out) - levels.mean(axis=1)) / np.maximum(levels.std(axis=1), 0.5)
    are_near = distances.max() < thresholds.NEARLY_JOINED
    return bool(are_near and judge.usual_states(progress).shares_totals(out).all())


def _of_replicas(judge: Judge, progress: Progress) -> str:
    sums = progress.sums[:, progress.sums[0] > 0]
    means = judge.moments.observed_counts(sums) / sums[0]
    overall = (sums[judge.moments.squares] / sums[0]).mean(axis=1) - means.mean(axis=1) ** 2
    species = int((means.var(axis=1) / np.where(overall > 0, overall, np.inf)).argmax())
    if species >= len(judge.network.observed):
        return f"The replicas' own means of {{{species}}} still differ."
    return (
        f"The replicas' own means of {{{species}}} still range from {means[species].min():.4g} "
        f"to {means[species].max():.4g} molecules."
    )


def _of_escape(judge: Judge, progress: Progress) -> str:
    """Empty unless replicas have gone far beyond every stable state, where nothing holds them."""
    state, counts = judge.state, progress.ensemble.counts
    excess = counts / (1 + np.max([state.centre, *state.rivals], axis=0))[:, None]
    gone = np.count_nonzero(excess.max(axis=0) > thresholds.RUNAWAY)
    if not state.runaways or not gone:
        return ""
    species = int(excess.max(axis=1).argmax())
    return (
        f"{gone} of {counts.shape[1]} replicas ran away: {_name(judge.network, species)} piled up "
        f"to {counts[species].max():.3g} molecules. More events will not help: follow a time "
        "course (`times`), or give it a faster way out."
    )


def _of_extinction(judge: Judge, progress: Progress) -> str:
    """Empty unless it has begun."""
    counts = progress.ensemble.counts
    if not (has_lost := judge.have_lost_reactions(counts)).any():
        return ""
    species = int(((counts[:, has_lost] == 0).mean(axis=1) * judge.state.centre).argmax())
    return (
        f"{np.count_nonzero(has_lost)} of {len(has_lost)} replicas had lost "
        f"{_name(judge.network, species)} when the events ran out. The long-run mean needs all to "
        "have: raise precision.max_events."
    )


def why_no_mode_mean(judge: Judge, progress: Progress) -> str:
    """Of replicas that were kept in a mode, and did not settle."""
    is_doubted = progress.scouts is not None and not judge.scouts_agree(progress)
    if is_doubted and len(slow := _slow_reactions(judge, progress)):
        return f"The mode's mean was not measured. {_too_rare(judge, progress, slow)} {_ADVICE}"
    return "The mode's mean had not settled when the events ran out: raise precision.max_events."


def why_no_interval(judge: Judge, progress: Progress) -> tuple[Status, str]:
    schedule, state = progress.schedule, judge.state
    if judge.is_hopeless and judge.takes_outcomes:
        words = "The reactions that go on have several modes, whose weights cannot be sampled."
        return Status.NOT_MIXED, f"{words} Follow a time course (`times`)."
    if judge.is_hopeless:
        return Status.NO_STEADY_STATE, ""
    if judge.has_yet_to_die_out(progress):
        return Status.NO_STEADY_STATE, _of_extinction(judge, progress)
    if escape := _of_escape(judge, progress):
        return Status.NO_STEADY_STATE, escape
    if _scouts_have_nearly_joined(judge, progress):
        words = "The run ended before the replicas that began far away had all joined the others."
        return Status.TOO_SHORT, f"{words} Raise precision.max_events."
    if progress.scouts is not None and not judge.scouts_agree(progress):
        return Status.NOT_MIXED, f"{_of_scouts(judge, progress)} {_ADVICE}"
    if schedule.exhausted_at and len(slow := outcomes.slow_reactions(judge.moments, progress)):
        return Status.NOT_MIXED, f"{_too_rare(judge, progress, slow)} {_ADVICE}"
    if judge.takes_outcomes and not schedule.exhausted_at:
        words = "The reactions had not run out in every replica when the events did."
        return Status.TOO_SHORT, f"{words} Raise precision.max_events."

    spread = _of_replicas(judge, progress) if schedule.burn_in and progress.sums[0].any() else ""
    if spread and (schedule.was_scouted or state.rivals or state.regime == Regime.FRAGILE):
        why = "The run is too short to average out its slow changes."
        if (outliers := judge.usual_states(progress).outliers).size:
            far, near = _apart(judge.network, outliers[:, 0], progress.ensemble.counts)
            why = f"They seldom pass between {near} and {far}."
        if len(slow := _slow_reactions(judge, progress)):
            why = _too_rare(judge, progress, slow)
        return Status.NOT_MIXED, f"{spread} {why} {_ADVICE}"
    words = f"The run ended before it had forgotten its start. {spread}".strip()
    return Status.TOO_SHORT, f"{words} Raise precision.max_events."
