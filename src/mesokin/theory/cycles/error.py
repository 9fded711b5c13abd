"""How far to trust the first order about a cycle. The factors are calibrated by simulation."""

from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Model
from mesokin.network.batch import Batch
from mesokin.network.reachability import Flags, needs, reads
from mesokin.theory.cycles.expansion import TOO_WEAK, CycleSeries, NoExpansionError, refined_series
from mesokin.theory.cycles.periodic import average_weights
from mesokin.theory.expansion_error import doubts
from mesokin.theory.expansion_error.absence import chance_of_none
from mesokin.theory.expansion_error.remainders import Spread, remainders, spikes
from mesokin.theory.orbits.flow import NoCycleError
from mesokin.theory.orbits.shooting import Cycle
from mesokin.theory.rough_laws import felt_steps, outlasted, within_noise
from mesokin.theory.steady_state import SteadyState

_OF_SHIFT, _OF_DISPLACEMENT = 0.35, 0.12
"""Factors on the net shift: alone, and times the largest shift in standard deviations."""
_OF_JITTER, _OF_SCARCE_JITTER = 0.06, 0.6
"""On the gross shift, times the variance of the phase: all of it, and that from few molecules."""
_OF_REMAINDER, _OF_STALLS = 2.0, 3.0
_MOST_JITTER = 4.0
"""The variance that the phase gains in a period, in square radians. Beyond it there is no cycle to
expand about, as next to a Hopf point."""
_SETTLED, _NEGLIGIBLE = 0.03, 1e-5
"""A change between two grids that needs no finer one: as a share of the shift, and of the row."""
_MOST_SLIP = 0.02
_AVERAGED_TIMES, _NODES = 512, 6
_TRACE = 1e-7  # Molecules.
_CLEAR, _APART = 4, 10
"""Standard deviations: from 0, for a species that can die out; and from another stable state."""


class CycleMeans(NamedTuple):
    """By row of a table, in molecules. NaN where there is no error."""

    mean: Floats
    error: Floats
    doubts: list[str]


def _converged(model: Model, cycle: Cycle) -> tuple[CycleSeries, Floats]:
    """With the last change of its shifts, which is about three times what the grid leaves."""
    grids = refined_series(model, cycle)
    series = next(grids)
    for finer in grids:
        change, series = np.abs(finer.shifts - series.shifts), finer
        allowed = _SETTLED * np.abs(series.shifts) + _NEGLIGIBLE * np.abs(cycle.means) + _TRACE
        if series.slip < _MOST_SLIP and not (change > allowed).any():
            break
    if not series.slip < _MOST_SLIP:
        raise NoExpansionError("a law jumps on the cycle, or the counts turn too sharply there")
    return series, change


def _steps_felt(series: CycleSeries, roots: tuple[int, ...]) -> Flags:
    """By root: whether it has a step or a kink within the noise of the cycle."""
    low, high = within_noise(series.counts, np.sqrt(series.variances))
    ends = np.array([np.minimum(low, np.roll(low, 1, 0)), np.maximum(high, np.roll(high, 1, 0))])
    laws = series.kinetics.stacked.laws
    assert laws is not None
    return np.asarray(felt_steps(laws, roots, ends).any(axis=0))


