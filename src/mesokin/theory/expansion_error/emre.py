"""How far to trust EMRE's steady means, in the rows that lack the next order.

Arrays are by point.
"""

from collections.abc import Sequence

import numpy as np

from mesokin.network import Floats, Network
from mesokin.network.batch import Batch
from mesokin.network.reachability import Flags
from mesokin.theory import batch_courses
from mesokin.theory.contract import Columns, Estimate, Method, Part, Question, Theory
from mesokin.theory.expansion_error import doubts, far_states
from mesokin.theory.expansion_error.remainders import Spread, remainders, spikes
from mesokin.theory.expansion_error.second_order import MOST_FREE_SPECIES
from mesokin.theory.kinetics import Kinetics, by_state
from mesokin.theory.rough_laws import has_step
from mesokin.theory.series import third_cumulants

_OF_SHIFT, _OF_MEAN, _OF_REMAINDER = 6.0, 0.5, 2.5
"""Safety factors on the three terms of the error."""
_LARGEST_NOISE, _LARGEST_REMAINDER = 0.05, 0.2
"""Past this relative variance, or this share of the mean, no error is given."""


def _spread(kinetics: Kinetics, questions: Sequence[Question]) -> Spread:
    counts = np.array([question.state.counts for question in questions])
    covariances, skews = np.array([question.covariance for question in questions]), 0 * counts
    if kinetics.model.laws and kinetics.model.n_species <= MOST_FREE_SPECIES:
        variances = np.diagonal(covariances, 0, 1, 2).clip(min=1e-300)
        skews = third_cumulants(kinetics, counts, covariances) / variances
    return Spread(counts, covariances, skews, *spikes(kinetics, counts, covariances))


def _of_laws(
    kinetics: Kinetics, questions: Sequence[Question], spread: Spread
) -> tuple[Floats, Floats]:
    """By species: what the laws' higher derivatives add to its mean, and to its variance."""
    network, variance = kinetics.stacked, np.zeros(spread.counts.shape)
    if not (laws := network.laws) or not laws.rates:
        return variance, variance
    changes = kinetics.structure.network.stoichiometry[:, network.has_law]
    response = np.abs([each.state.solve(changes) for each in questions if each.state.solve])
    response *= network.rates[:, None, network.has_law]
    derivatives = laws.rate_gradients, laws.rate_curvatures
    # The second round lets one law feel the noise that another adds.
    for _ in range(2):
        found = remainders(laws, laws.rates, derivatives, spread, variance)
        variance = np.nan_to_num(response**2 @ found.deviation[..., None] ** 2, posinf=0)[..., 0]
    return (response @ found.mean[..., None])[..., 0], variance


def _of_rows(kinetics: Kinetics, spread: Spread, shift: Floats, variance: Floats) -> Floats:
    """The same for all that is observed, with the observables' own higher derivatives."""
    slopes = np.abs(by_state(kinetics.observed_slopes(spread.counts.T)))
    passed_on = (slopes @ shift[..., None])[..., 0]
    if (laws := kinetics.stacked.laws) and laws.observables:
        derivatives = laws.observable_gradients, laws.observable_curvatures
        own = remainders(laws, laws.observables, derivatives, spread, variance).mean
        is_rough = [has_step(laws, (node,)) for node in laws.observables]
        passed_on[:, len(kinetics.model.observed) :] += np.where(is_rough, np.inf, own)
    return passed_on


def _is_bimolecular(network: Network) -> Flags:
    """By species: whether a reaction of order 2 or more takes it."""
    return np.isin(np.arange(network.n_species), network.reactants[network.orders > 1])


def _noise(network: Network, counts: Floats, means: Floats, variances: Floats) -> Floats:
    """By species: its relative variance or shift, if anything nonlinear reads it."""
    is_read = _is_bimolecular(network)
    is_read[network.laws.species_read() if network.laws else []] = True
    shifts = np.abs(means - counts) / np.maximum(counts, 1e-9)
    return np.where(is_read, np.maximum(variances / (1 + counts) ** 2, shifts), 0)


@np.errstate(all="ignore")
def _add_errors(batch: Batch, questions: Sequence[Question], theories: Sequence[Theory]) -> None:
    kinetics, model = Kinetics(batch), batch.models[0]
    counts, covariances, *_ = spread = _spread(kinetics, questions)
    shift, variance = _of_laws(kinetics, questions, spread)
    guesses = np.array([question.guess.mean for question in questions if question.guess])
    noise = _noise(model.network, counts, guesses, np.diagonal(covariances, 0, 1, 2) + variance)
    ratio = noise.max(axis=1, keepdims=True)
    for point in np.flatnonzero(~(ratio < _LARGEST_NOISE)).tolist():
        theories[point].doubts.append(doubts.too_noisy(model, noise[point]))
    if not (quiet := np.flatnonzero(ratio < _LARGEST_NOISE).tolist()):
        return
    mean, base = (np.vstack([each.levels[name] for each in theories]) for name in ("emre", "re"))
    remainder = _of_rows(kinetics, spread, shift, variance)
    is_steep = ~(remainder <= _LARGEST_REMAINDER * np.abs(mean)) & np.isfinite(mean)
    # Two scarce molecules that meet may react at once, however seldom they meet.
    scarcest = counts[:, _is_bimolecular(model.network)].min(1, keepdims=True, initial=np.inf)
    of_shift = np.maximum(ratio, 1 / (4 + scarcest))
    error = _OF_SHIFT * of_shift * np.abs(mean - base) + _OF_MEAN * ratio**2 * np.abs(mean)
    error = np.where(is_steep, np.nan, error + _OF_REMAINDER * remainder)
    states = [(questions[point], counts[point], covariances[point]) for point in quiet]
    for point, far in zip(quiet, far_states.in_steady_states(states), strict=True):
        theories[point].levels["emre_error"] = (error[point] + far.error)[None]
        theories[point].doubts += far.doubts
        if is_steep[point].any():
            theories[point].doubts.append(doubts.too_steep(model, int(is_steep[point].argmax())))


def _steady(questions: Sequence[Question], theories: Sequence[Theory]) -> None:
    asked, answers, model = [], [], questions[0].model
    for question, theory in zip(questions, theories, strict=True):
        ios = theory.levels.get("ios")
        if question.covariance is None or (ios is not None and np.isfinite(ios).all()):
            continue
        theory.doubts += doubts.not_alone(question.state)
        if question.state.is_alone:
            asked.append(question)
            answers.append(theory)
    size = 8 * model.n_species**2 * (model.n_species + model.n_reactions)
    for points, batch in batch_courses.in_parts(Batch([each.model for each in asked]), size):
        _add_errors(batch, asked[points], answers[points])


def _offer(table: Columns) -> tuple[Floats, Floats]:
    """Where the next order has a mean, it alone decides whether there is an estimate."""
    error = np.where(np.isnan(table["conc_ios"]), table["conc_emre_error"], np.nan)
    return table["conc_emre"], error


_ESTIMATE = Estimate(name="EMRE", in_words="EMRE", offer=_offer)

METHOD = Method(working_columns=("conc_emre_error",), steady=Part(_steady, _ESTIMATE))
