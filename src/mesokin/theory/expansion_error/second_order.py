"""How far to trust the mean through 1/V^2.

The series is asymptotic, so the error is a guess at its next term. Two effects that no order shows
are added: that molecules are whole, and the chance of being far away.
"""

import numpy as np

from mesokin.network import Floats, Ints, Model, Network
from mesokin.theory.contract import ErrorBars, Question
from mesokin.theory.expansion_error import doubts, far_states
from mesokin.theory.expansion_error.escape import escape
from mesokin.theory.expansion_error.far_states import Escaped
from mesokin.theory.series import Series

MOST_FREE_SPECIES = 128
"""Third cumulants take the cube of this in memory."""
_SAFETY, _SAFETY_WITH_ONE_MODE = 5.0, 2.5
"""Factors on the next term. Terms grow faster where another mode may lie near."""
_SHARE_FROM_OTHERS = 0.1
_LARGEST_RATIO = 0.5
"""Of the second order to the first, past which the series says nothing."""
_SOLVED_IN_COURSE = 1e-5
"""In molecules. A smaller term may be the solver's error."""
_DOUBLINGS = 40


def observed_slopes(model: Model, counts: Floats) -> Floats:
    """Of what is observed, by each species. NaN for an observable that is no sum of counts."""
    slopes = model.network.observe_changes(counts, np.eye(model.n_species))
    if laws := model.laws:
        for row, node in enumerate(laws.observables, len(model.observed)):
            slopes[row] *= 1 if laws.formulas.is_linear(node) else np.nan
    return slopes


def _sizes(series: Series) -> Floats:
    """Of the shifts and the variances, each at the first order and the second, by species."""
    return np.array([series.gross_shifts, [np.abs(np.diag(each)) for each in series.covariances]])


def _ratios(sizes: Floats, least: float) -> Floats:
    """By species: how large the second order is beside the first, where that is over `least`."""
    first, second = sizes[:, 0], sizes[:, 1]
    matters = first > np.maximum([[1e-9], [1e-12]] * first.max(axis=1, keepdims=True), least)
    return np.asarray(np.divide(second, first, np.zeros(first.shape), where=matters).max(axis=0))


def _discrete_species(network: Network) -> Ints:
    """Those that can keep a parity or their last molecule: they react with their own kind, or a
    bimolecular reaction does not use up exactly one."""
    reaction, species, amount = network.changes.T
    used_once = (reaction * network.n_species + species)[amount == -1]
    reactions, slots = np.nonzero((network.reactants >= 0) & (network.orders > 1)[:, None])
    reactants = network.reactants[reactions, slots]
    is_plain = np.isin(reactions * network.n_species + reactants, used_once)
    return np.unique(reactants[~is_plain | (network.offsets[reactions, slots] > 0)])


def _discreteness(model: Model, series: Series, time: float) -> tuple[Floats, float]:
    """By species, the error from counts being whole; and the least ratio of two orders."""
    variances, species = np.diag(series.covariances[0]), _discrete_species(model.network)
    species = species[variances[species] > 1e-12]
    if not len(species):
        return 0 * variances, 0
    counts = series.counts[species]
    clearances = counts**2 / np.maximum(variances[species], counts).clip(min=1e-12)
    # One molecule more, for the whole time, moves all that lies downstream.
    reduction = model.reduction()
    decay = np.eye(len(reduction.free)) / time - reduction.restrict(
        model.network.jacobian(series.counts)
    )
    moved = reduction.link @ np.linalg.lstsq(decay, reduction.link[species].T, rcond=1e-15)[0]
    gains = np.abs(moved) / np.abs(moved[species, np.arange(len(species))]).clip(min=1e-300)
    gains = np.minimum(gains, 1 + np.abs(series.counts)[:, None] / np.minimum(counts, 1).clip(1e-9))
    return (gains * np.exp(-clearances)).max(axis=1), float(1 / (2 + clearances.min()))


