"""The periodic solutions of the equations that are linearised about a cycle.

Arrays are by time, on a grid that spans one period with both its ends. The steps are those of the
second-order backward differences, which keep a fast equilibrium's small net flux right.
"""

from typing import NamedTuple

import numpy as np

from mesokin.network import Floats


class Responses(NamedTuple):
    """To a small change of each count."""

    phase: Floats
    """The time by which the cycle is ahead for ever after."""
    integrals: Floats
    """By count and function: the change in its integral over all later times, less its average."""
    monodromy: Floats
    """The change one period after the first time."""
    slip: float
    """How far a delay fails to last, as a share. It stays on any grid if a law jumps."""


class Sections(NamedTuple):
    """The planes at right angles to the cycle. Each state is timed by the one that it lies in."""

    normals: Floats
    """The time by which a small change of each count puts a state ahead."""
    haste: Floats
    """The share by which it makes the state pass the planes faster."""
    across: Floats
    """The projections along the cycle."""
    jacobians: Floats
    """Of a displacement within the planes."""


def average_weights(times: Floats) -> Floats:
    """Of the trapezoidal rule."""
    steps = np.diff(times) / (2 * (times[-1] - times[0]))
    return np.append(steps, 0) + np.append(0, steps)


def _differences(steps: Floats) -> Floats:
    """By step: the weights of its end, its start and the time before in the slope at its end."""
    ratios = np.append(0, steps[1:] / steps[:-1])
    weights = [(1 + 2 * ratios) / (1 + ratios), -1 - ratios, ratios**2 / (1 + ratios)]
    return np.transpose(weights / steps)


def responses(times: Floats, jacobians: Floats, velocities: Floats, slopes: Floats) -> Responses:
    """From the adjoint equations, backwards in time. `slopes` are by count and function."""
    n, differences = velocities.shape[1], _differences(np.diff(times)[::-1])
    inverses = np.linalg.inv(differences[::-1, :1, None] * np.eye(n) - jacobians[:-1].mT)
    # The solutions without sources that end at each unit vector, and those with them that end at 0.
    solved = np.zeros((len(times) + 1, n, n + slopes.shape[2]))
    solved[-2, :, :n] = np.eye(n)
    for k, (_, last, before) in zip(range(len(times) - 2, -1, -1), differences, strict=True):
        known = -last * solved[k + 1] - before * solved[k + 2]
        known[:, n:] += slopes[k]
        solved[k] = inverses[k] @ known
    free, forced, velocity = solved[:-1, :, :n], solved[:-1, :, n:], velocities[0]

    # The multiplier 1 leaves a part along the cycle open, which the last row fixes.
    closing = np.block([[np.eye(n) - free[0], velocity[:, None]], [velocity, 0]])
    sources = np.block([[np.zeros((n, 1)), forced[0]], [1, np.zeros(slopes.shape[2])]])
    ends = np.linalg.solve(closing, sources)[:n]
    phase, integrals = free @ ends[:, 0], free @ ends[:, 1:] + forced
    delays = (phase * velocities).sum(axis=1, keepdims=True)
    phase /= delays
    # A delay changes an integral by the function's distance from its average.
    along = average_weights(times) @ (velocities[:, None] @ integrals)[:, 0]
    return Responses(phase, integrals - phase[..., None] * along, free[0].T, np.ptp(delays))


def sections(times: Floats, jacobians: Floats, velocities: Floats) -> Sections:
    """Planes of one phase would need no `haste`, but in a jump they nearly touch the cycle."""
    normals = velocities / (velocities**2).sum(axis=1, keepdims=True)
    haste = np.gradient(normals, times, axis=0, edge_order=2) + (normals[:, None] @ jacobians)[:, 0]
    across = np.eye(velocities.shape[1]) - velocities[..., None] * normals[:, None]
    return Sections(normals, haste, across, jacobians - velocities[..., None] * haste[:, None])


def covariances(times: Floats, planes: Sections, diffusions: Floats, monodromy: Floats) -> Floats:
    """The LNA's within the planes. The monodromy is that within the first."""
    from scipy.linalg import schur, solve_discrete_lyapunov
    from scipy.linalg.lapack import dtrsyl

    _, _, across, jacobians = planes
    differences, half = _differences(np.diff(times)), np.eye(len(monodromy)) / 2
    matrices = differences[:, :1, None] * half - jacobians[1:]
    forms = [schur(matrix, check_finite=False) for matrix in matrices]
    sources, found = across @ diffusions @ across.mT, np.zeros(jacobians.shape)

    def follow() -> None:
        for k, ((_, last, before), (form, basis)) in enumerate(
            zip(differences, forms, strict=True), 1
        ):
            known = sources[k] - last * found[k - 1] - before * found[k - 2]
            solved, scale, _ = dtrsyl(form, form, basis.T @ known @ basis, tranb="T")
            back = across[k] @ basis
            found[k] = back @ solved @ back.T / scale

    follow()
    found[0] = solve_discrete_lyapunov(monodromy, found[-1])
    follow()
    return found
