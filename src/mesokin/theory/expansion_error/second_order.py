"""How far to trust the mean through 1/V^2.

The series is asymptotic, so the error is a guess at its next term. Two effects that no order shows
are added: that molecules are whole, and the chance of being far away. As in `kinetics.py`, the
states of all points and times lie along the last axis.
"""

from collections.abc import Sequence

import numpy as np

from mesokin.network import Floats, Ints, Network
from mesokin.network.batch import Batch
from mesokin.theory.contract import ErrorBars, Question
from mesokin.theory.course_expansion import CourseSeries
from mesokin.theory.expansion_error import doubts, far_states
from mesokin.theory.expansion_error.escape import Escape, escape
from mesokin.theory.kinetics import Kinetics, products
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


def observed_slopes(kinetics: Kinetics, counts: Floats) -> Floats:
    """Of what is observed, by each species. NaN for an observable that is no sum of counts."""
    slopes, model = kinetics.observed_slopes(counts), kinetics.model
    if laws := model.laws:
        for row, node in enumerate(laws.observables, len(model.observed)):
            slopes[row] *= 1 if laws.formulas.is_linear(node) else np.nan
    return slopes


def _ratios(sizes: Floats, least: float) -> Floats:
    """By species: how large the second order is beside the first, where that is over `least`.

    `sizes` are of the shifts and the variances, each at the first order and the second, by species.
    """
    first, second = sizes[:, 0], sizes[:, 1]
    floors = np.array([1e-9, 1e-12])[:, None, None] * first.max(axis=1, keepdims=True)
    matters = first > np.maximum(floors, least)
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


def _discreteness(
    kinetics: Kinetics, counts: Floats, variances: Floats, times: Floats
) -> tuple[Floats, Floats]:
    """By species, the error from counts being whole; and the least ratio of two orders."""
    errors, least_ratios = np.zeros(counts.shape), np.zeros(len(times))
    species = _discrete_species(kinetics.model.network)
    for part in kinetics.parts(np.flatnonzero((variances[species] > 1e-12).any(axis=0))):
        here, link = counts.take(part, -1), kinetics.structure.reduction.link
        own, spread = here[species], variances[species][:, part]
        clearances = own**2 / np.maximum(spread, own).clip(min=1e-12)
        clearances[~(spread > 1e-12)] = np.inf
        # One molecule more, for the whole time, moves all that lies downstream.
        decays = np.eye(link.shape[1])[..., None] / np.maximum(times[part], 1e-300)
        decays = (decays - kinetics.of(part).jacobians(here)).transpose(2, 0, 1)
        moved = np.abs(link @ (np.linalg.pinv(decays, 1e-15) @ link[species].T)).transpose(1, 2, 0)
        gains = moved / moved[species, np.arange(len(species))].clip(min=1e-300)
        gains = np.minimum(gains, 1 + np.abs(here)[:, None] / np.minimum(own, 1).clip(1e-9))
        errors[:, part] = (gains * np.exp(-clearances)).max(axis=1)
        least_ratios[part] = 1 / (2 + clearances.min(axis=0))
    return errors, least_ratios


def _third_order(
    kinetics: Kinetics, counts: Floats, variances: Floats, sizes: Floats, ratios: Floats,
    times: Floats,
) -> Floats:  # fmt: skip
    """Its size, if the orders keep falling by the ratio of the second to the first."""
    errors = np.full((kinetics.model.n_observed, len(times)), np.nan)
    falls = (ratios.max(axis=0) < _LARGEST_RATIO) & np.isfinite(sizes).all(axis=(0, 1, 2))
    kept = np.flatnonzero(falls)
    kinetics, counts, is_steady = kinetics.of(kept), counts[:, kept], np.isinf(times[kept])
    discreteness, least_ratio = _discreteness(kinetics, counts, variances[:, kept], times[kept])
    ratio = np.maximum(ratios.max(axis=0)[kept], least_ratio)
    slopes = np.abs(observed_slopes(kinetics, counts))
    first, second = (products(slopes, shifts[:, kept]) for shifts in sizes[0])
    own_ratio = second / np.maximum(first, 1e-300)
    own_ratio = np.maximum(own_ratio, np.where(is_steady, least_ratio, ratio))
    # A species' own second term may be small by chance, which the others' then show.
    third = np.minimum(own_ratio, 1) * second + _SHARE_FROM_OTHERS * ratio**2 * first
    factor = np.where(is_steady & kinetics.model.has_one_mode, _SAFETY_WITH_ONE_MODE, _SAFETY)
    errors[:, kept] = factor * third + products(slopes, discreteness)
    return errors


def steady_errors(questions: Sequence[Question], every: Sequence[Series]) -> list[ErrorBars]:
    """For the points of one batch."""
    kinetics, n = Kinetics(Batch([question.model for question in questions])), len(questions)
    counts = np.stack([series.counts for series in every], axis=-1)
    variances = np.stack([np.diagonal(series.covariances, 0, 1, 2) for series in every], axis=-1)
    shifts = np.stack([series.gross_shifts for series in every], axis=-1)
    sizes = np.array([shifts, np.abs(variances)])
    ratios = _ratios(sizes, 0)
    errors = _third_order(kinetics, counts, variances[0], sizes, ratios, np.full(n, np.inf)).T
    kept = [point for point in range(n) if not np.isnan(errors[point]).all()]
    states = [
        (questions[point], every[point].counts, every[point].covariances[0]) for point in kept
    ]
    far = dict(zip(kept, far_states.in_steady_states(states), strict=True))
    return [
        ErrorBars(error + far[point].error, far[point].doubts)
        if point in far
        else ErrorBars(error, [doubts.too_noisy(kinetics.model, ratios[:, point])])
        for point, error in enumerate(errors)
    ]


