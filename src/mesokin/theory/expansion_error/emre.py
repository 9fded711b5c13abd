"""How far to trust EMRE's steady means, in the rows that lack the next order."""

from collections.abc import Sequence

import numpy as np

from mesokin.network import Floats, Model, Network
from mesokin.network.reachability import Flags
from mesokin.theory.contract import Columns, ErrorBars, Estimate, Method, Part, Question, Theory
from mesokin.theory.expansion_error import doubts, far_states
from mesokin.theory.expansion_error.remainders import Spread, remainders, spikes
from mesokin.theory.expansion_error.second_order import MOST_FREE_SPECIES
from mesokin.theory.rough_laws import has_step
from mesokin.theory.series import third_cumulants

_OF_SHIFT, _OF_MEAN, _OF_REMAINDER = 6.0, 0.5, 2.5
"""Safety factors on the three terms of the error."""
_LARGEST_NOISE, _LARGEST_REMAINDER = 0.05, 0.2
"""Past this relative variance, or this share of the mean, no error is given."""


def _skews(model: Model, counts: Floats, covariance: Floats) -> Floats:
    if not model.laws or model.n_species > MOST_FREE_SPECIES:
        return 0 * counts
    return third_cumulants(model, counts, covariance) / np.diag(covariance).clip(min=1e-300)


def _of_laws(question: Question, spread: Spread) -> tuple[Floats, Floats]:
    """By species: what the laws' higher derivatives add to its mean, and to its variance."""
    network, state = question.model.network, question.state
    variance = np.zeros(network.n_species)
    if not (laws := network.laws) or not laws.rates:
        return variance, variance
    assert state.solve is not None
    response = np.abs(state.solve((network.stoichiometry * network.rates)[:, network.has_law]))
    derivatives = laws.rate_gradients, laws.rate_curvatures
    # The second round lets one law feel the noise that another adds.
    for _ in range(2):
        found = remainders(laws, laws.rates, derivatives, spread, variance)
        variance = np.nan_to_num(response**2 @ found.deviation**2, posinf=0)
    return response @ found.mean, variance


def _of_rows(question: Question, spread: Spread, shift: Floats, variance: Floats) -> Floats:
    """The same for all that is observed, with the observables' own higher derivatives."""
    model, counts = question.model, question.state.counts
    slopes = np.abs(model.network.observe_changes(counts, np.eye(model.n_species)))
    passed_on = slopes @ shift
    if (laws := model.laws) and laws.observables:
        derivatives = laws.observable_gradients, laws.observable_curvatures
        own = remainders(laws, laws.observables, derivatives, spread, variance).mean
        is_rough = [has_step(laws, (node,)) for node in laws.observables]
        passed_on[len(model.observed) :] += np.where(is_rough, np.inf, own)
    return passed_on


def _is_bimolecular(network: Network) -> Flags:
    """By species: whether a reaction of order 2 or more takes it."""
    return np.isin(np.arange(network.n_species), network.reactants[network.orders > 1])


def _noise(question: Question, variance: Floats) -> Floats:
    """By species: its relative variance or shift, if anything nonlinear reads it."""
    network, counts = question.model.network, question.state.counts
    assert question.guess is not None
    is_read = _is_bimolecular(network)
    is_read[network.laws.species_read() if network.laws else []] = True
    shift = np.abs(question.guess.mean - counts) / np.maximum(counts, 1e-9)
    return np.where(is_read, np.maximum(variance / (1 + counts) ** 2, shift), 0)


def _near_error(question: Question, theory: Theory) -> ErrorBars | None:
    """Without what far states add."""
    model, state, covariance = question.model, question.state, question.covariance
    if covariance is None or np.isfinite(theory.levels.get("ios", np.nan)).all():
        return None
    if not state.is_alone:
        theory.doubts += doubts.not_alone(state)
        return None
    skews = _skews(model, state.counts, covariance)
    spread = Spread(
        state.counts, covariance, skews, *spikes(model.network, state.counts, covariance)
    )
    shift, variance = _of_laws(question, spread)
    noise = _noise(question, np.diag(covariance) + variance)
    if not (ratio := noise.max()) < _LARGEST_NOISE:
        theory.doubts.append(doubts.too_noisy(model, noise))
        return None
    mean, base = theory.levels["emre"][0], theory.levels["re"][0]
    remainder = _of_rows(question, spread, shift, variance)
    is_steep = ~(remainder <= _LARGEST_REMAINDER * np.abs(mean)) & np.isfinite(mean)
    found = [doubts.too_steep(model, int(is_steep.argmax()))] if is_steep.any() else []
    # Two scarce molecules that meet may react at once, however seldom they meet.
    scarcest = state.counts[_is_bimolecular(model.network)].min(initial=np.inf)
    of_shift = max(ratio, 1 / (4 + scarcest))
    error = _OF_SHIFT * of_shift * np.abs(mean - base) + _OF_MEAN * ratio**2 * np.abs(mean)
    error += _OF_REMAINDER * remainder
    return ErrorBars(np.where(is_steep, np.nan, error), found)


def _steady(questions: Sequence[Question], theories: Sequence[Theory]) -> None:
    states, answers = [], []
    for question, theory in zip(questions, theories, strict=True):
        if near := _near_error(question, theory):
            assert question.covariance is not None
            states.append((question, question.state.counts, question.covariance))
            answers.append((theory, near))
    for (theory, near), far in zip(answers, far_states.in_steady_states(states), strict=True):
        theory.levels["emre_error"] = (near.error + far.error)[None]
        theory.doubts += far.doubts + near.doubts


def _offer(table: Columns) -> tuple[Floats, Floats]:
    """Where the next order has a mean, it alone decides whether there is an estimate."""
    error = np.where(np.isnan(table["conc_ios"]), table["conc_emre_error"], np.nan)
    return table["conc_emre"], error


_ESTIMATE = Estimate(name="EMRE", in_words="EMRE", offer=_offer)

METHOD = Method(working_columns=("conc_emre_error",), steady=Part(_steady, _ESTIMATE))
