"""Where the rate equations lead from a start, a decade of time after another.

The compiled integrator takes all points of a small network through several decades at once. Where
it raises an alarm, and with more species or molecules, a point takes its next decade alone, by
LSODA.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Ints, Network
from mesokin.network.batch import Batch
from mesokin.network.reachability import Flags
from mesokin.numerics.ode.integrator import Evaluator, solve_points
from mesokin.numerics.ode.methods import last_state
from mesokin.numerics.ode.problem import Alarms, Problem
from mesokin.theory.course_equations import equations_of, given_values
from mesokin.theory.rough_laws import Interpolated, fluxes_near, has_step
from mesokin.theory.steady_state.drift import NEGLIGIBLE, VAST, Drift, is_known, without_traces
from mesokin.theory.steady_state.extinction import remains
from mesokin.theory.steady_state.oscillations import zeros_in_cycles

_MOST_DECADES = 40  # Of time, from that of the fastest reaction: more than any model spans.
_MOST_SPECIES, _MOST_MOLECULES = 16, 1e12
"""With more, the steps are so costly or so many that a single point would wait for the compiler."""
_DECADES, _OUTPUTS, _MOST_STEPS = 6, 16, 2000
"""In one call of the compiled integrator, which has so many outputs in a decade."""
_SWINGS = 7  # Turns of a count within that many outputs, which show that it keeps moving.
_ABSOLUTE = 1e-10  # The tolerance, in molecules.

_SPANS = np.cumsum(10.0 ** np.arange(_DECADES))
_TIMES = np.geomspace(np.append(0.1, _SPANS[:-1]), _SPANS, _OUTPUTS + 1, axis=1)[:, 1:].ravel()


class _Stretch(NamedTuple):
    """The next decades of each point."""

    ends: Floats
    """By decade, species and point."""
    n_decades: Ints
    fails: Flags
    """The last of them was cut short, and its end shows only how large the counts got."""


def _tolerance(network: Network) -> float:
    """Laws need less precision here, since `descend` can find their zero from afar."""
    return 1e-6 if network.has_law.any() else 1e-8


def _suits_batches(network: Network) -> bool:
    """A step in a law can make the counts chatter, and `Interpolated` is no program."""
    is_smooth = not has_step(network.laws, network.laws.rates if network.laws else ())
    return is_smooth and network.n_species <= _MOST_SPECIES and type(network) is Network


def _velocity(batch: Batch) -> Callable[[float, Floats], Floats]:
    """Of one point. numpy takes a call for each operation of a law, where a program takes one."""
    network = batch.network
    if not network.has_law.any() or isinstance(network, Interpolated):
        return lambda _, counts: network.stoichiometry @ fluxes_near(network, counts)
    evaluator, (values,) = Evaluator(equations_of(batch).rate_equations), given_values(batch)
    return lambda time, counts: evaluator.derivative(time, counts, values)


def _alone(batch: Batch, counts: Floats, span: float) -> tuple[Floats, bool]:
    network = batch.network

    def jacobian(_: float, counts: Floats) -> Floats:
        return network.stoichiometry @ network.flux_gradient(counts)

    problem = Problem(_velocity(batch), jacobian, counts, span, _tolerance(network), _ABSOLUTE)
    steps = 4000 if network.has_law.any() else 10_000
    return last_state("odeint", problem._replace(most_steps=steps))


def _together(drift: Drift, counts: Floats, spans: Floats) -> _Stretch:
    batch, tolerance = drift.kinetics.batch, _tolerance(drift.network)
    # Each point's unit of time is its first span.
    values = np.hstack([batch.values, batch.rates * spans[:, None]])
    floors = np.full(counts.T.shape, _ABSOLUTE / tolerance)
    paths, _, peaks, _, is_finished = solve_points(
        equations_of(batch).rate_equations, values, counts.T, floors, _TIMES, tolerance,
        _MOST_STEPS, Alarms(),
    )  # fmt: skip
    n_outputs = np.isfinite(paths).all(axis=2).cumprod(axis=1).sum(axis=1)
    ends, n_decades = paths[:, _OUTPUTS - 1 :: _OUTPUTS].transpose(1, 2, 0), n_outputs // _OUTPUTS
    last_rows = (n_outputs[:, None] - np.arange(_OUTPUTS, 0, -1)).clip(min=0)
    latest = np.take_along_axis(paths, last_rows[..., None], axis=1)
    moves = np.diff(latest, axis=1)
    moves[~(np.abs(moves) > 1e-3 * latest[:, 1:] + NEGLIGIBLE)] = 0
    swings = ((moves[:, 1:] * moves[:, :-1] < 0).sum(axis=1) >= _SWINGS).any(axis=1)
    is_vast = peaks.max(axis=1) >= VAST
    fails = (swings | is_vast) & ~is_finished & (n_decades < _DECADES)
    largest = np.where(is_vast[:, None], peaks, latest.max(axis=1))
    ends[n_decades[fails], :, fails] = largest[fails]
    return _Stretch(ends, n_decades + fails, fails)


def _stretch(drift: Drift, counts: Floats, spans: Floats) -> _Stretch:
    """At least one decade of each."""
    n = len(spans)
    found = _Stretch(np.empty((_DECADES, *counts.shape)), np.zeros(n, int), np.zeros(n, bool))
    suits = (counts.max(axis=0) < _MOST_MOLECULES) & _suits_batches(drift.network)
    if len(points := np.flatnonzero(suits)):
        together = _together(drift.of(points), counts[:, points], spans[points])
        for whole, part in zip(found, together, strict=True):
            whole[..., points] = part
    for point in np.flatnonzero(found.n_decades == 0).tolist():
        own = drift.kinetics.of(np.array([point])).batch
        found.ends[0, :, point], found.fails[point] = _alone(own, counts[:, point], spans[point])
        found.n_decades[point] = 1
    return found


def _nearest_zero(drift: Drift, counts: Floats, spans: Floats) -> Floats:
    """Species that fade too slowly for the solver are taken as gone, if no other zero is near."""
    zeros = drift.settle(counts, spans)
    if drift.has_laws and len(lacking := np.flatnonzero(~is_known(zeros))):
        zeros[:, lacking] = drift.of(lacking).descend(counts[:, lacking])
    if not len(lacking := np.flatnonzero(~is_known(zeros))):
        return zeros
    faded = drift.of(lacking).fade(counts[:, lacking], spans[lacking] / 100)
    lacking, faded = lacking[is_known(faded)], faded[:, is_known(faded)]
    drift = drift.of(lacking)
    zeros[:, lacking] = drift.settle(without_traces(faded))
    for points, left in remains(drift, faded):
        own = left.settle(left.kinetics.initial) if left.network.rates.any() else faded[:, points]
        zeros[:, lacking[points]] = own
    return zeros


def _zero_within(drift: Drift, counts: Floats, spans: Floats) -> Floats:
    """Of counts that keep moving. From a relaxation's slow branch, only short steps lead to it."""
    zeros = _nearest_zero(drift, counts, spans)
    if not drift.has_laws and len(lacking := np.flatnonzero(~is_known(zeros))):
        found = drift.of(lacking).descend(counts[:, lacking])
        # A stable one is not where this path leads.
        zeros[:, lacking] = np.where(drift.of(lacking).decay_rates(found) > 0, np.nan, found)
    if len(lacking := np.flatnonzero(~is_known(zeros))):
        zeros[:, lacking] = zeros_in_cycles(drift.of(lacking), counts[:, lacking])
    return zeros


