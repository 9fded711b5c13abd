"""Every theory's prediction for one model, side by side."""

from dataclasses import dataclass, field

import numpy as np

from mesokin.network import Floats, Model, Pathway, as_network
from mesokin.theory.mqssa import relative_correction
from mesokin.theory.rate_equations import STATEMENTS, Regime, pathway_counts, steady_state

MOST_SPECIES = 3600
"""For EMRE. Dense matrices of this side, 1200 steps of a chain, take about a minute and 1 GB."""


@dataclass
class Theory:
    """Counts of the observed species, one row a time. A level that is out of reach is left out."""

    levels: dict[str, Floats] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    cme_error: float | None = None
    """The probability on the edge of the truncated state space."""
    distributions: list[tuple[int, list[float]]] = field(default_factory=list)
    """In a steady state, each species' least count and the probabilities from there up."""


def may_fit(model: Model, max_states: int) -> bool:
    """A quick test that rules the master equation out for most models, without solving anything."""
    # Each step of a pathway multiplies the states by at least 25.
    n = model.n_steps if isinstance(model, Pathway) else model.n_species / 16
    return bool(n * np.log(25) <= np.log(max(max_states, 1)))


def rough_states(model: Model, max_states: int) -> float:
    """How many states the master equation takes, if it fits; else 0. For estimates of cost."""
    if not may_fit(model, max_states):
        return 0
    if not isinstance(model, Pathway) or model.saturation.max() >= 1:
        return max_states / 2
    n, counts = model.n_steps, pathway_counts(model)
    queues = np.maximum(
        15 + counts[:n] + 14 * np.sqrt(counts[:n]), -25 / np.log(model.saturation.max())
    )
    bound = np.minimum(model.copies[model.enzyme] + 1, 10 + 7 * np.sqrt(counts[n : 2 * n]))
    states = float(np.prod(queues * bound))
    return states if states <= max_states else 0


def is_likely_to_fit(model: Model, max_states: int) -> bool:
    """Whether the steady master equation's first box fits, which takes milliseconds to tell."""
    if not may_fit(model, max_states) or (state := steady_state(model)).regime != Regime.REGULAR:
        return False
    if len(state.counts) <= 3 and np.prod(100 + 4 * np.sort(state.counts)[1:]) < max_states:
        return True
    from mesokin.theory import master_equation, system_size

    guess = system_size.expand(model, state)
    return guess is not None and master_equation.first_box_fits(model, guess, max_states)


def steady_theory(model: Model, max_states: int = 0) -> Theory:
    state, theory = steady_state(model), Theory()
    levels = theory.levels
    observed = np.arange(model.n_steps) if isinstance(model, Pathway) else model.observed
    levels["re"] = state.counts[None, observed]
    if isinstance(model, Pathway):
        levels["mqssa"] = levels["re"] * (1 + relative_correction(model))
        if model.k_off is None:
            return theory
    if state.regime != Regime.REGULAR:
        theory.notes.append(STATEMENTS[state.regime])
        return theory

    from mesokin.theory import system_size

    if len(state.counts) > MOST_SPECIES:
        theory.notes.append(
            f"EMRE and the LNA are left empty: {len(state.counts)} species are more than "
            f"their limit of {MOST_SPECIES}."
        )
    elif (guess := system_size.expand(model, state)) is None:
        theory.notes.append("EMRE and the LNA are left empty: time scales differ by over 1e12.")
    else:
        levels["emre"], levels["sd_lna"] = (values[None, observed] for values in guess)
        if may_fit(model, max_states):
            from mesokin.theory import master_equation

            if solution := master_equation.steady(model, guess, max_states):
                levels["cme"], levels["sd_cme"] = (v[:, observed] for v in solution.moments())
                theory.cme_error = solution.edge_mass
                theory.distributions = [solution.distribution(species) for species in observed]
    return theory


def course_theory(model: Model, times: Floats, max_states: int = 0) -> Theory:
    from mesokin.theory import master_equation, transient

    theory = Theory()
    levels = theory.levels
    if isinstance(model, Pathway):
        if reduced := transient.mqssa(model, times):
            levels["qssa"], levels["mqssa"] = reduced
        if model.k_off is None:
            return theory
    observed = as_network(model).observed
    levels["re"] = transient.rate_equations(as_network(model), times)[:, observed]
    if (guess := transient.expansion(model, times)) is None:
        limit = transient.MOST_FREE_SPECIES
        theory.notes.append(
            f"EMRE and the LNA are left empty: they follow 1 to {limit} free species."
        )
        return theory
    levels["emre"], levels["sd_lna"] = (values[:, observed] for values in guess)
    fits = may_fit(model, max_states) and np.all(np.isfinite(guess))
    if fits and (solution := master_equation.transient(model, guess, times, max_states)):
        levels["cme"], levels["sd_cme"] = (values[:, observed] for values in solution.moments())
        theory.cme_error = solution.edge_mass
    return theory


def theory_of(model: Model, times: Floats | None, max_states: int = 0) -> Theory:
    if times is None:
        return steady_theory(model, max_states)
    return course_theory(model, times, max_states)
