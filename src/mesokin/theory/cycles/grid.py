"""Times over one period that are dense where the linearised equations change, and the counts."""

from contextlib import suppress

import numpy as np

from mesokin.network import Floats, Model
from mesokin.network.batch import Batch
from mesokin.theory.kinetics import Kinetics
from mesokin.theory.orbits.flow import FloorsLoweredError, Flow
from mesokin.theory.orbits.shooting import Cycle

_TOLERANCE = 1e-11
_SAMPLES = 4096
_EVEN = 20.0
"""The weight of a whole period, beside that of each factor of e in a velocity or a slope."""
_WIDENING = 0.5
"""The most that the logarithm of a step may grow within such a factor."""


def _counts_at(flow: Flow, cycle: Cycle, times: Floats) -> Floats:
    counts = np.tile(cycle.states[0], (len(times), 1))
    for stride in flow.strides(cycle.states[0], _TOLERANCE, cycle.period):
        if (is_within := (times > stride.times[0]) & (times <= stride.times[-1])).any():
            counts[is_within] = stride.path(times[is_within]).T
    return counts.clip(min=0)


def _changes(model: Model, times: Floats, counts: Floats) -> Floats:
    """By step: the largest of any velocity or entry of the Jacobian, in factors of e."""
    kinetics, period = Kinetics(Batch([model])).of(np.zeros(len(times), int)), times[-1]
    velocities = kinetics.structure.to_changes @ kinetics.fluxes(counts.T)
    slopes = kinetics.structure.to_entries @ kinetics.slopes(counts.T)
    ranges = np.ptp(counts, axis=0) + 1e-3 * (1 + counts.max(axis=0))
    logarithms = np.arcsinh(period * np.vstack([velocities / ranges[:, None], slopes]))
    return np.asarray(np.nan_to_num(np.abs(np.diff(logarithms)), posinf=0).max(axis=0))


def _grid(model: Model, flow: Flow, cycle: Cycle, n_steps: int) -> tuple[Floats, Floats]:
    ends = [each.times[1:] for each in flow.strides(cycle.states[0], _TOLERANCE, cycle.period)]
    own = np.concatenate([[0], *ends])
    times = np.interp(np.linspace(0, len(own) - 1, _SAMPLES), np.arange(len(own)), own)
    steps, changes = np.diff(times), _changes(model, times, _counts_at(flow, cycle, times))
    widths = steps / (changes + _EVEN * steps / cycle.period)
    # Backward differences are unstable if neighbouring steps differ much.
    rise = _WIDENING * (times[:-1] + steps / 2)
    widths = np.minimum.accumulate(widths - rise) + rise
    widths = np.minimum.accumulate((widths + rise)[::-1])[::-1] - rise
    places = np.append(0, np.cumsum(steps / widths))
    times = np.interp(np.linspace(0, places[-1], n_steps + 1), places, times)
    return times, _counts_at(flow, cycle, times)


def grid(model: Model, cycle: Cycle, n_steps: int) -> tuple[Floats, Floats]:
    """Every second time, or every fourth, makes a grid of the same kind. Raises NoCycleError."""
    flow = Flow(model)
    while True:
        with suppress(FloorsLoweredError):
            return _grid(model, flow, cycle, n_steps)