def times_to_test(stop: float) -> Floats:
    """Powers of 2, so that no verdict on one time depends on a later one."""
    return 2.0 ** (np.floor(np.log2(stop)) - np.arange(_DOUBLINGS)[::-1])


def _by_state(values: Floats, rows: Ints) -> Floats:
    """From an array by point and time: each point's `rows` in turn, along the last axis."""
    return np.ascontiguousarray(np.moveaxis(values[:, rows].reshape(-1, *values.shape[2:]), 0, -1))


def _escaped(kinetics: Kinetics, series: CourseSeries, points: Ints, shown: Floats) -> Escape:
    """For each of these points and each time: the worst so far.

    What is gathered is a rate. The species is the worst of the whole course.
    """
    times = times_to_test(shown[-1])
    rows = series.times.searchsorted(times)
    counts = _by_state(series.counts[points], rows)
    counts = np.where(np.isfinite(counts).all(axis=0), counts.clip(min=0), 0)
    covariances = _by_state(series.covariances[points, :, 0], rows)
    durations = np.tile(2 * times, len(points))
    far = escape(kinetics.of(points.repeat(len(times))), counts, covariances, durations)
    n_before = times.searchsorted(shown, "right")

    def so_far(values: Floats) -> Floats:
        by_time = np.insert(values.reshape(-1, len(times)), 0, 0, axis=1)
        return np.maximum.accumulate(by_time, axis=1)[:, n_before].reshape(*values.shape[:-1], -1)

    worst = far.chance.reshape(-1, len(times)).argmax(axis=1)
    species = far.species.reshape(-1, len(times))[np.arange(len(points)), worst].repeat(len(shown))
    rates = far.gathered / (durations / 2)
    return Escape(so_far(far.chance), so_far(far.shift), so_far(rates), species)


def _of_far_states(
    kinetics: Kinetics, series: CourseSeries, points: Ints, shown: Floats
) -> far_states.Added:
    """For each of these points and each time, what those that have left the path may add."""
    far, rows = _escaped(kinetics, series, points, shown), series.times.searchsorted(shown)
    kinetics, times = kinetics.of(points.repeat(len(shown))), np.tile(shown, len(points))
    counts = _by_state(series.counts[points], rows)
    variances = _by_state(np.diagonal(series.covariances[:, :, 0], 0, 2, 3)[points], rows)
    # A species that is slow to decay goes on gathering the difference.
    lifetimes = 1 / np.maximum(-(kinetics.structure.to_diagonal @ kinetics.slopes(counts)), 1e-300)
    lost = far.gathered * np.minimum(lifetimes, times) + far.chance * counts
    shift = far.shift + products(np.abs(observed_slopes(kinetics, counts)), lost)
    return far_states.added_error(kinetics, counts, variances, times, far._replace(shift=shift))


def course_error(
    batch: Batch, series: CourseSeries, shown: Floats
) -> tuple[Floats, list[list[str]]]:
    """The errors by point, shown time and row of a table; and each point's doubts.

    The series has these times, and those of `times_to_test`.
    """
    kinetics, rows, n = Kinetics(batch), series.times.searchsorted(shown), len(shown)
    counts = _by_state(series.counts, rows)
    variances = _by_state(np.diagonal(series.covariances[:, :, 0], 0, 2, 3), rows)
    # A term may pass through 0, and what went wrong earlier stays wrong: so its peak counts.
    sizes = _by_state(series.peaks, rows)
    ratios = _ratios(sizes, _SOLVED_IN_COURSE)
    of_states, times = kinetics.of(np.arange(len(batch)).repeat(n)), np.tile(shown, len(batch))
    errors = _third_order(of_states, counts, variances, sizes, ratios, times).T
    errors = errors.reshape(len(batch), n, -1)

    is_empty = np.asarray(np.isnan(errors).all(axis=2))
    is_noisy = is_empty & np.isfinite(counts).all(axis=0).reshape(-1, n)
    found: list[list[str]] = [[] for _ in batch.models]
    for point in np.flatnonzero(is_noisy.any(axis=1)):
        first = ratios[:, point * n + is_noisy[point].argmax()]
        found[point].append(doubts.too_noisy_on_the_way(kinetics.model, first))
    if len(points := np.flatnonzero(~is_empty.all(axis=1))):
        with np.errstate(all="ignore"):
            added = _of_far_states(kinetics, series, points, shown)
        errors[points] += added.error.T.reshape(len(points), n, -1)
        is_doubted = added.is_doubted.reshape(-1, n)
        for place in np.flatnonzero(is_doubted.any(axis=1)):
            state = place * n + is_doubted[place].argmax()
            found[points[place]].append(added.doubt(kinetics.model, state))
    return errors, found
