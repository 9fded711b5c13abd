"""Small random oscillators, and their long-run means by exact simulation."""

from typing import NamedTuple

import numpy as np

from mesokin.network.moments import Moments
from mesokin.ssa import make_kernel, new_ensemble
from mesokin.theory.cycles.grid import grid

REPLICAS = 32
LEAST_CYCLES = 20
"""Of each replica. With a few, the start on the cycle still shows in the mean."""


def _between(rng, low, high):
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


def _brusselator(rng, low, high, least=30, most=3000):
    a = _between(rng, 0.7, 1.5)
    b = (1 + a * a) * (1 + _between(rng, low, high))
    text = "=> X; a*V\n2 X + Y => 3 X; X^2*Y/V^2\nX => Y; b*X\nX => ; X"
    return text, {"a": a, "b": b, "V": _between(rng, least, most)}


def _goodwin(rng):
    text = (
        "=> M; a*V/(1 + (R/V)^n)\nM => ; M\n=> P; M\nP => ; d*P\n=> R; d*P\nR => ; R\n"
        "product := M*R"
    )
    values = {"a": (3, 20), "n": (11.1, 24), "d": (0.7, 1.4), "V": (20, 2000)}
    return text, {name: _between(rng, *ends) for name, ends in values.items()}


def _repressilator(rng):
    genes = "\n".join(
        f"=> M{i}; V*a*(0.001 + 1/(1 + (P{(i + 1) % 3}/(V*c))^n))\nM{i} => ; M{i}\n"
        f"=> P{i}; b*c*M{i}\nP{i} => ; b*P{i}"
        for i in range(3)
    )
    values = {"a": (20, 200), "n": (2.05, 3), "b": (0.2, 2), "c": (1, 5), "V": (1, 60)}
    return genes + "\nP0 = 20", {name: _between(rng, *ends) for name, ends in values.items()}


def _predator(rng):
    """Rosenzweig and MacArthur's, with a few immigrants, so that neither dies out."""
    text = (
        "=> X; m*V\n=> Y; m*V\nX => 2 X; X\n2 X => X; X^2/(K*V)\nX + Y => 2 Y; X*Y/(V + X)\n"
        "Y => ; d*Y"
    )
    values = {"m": (1e-4, 5e-3), "K": (3.2, 6), "d": (0.3, 0.5), "V": (50, 5000)}
    return text, {name: _between(rng, *ends) for name, ends in values.items()}


def _mitotic(rng):
    """Goldbeter's cascade, whose enzymes are saturated but for a few molecules."""
    text = (
        "=> C; vi*V\nC => ; 0.01*C + 0.25*X*C/(0.02*V + C)\n"
        "m => M; 3*V*C/(0.5*V + C)*m/(K*V + m)\nM => m; 1.5*V*M/(K*V + M)\n"
        "x => X; M*x/(K*V + x)\nX => x; 0.5*V*X/(K*V + X)\nm = V\nx = V"
    )
    values = {"vi": (0.02, 0.05), "K": (0.005, 0.03)}
    values = {name: _between(rng, *ends) for name, ends in values.items()}
    return text, values | {"V": round(_between(rng, 100, 5000))}


def _calcium(rng):
    """Spikes of calcium-induced release. With little inflow it is nearly excitable."""
    text = (
        "=> Z; v*V\nZ => ; 10*Z\nZ => Y; 65*V*Z^2/(V^2 + Z^2)\n"
        "Y => Z; Y + 500*V*Y^2/(4*V^2 + Y^2)*Z^4/((0.9*V)^4 + Z^4)"
    )
    return text, {"v": _between(rng, 3.12, 6.5), "V": _between(rng, 100, 10_000)}


def _clock(rng):
    """Vilar's activator and repressor, with V copies of each gene."""
    text = (
        "G + A => H; G*A/V\nH => G + A; 50*H\nD + A => E; D*A/V\nE => D + A; 100*E\n"
        "=> M; 50*G + 500*H\n=> N; 0.01*D + 50*E\nM => ; 10*M\nN => ; 0.5*N\n=> A; 50*M\n"
        "=> R; 5*N\nA + R => C; 2*A*R/V\nC => R; C\nA => ; A\nR => ; d*R\nG = V\nD = V"
    )
    return text, {"d": _between(rng, 0.1, 0.4), "V": round(_between(rng, 1, 12))}


def _hormones(rng):
    """Smith's loop, whose feedback has a kink."""
    text = (
        "=> R; piecewise(c*V - h*T, h*T < c*V, 0)\nR => ; 1.29*R\n=> L; 10*R\nL => ; 0.97*L\n"
        "=> T; 0.7*L\nT => ; 1.39*T"
    )
    return text, {"c": 100, "h": _between(rng, 3, 15), "V": _between(rng, 1, 100)}


def _mortal(rng):
    """Without immigrants, so that only the mode has a mean, and with limited room for both."""
    text = (
        "X + E => 2 X; X*E/(K*V)\nX + Y => 2 Y; X*Y/(V + X)\nY => E; d*Y\n"
        "X = V\nY = V\nE = (K - 2)*V"
    )
    values = {"K": _between(rng, 2.3, 3.3), "d": _between(rng, 0.3, 0.38)}
    return text, values | {"V": round(_between(rng, 300, 10_000))}


KINDS = {
    "Brusselator": lambda rng: _brusselator(rng, 0.15, 1),
    "Brusselator near its Hopf point": lambda rng: _brusselator(rng, 0.01, 0.15, 100, 10_000),
    "Brusselator that relaxes": lambda rng: _brusselator(rng, 1, 6),
    "Goodwin": _goodwin,
    "repressilator": _repressilator,
    "predator and prey": _predator,
    "mitotic cascade": _mitotic,
    "calcium spikes": _calcium,
    "activator and repressor": _clock,
    "hormones with a kink": _hormones,
    "predator that can die out": _mortal,
}


def kind_of(seed):
    return list(KINDS)[seed % len(KINDS)]


def random_oscillator(seed):
    """As reactions in text. A few draws do not oscillate."""
    text, values = KINDS[kind_of(seed)](np.random.default_rng(seed))
    return text + "".join(f"\n{name} = {value}" for name, value in values.items())


class Truth(NamedTuple):
    """In molecules, by row of a table."""

    mean: np.ndarray
    standard_error: np.ndarray
    cycles: float
    """That each replica ran for."""


def simulated(model, cycle, events, seed):
    """Plain averages over time, after a tenth as many events. Theory gives only the starts."""
    times, counts = grid(model, cycle, 1024)
    passed = model.network.fluxes(counts).sum(axis=1) * np.gradient(times)
    # Replicas stop after a number of events, so they start spread over the cycle as those are.
    chosen = np.random.default_rng(seed).choice(counts, REPLICAS, p=passed / passed.sum())
    starts = np.array([model.nearest_state(each) for each in chosen])
    kernel, steps = make_kernel(model), int(max(events / REPLICAS, LEAST_CYCLES * passed.sum()))
    ensemble = new_ensemble(starts, REPLICAS, f"{seed:x}")
    kernel.sample(ensemble, steps // 10)
    sums, _ = kernel.sample(ensemble, steps)
    times, integrals = sums[0], Moments(model.network).observed_counts(sums)
    mean = integrals.sum(axis=1) / times.sum()
    spread = (integrals - mean[:, None] * times).std(axis=1, ddof=1) / times.mean()
    return Truth(mean, spread / np.sqrt(REPLICAS), times.mean() / cycle.period)