def _are_close(counts: Floats, others: Floats, share: float) -> Flags:
    return np.asarray((np.abs(counts - others) <= NEGLIGIBLE + share * others).all(axis=0))


def _judged(
    drift: Drift, before: Floats, ends: Floats, spans: Floats, has_failed: Flags
) -> tuple[Floats, Flags]:
    """After one more decade: where each path leads if that is known now, and whether it is."""
    is_lost = ~(np.abs(ends) < VAST).all(axis=0)
    if drift.has_laws:
        is_lost |= ends.min(axis=0) < -1e-3 - 1e-5 * before.max(axis=0)
    is_bounded = (ends.max(axis=0) < 1e4 * (1 + before.max(axis=0))) & (before.max(axis=0) < 1e15)
    counts, goes_on = np.maximum(ends, 0), ~is_lost & ~has_failed
    has_stopped = goes_on & drift.has_stopped(counts)
    found = np.where(has_stopped, counts, np.nan)
    if len(stuck := np.flatnonzero(has_failed & is_bounded & ~is_lost)):
        found[:, stuck] = _zero_within(drift.of(stuck), before[:, stuck], spans[stuck])
    if len(still := np.flatnonzero(goes_on & ~has_stopped & _are_close(counts, before, 1e-3))):
        settled = drift.of(still).settle(counts[:, still], spans[still])
        found[:, still] = np.where(_are_close(settled, counts[:, still], 0.01), settled, np.nan)
    return found, ~goes_on | is_known(found)


def follow(drift: Drift, starts: Floats) -> Floats:
    """NaN if they lead nowhere. If they keep moving within bounds, the zero they move around."""
    found, counts, spans = np.full(starts.shape, np.nan), starts.copy(), drift.fastest_times(starts)
    decades_left = np.full(len(drift), _MOST_DECADES)
    while len(going := np.flatnonzero(decades_left)):
        stretch = _stretch(drift.of(going), counts[:, going], spans[going])
        for decade, ends in enumerate(stretch.ends, 1):
            places = np.flatnonzero((stretch.n_decades >= decade) & (decades_left[going] > 0))
            if not len(points := going[places]):
                break
            has_failed = (stretch.fails & (stretch.n_decades == decade))[places]
            found[:, points], is_over = _judged(
                drift.of(points), counts[:, points], ends[:, places], spans[points], has_failed
            )
            counts[:, points], spans[points] = np.maximum(ends[:, places], 0), 10 * spans[points]
            decades_left[points] = np.where(is_over, 0, decades_left[points] - 1)
    return found