def _of_remainders(model: Model, series: CycleSeries) -> Floats:
    """By law, and last the row's own formula: what its remainder adds to each row."""
    network, found = model.network, np.zeros((1, model.n_observed))
    if not network.laws:
        return found
    kept = np.arange(0, len(series.times), max(len(series.times) // _AVERAGED_TIMES, 1))
    kinetics, times, counts = series.kinetics.of(kept), series.times[kept], series.counts[kept]
    laws, covariances, weights = (
        kinetics.stacked.laws,
        series.covariances[kept],
        average_weights(times),
    )
    assert laws is not None
    if _steps_felt(series, laws.rates).any():  # A kink must not slip between two times.
        moves = series.velocities[kept] * np.gradient(times)[:, None]
        covariances = covariances + moves[..., None] * moves[:, None]
    spread = Spread(counts, covariances, 0 * counts, *spikes(kinetics, counts, covariances), _NODES)
    if laws.observables:
        own = weights @ remainders(laws, laws.observables, 1, spread, 0 * counts).mean
        found[0, len(model.observed) :] = np.where(
            _steps_felt(series, laws.observables), np.nan, own
        )
    if not laws.rates:
        return np.abs(found)
    required = needs(network)[network.has_law]
    stops = np.where(outlasted(Batch([model])) | (required == 0), required, np.nan)
    stops = np.broadcast_to(stops, (len(kept), *stops.shape))
    rests = remainders(laws, laws.rates, 1, spread, 0 * counts, stops).mean
    responses = series.responses[kept][:, network.has_law] * network.rates[network.has_law, None]
    added = np.tensordot(weights, np.where(responses == 0, 0, responses * rests[..., None]), 1)
    # A net law is split by its sign, and the kinks of the two halves cancel.
    changes = network.stoichiometry.T[network.has_law]
    firsts = np.array([(changes == -each).all(axis=1).argmax() for each in changes])
    for law, first in enumerate(firsts):
        if first < law and np.array_equal(changes[law], -changes[first]):
            added[first], added[law] = added[first] + added[law], 0
    return np.abs(np.vstack([added, found]))


def _scarcity(model: Model, series: CycleSeries) -> Floats:
    """By time, reaction and species that it reads: the relative variance, up to 1."""
    relative = (series.variances / (series.counts + _TRACE) ** 2).clip(max=1)
    return np.asarray(reads(model.network) * relative[:, None])


def _too_noisy(model: Model, series: CycleSeries) -> str:
    """It names the scarce species whose reactions disturb the phase most."""
    blame = np.tensordot(series.weights[:, None] * series.jitter, _scarcity(model, series))
    return f"on the cycle, {doubts.too_noisy(model, blame)}"


def _stalls(model: Model, state: SteadyState, series: CycleSeries) -> Floats:
    """By species that feeds itself: the time lost in waiting for it to return, in periods.

    No order of the expansion shows that it can vanish in a trough.
    """
    counts, variances, found = series.counts.T, series.variances.T, np.zeros(model.n_species)
    kinetics = series.kinetics
    gains = kinetics.structure.to_gains @ kinetics.fluxes(counts)
    # The first is the chance that a population with only births and deaths has died out.
    chances = np.fmax(np.exp(-2 * counts**2 / variances), chance_of_none(counts, variances))
    for species in set(np.flatnonzero((chances > 0).any(axis=1)).tolist()) - set(state.mortal):
        without = counts * (np.arange(len(counts)) != species)[:, None]
        inflows = (kinetics.structure.to_gains @ kinetics.fluxes(without))[species]
        is_stalled = (inflows < gains[species] / 2) & (chances[species] > 0)
        found[species] = (chances[species] / inflows)[is_stalled].max(initial=0)
    return np.asarray(found / series.times[-1])


def _check_exits(model: Model, state: SteadyState, series: CycleSeries) -> None:
    deviations = np.sqrt(series.variances + series.counts)
    for species in state.mortal:
        if (series.counts[:, species] <= _CLEAR * deviations[:, species]).any():
            name = doubts.named(model, species)
            raise NoExpansionError(
                f"on the cycle, noise may soon carry {name} to 0. A time course (`times`) shows "
                f"how soon"
            )
    for other in (*state.rivals, *state.runaways):
        distances = np.abs(series.counts - other) / (deviations + 1)
        if (nearest := distances[distances.max(axis=1).argmin()]).max() < _APART:
            raise NoExpansionError(doubts.low_barrier(model, int(nearest.argmax())))


def _with_errors(model: Model, state: SteadyState, cycle: Cycle) -> CycleMeans:
    series, change = _converged(model, cycle)
    _check_exits(model, state, series)
    weights, shifts = series.weights * (2 * np.pi) ** 2 / cycle.period, series.shifts
    jitter = weights @ series.jitter.sum(axis=1)
    if not jitter < _MOST_JITTER:
        raise NoExpansionError(_too_noisy(model, series))
    scarce = weights @ (series.jitter * _scarcity(model, series).max(axis=2)).sum(axis=1)
    deviations = np.sqrt(series.weights @ series.variances + _TRACE)[model.observed]
    displacement = (np.abs(shifts[: len(deviations)]) / deviations).max(initial=0)
    gross = series.weights @ np.abs(series.terms.sum(axis=1))
    of_terms = (_OF_SHIFT + _OF_DISPLACEMENT * displacement) * np.abs(shifts)
    of_terms += (_OF_JITTER * jitter + _OF_SCARCE_JITTER * scarce) * gross
    by_law = _OF_REMAINDER * _of_remainders(model, series)
    stalls = _OF_STALLS * _stalls(model, state, series)
    if not stalls.sum() < 1:
        name = doubts.named(model, int(stalls.argmax()))
        raise NoExpansionError(f"on the cycle, {name} can vanish and be slow to return")
    swings = np.abs(model.network.observe(series.counts) - cycle.means).max(axis=0)
    mean = cycle.means + shifts
    error = np.maximum(of_terms, by_law.sum(axis=0)) + stalls.sum() * swings + change

    is_lacking, found = ~(error <= np.abs(mean) + _TRACE), []
    if (is_doubted := is_lacking & np.isfinite(cycle.means)).any():
        row = int(is_doubted.argmax())
        law = int(by_law[:, row].argmax())
        is_steep = not by_law[:, row].sum() <= of_terms[row]
        steep = doubts.too_steep(model, row, law if law < len(by_law) - 1 else -1)
        found.append(f"on the cycle, {steep}" if is_steep else _too_noisy(model, series))
    mean, error = np.where(is_lacking, np.nan, [mean, error])
    return CycleMeans(mean, error, found)


@np.errstate(all="ignore")
def expanded_means(model: Model, state: SteadyState, cycle: Cycle) -> CycleMeans:
    """While the molecules stay near the cycle, if there is anywhere else for them to go."""
    try:
        return _with_errors(model, state, cycle)
    except (NoExpansionError, NoCycleError) as error:
        why = str(error)
    except np.linalg.LinAlgError:
        why = TOO_WEAK
    return CycleMeans(np.nan * cycle.means, np.nan * cycle.means, [why])