def _third_order(
    model: Model, series: Series, sizes: Floats, ratios: Floats, time: float
) -> Floats:
    """Its size, if the orders keep falling by the ratio of the second to the first."""
    if not ratios.max() < _LARGEST_RATIO or not np.isfinite(sizes).all():
        return np.full(model.n_observed, np.nan)
    discreteness, least_ratio = _discreteness(model, series, max(time, 1e-300))
    ratio, is_steady = max(ratios.max(), least_ratio), np.isinf(time)
    slopes = np.abs(observed_slopes(model, series.counts))
    first, second = sizes[0] @ slopes.T
    own_ratio = np.maximum(second / np.maximum(first, 1e-300), least_ratio if is_steady else ratio)
    # A species' own second term may be small by chance, which the others' then show.
    third = np.minimum(own_ratio, 1) * second + _SHARE_FROM_OTHERS * ratio**2 * first
    factor = _SAFETY_WITH_ONE_MODE if model.has_one_mode and is_steady else _SAFETY
    return np.asarray(factor * third + slopes @ discreteness)


def steady_error(question: Question, series: Series) -> ErrorBars:
    model, sizes = question.model, _sizes(series)
    ratios = _ratios(sizes, 0)
    error = _third_order(model, series, sizes, ratios, np.inf)
    if np.isnan(error).all():
        return ErrorBars(error, [doubts.too_noisy(model, ratios)])
    more, found = far_states.in_steady_state(question, series.counts, series.covariances[0])
    return ErrorBars(error + more, found)


def times_to_test(stop: float) -> Floats:
    """Powers of 2, so that no verdict on one time depends on a later one."""
    return 2.0 ** (np.floor(np.log2(stop)) - np.arange(_DOUBLINGS)[::-1])


def _escaped(
    model: Model, shown: dict[float, Series], tested: dict[float, Series]
) -> tuple[list[Floats], list[str]]:
    """For each time, what those that have left the path so far may add to the means."""
    tested = {time: each for time, each in tested.items() if np.isfinite(each.counts).all()}
    times, shape = np.array([*tested]), (len(tested), model.n_species)
    counts = np.reshape([each.counts for each in tested.values()], shape).clip(min=0)
    covariances = np.reshape([e.covariances[0] for e in tested.values()], (*shape, shape[1]))
    far = escape(model, counts, covariances, 2 * times)
    shifts, found = [], []
    for time, series in shown.items():
        so_far = times <= time
        chance = far.chance[so_far].max(initial=0)
        # A species that is slow to decay goes on gathering the difference.
        slopes = np.abs(observed_slopes(model, series.counts))
        lifetimes = 1 / np.maximum(-np.diag(model.network.jacobian(series.counts)), 1e-300)
        gathered = far.gathered[so_far] * np.minimum(lifetimes, time) / times[so_far, None]
        lost = gathered.max(axis=0, initial=0) + chance * series.counts
        shift = far.shift[so_far].max(axis=0, initial=0) + slopes @ lost
        escaped = Escaped(chance, shift, far.species[far.chance.argmax()] if len(times) else -1)
        variances = np.diag(series.covariances[0])
        error, why = far_states.added_error(model, series.counts, variances, time, escaped)
        shifts.append(error)
        found += why
    return shifts, found[:1]


def course_error(
    model: Model,
    shown: dict[float, Series],
    tested: dict[float, Series],
    peaks: Floats,
) -> ErrorBars:
    """One row for each time that is shown. `tested` are at `times_to_test`."""
    # A term may pass through 0, and what went wrong earlier stays wrong: so its peak counts.
    errors, found = [], []
    for (time, series), sizes in zip(shown.items(), peaks, strict=True):
        ratios = _ratios(sizes, _SOLVED_IN_COURSE)
        errors.append(_third_order(model, series, sizes, ratios, time))
        if np.isnan(errors[-1]).all() and np.isfinite(series.counts).all():
            found.append(doubts.too_noisy_on_the_way(model, ratios))
    if np.isnan(errors).all():
        return ErrorBars(np.array(errors), found[:1])
    shifts, of_escape = _escaped(model, shown, tested)
    return ErrorBars(np.array(errors) + shifts, [*found[:1], *of_escape])
