"""The system-size expansion: the linear noise approximation, and the 1/V shift of the mean.

With the Jacobian J, the covariance obeys dC/dt = J C + C J' + S diag(f) S'. The shift obeys
dm/dt = J m + S q(C), where q is the excess of each mean propensity over its flux. These are the
effective mesoscopic rate equations (EMRE) of Grima, J. Chem. Phys. 133 (2010).
An observable g has the mean g + g' m + sum(g'' C) / 2, and the variance g' C g'.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from mesokin.network import Floats, Ints, Model, Network
from mesokin.network.conservation import Reduction
from mesokin.network.laws import Laws
from mesokin.network.reachability import Flags
from mesokin.theory import piecewise, rate_equations
from mesokin.theory.contract import (
    Effort,
    Expansion,
    Method,
    Part,
    Question,
    Theory,
    one_by_one,
    survey_times,
    table_rows,
)
from mesokin.theory.rough_laws import fluxes_near, has_step, outlasted
from mesokin.theory.steady_state import Regime, SteadyState

MOST_SPECIES = 3600
"""In a steady state. Dense matrices of this side take about a minute and 1 GB."""
_MOST_ENTRIES = 2e7  # Species times reactions: the dense stoichiometry then takes 160 MB.
MOST_FREE_SPECIES = 30
"""In a time course, which follows a covariance for each pair of free species."""
_MOST_STEPS = 20_000  # Fewer than the rate equations get, since each step costs far more.
_EMPTY = "EMRE and the LNA are left empty"
_DOUBTFUL = "EMRE and the LNA are doubtful"
_OF_OBSERVABLE = f"{_DOUBTFUL} for an observable with a step or a kink."
_CLEAR = 4  # Standard deviations from 0, at which a species does not run out.


def diffusion(network: Network, reduction: Reduction, counts: Floats) -> Floats:
    matrix = network.stoichiometry[reduction.free]
    return (matrix * network.fluxes(counts)) @ matrix.T


def reactant_pairs(network: Network, counts: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
    """For each two reactant slots: their species, and the flux without those two counts.

    Of mass action alone: a reaction with a law has the weight 0. Around `counts`, a flux's
    terms of the second order are weight * dx[first] * dx[second], summed over all that is yielded.
    """
    factors, reactants = network.factors(counts), network.reactants
    rates = network.rates * ~network.has_law
    for a, b in combinations(range(reactants.shape[1]), 2):
        others = np.delete(factors, (a, b), axis=1).prod(axis=1)
        yield reactants[:, a], reactants[:, b], (reactants[:, b] >= 0) * rates * others


def _law_pairs(
    network: Network, counts: Floats, time: float, variables: Floats | None
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """The same for the reactions with a law."""
    if not network.laws or not network.laws.rate_curvatures.nodes:
        return
    curvatures = network.laws.rate_curvatures
    number, first, second = curvatures.places
    reactions = np.array(network.laws.reactions)[number]
    given = network.laws.variables if variables is None else variables
    values = network.rates[reactions] * curvatures.at(counts, given, time)
    values = np.where(first == second, values / 2, values)
    turns = np.arange(len(number)) - np.searchsorted(number, number)
    for turn in range(turns.max() + 1):
        species = np.zeros((2, network.n_reactions), dtype=np.int64)
        weights, taken = np.zeros(network.n_reactions), turns == turn
        species[:, reactions[taken]] = first[taken], second[taken]
        weights[reactions[taken]] = values[taken]
        yield species[0], species[1], weights


def excess_flux(
    network: Network,
    counts: Floats,
    covariance: Floats,
    time: float = 0,
    variables: Floats | None = None,
) -> Floats:
    """How far each mean propensity lies above its macroscopic flux, to first order."""
    excess = np.zeros(network.n_reactions)
    for first, second, weight in reactant_pairs(network, counts):
        # A repeated reactant gives n (n - 1), not n^2.
        excess += weight * (covariance[first, second] - (first == second) * counts[first])
    for first, second, weight in _law_pairs(network, counts, time, variables):
        excess += weight * covariance[first, second]
    return excess


def _of_observables(
    laws: Laws, counts: Floats, shift: Floats, covariance: Floats, time: float, variables: Floats
) -> Expansion:
    gradient = np.zeros((len(laws.observables), len(counts)))
    slopes, curvatures = laws.observable_gradients, laws.observable_curvatures
    gradient[tuple(slopes.places)] = slopes.at(counts, variables, time)
    mean = laws.evaluate(laws.observables, counts, time, variables) + gradient @ shift
    number, first, second = curvatures.places
    weights = curvatures.at(counts, variables, time) / np.where(first == second, 2, 1)
    np.add.at(mean, number, weights * covariance[first, second])
    deviation = np.sqrt(np.maximum(((gradient @ covariance) * gradient).sum(axis=1), 0))
    return Expansion(*np.where(np.isfinite(mean), [mean, deviation], np.nan))


def _turns_negative(rows: Floats, rounding: float) -> Flags:
    """By row, beyond that share of the largest value so far."""
    rows = np.nan_to_num(rows)
    return np.asarray(rows.min(axis=1) < -rounding * np.maximum.accumulate(abs(rows).max(axis=1)))


def expand(model: Model, state: SteadyState) -> Expansion | None:
    """The steady EMRE mean and LNA deviation of all species; None if the rates are too stiff."""
    if state.is_interpolated or (covariance := _covariance(model, state)) is None:
        return None
    return Expansion(*(values[: model.n_species] for values in _expand(model, state, covariance)))


def _covariance(model: Model, state: SteadyState) -> Floats | None:
    from mesokin.numerics.lyapunov import solve_lyapunov

    network, reduction, counts = model.network, model.reduction(), state.counts
    jacobian = reduction.restrict(network.jacobian(counts))
    reduced = solve_lyapunov(jacobian, diffusion(network, reduction, counts)[None])
    return None if reduced is None else reduction.link @ reduced[0] @ reduction.link.T


def _expand(model: Model, state: SteadyState, covariance: Floats) -> Expansion:
    """Of all species, and then the observables."""
    assert state.solve is not None
    network, counts = model.network, state.counts
    shift = -state.solve(network.drift(excess_flux(network, counts, covariance)))
    species = Expansion(counts + shift, np.sqrt(np.maximum(np.diag(covariance), 0)))
    if not (laws := network.laws):
        return species
    observables = _of_observables(laws, counts, shift, covariance, 0, laws.variables)
    has_none = np.isnan(rate_equations.steady_observables(laws, counts))
    return Expansion(*np.hstack([species, np.where(has_none, np.nan, observables)]))


def course(model: Model, times: Floats) -> Expansion | None:
    """EMRE means and LNA deviations from a sharp initial state; None for too many species.

    Of all species, and then the observables. Events must neither read counts nor assign to them.
    """
    from scipy import sparse

    if model.n_species > 3 * MOST_FREE_SPECIES:
        return None
    network = model.network
    reduction = model.reduction()
    free, link, n = reduction.free, reduction.link, len(reduction.free)
    if not 0 < n <= MOST_FREE_SPECIES:
        return None
    matrix = network.stoichiometry[free]

    # Every count is followed: one that is left over from a total could not be tiny.
    edges = np.cumsum([network.n_species, n])
    of_counts, of_shift, of_covariance = slice(edges[0]), slice(*edges), slice(edges[1], None)

    def derivative(time: float, state: Floats, variables: Floats) -> Floats:
        counts, shift = state[of_counts], state[of_shift]
        jacobian = matrix @ network.flux_gradient(counts, False, time, variables) @ link
        covariance = state[of_covariance].reshape(n, n)
        excess = excess_flux(network, counts, link @ covariance @ link.T, time, variables)
        fluxes = fluxes_near(network, counts, time, variables)
        noise = (matrix * fluxes) @ matrix.T
        spread = jacobian @ covariance + covariance @ jacobian.T + noise
        drift = network.stoichiometry @ fluxes
        return np.concatenate([drift, jacobian @ shift + matrix @ excess, spread.ravel()])

    def full_jacobian(time: float, state: Floats, variables: Floats) -> Floats:
        """The equations are linear in all but the counts, which alone need finite differences."""
        counts, base = state[of_counts], derivative(time, state, variables)
        gradient = network.stoichiometry @ network.flux_gradient(counts, False, time, variables)
        jacobian = gradient[free] @ link
        blocks = [gradient, jacobian, sparse.kronsum(jacobian, jacobian)]
        slopes = sparse.block_diag(blocks).toarray()
        of_laws = _law_pairs(network, counts, time, variables)
        for first, second, weight in (*reactant_pairs(network, counts), *of_laws):
            products = link[first, :, None] * link[second, None, :]
            slopes[of_shift, of_covariance] += (matrix * weight) @ products.reshape(-1, n * n)
        for column, step in enumerate(1e-7 * (1 + np.abs(counts))):
            moved = state + step * np.eye(1, len(state), column)[0]
            change = derivative(time, moved, variables) - base
            slopes[edges[0] :, column] = change[edges[0] :] / step
        return slopes

    def floors(counts: Floats) -> Floats:
        least = np.where(link != 0, counts[:, None], np.inf).min(axis=0)
        return np.concatenate([counts, least, np.outer(least**0.5, least**0.5).ravel()])

    start, laws = np.concatenate([network.initial, np.zeros(n + n * n)]), network.laws
    equations = piecewise.Equations(
        derivative, full_jacobian, start, lambda state: state[..., of_counts], floors
    )
    may_be_negative = bool(laws and laws.rates)
    solution = piecewise.solve(equations, network, times, 1e-8, _MOST_STEPS, may_be_negative)
    path, variables = solution.states, solution.variables
    if may_be_negative:
        # The solver's own steps count too, so that it does not matter which times are asked for.
        moments = [*solution.steps, *zip(times, path, variables, strict=True)]
        moments.sort(key=lambda moment: moment[0])
        when, states, values = map(np.array, zip(*moments, strict=True))
        fluxes = fluxes_near(network, states[:, of_counts], when, values)
        is_negative = _turns_negative(fluxes, 1e-7) | _turns_negative(states[:, of_counts], 1e-6)
        path[times >= when[is_negative].min(initial=np.inf)] = np.nan
    variance = np.einsum("si,tij,sj->ts", link, path[:, of_covariance].reshape(-1, n, n), link)
    mean = path[:, of_counts] + path[:, of_shift] @ link.T
    species = Expansion(mean, np.sqrt(np.maximum(variance, 0)))
    if not laws or not laws.observables:
        return species
    observables = []
    for time, state, given in zip(times, path, variables, strict=True):
        counts, shift = state[of_counts], link @ state[of_shift]
        covariance = link @ state[of_covariance].reshape(n, n) @ link.T
        observables.append(_of_observables(laws, counts, shift, covariance, time, given))
    return Expansion(*np.concatenate([species, np.swapaxes(observables, 0, 1)], axis=-1))


def _doubts(model: Model, species: Expansion) -> list[str]:
    if not (laws := model.laws):
        return []
    if has_step(laws, laws.rates):
        return [f"{_DOUBTFUL}: a law has a step or a kink, which they do not see."]
    doubts = []
    if np.any(outlasted(model.network) & (species.mean < _CLEAR * species.deviation)):
        doubts.append(f"{_DOUBTFUL}: a reactant can run out while its law is still positive.")
    if has_step(laws, laws.observables):
        doubts.append(_OF_OBSERVABLE)
    return doubts


def _events_touch_counts(laws: Laws) -> bool:
    """If not, they only set parameters at fixed times, which is as a law that reads time."""
    of_events = replace(laws, rates=(), observables=())
    assigned = (each.kind for event in laws.events for each in event.assignments)
    return bool(of_events.species_read()) or "count" in assigned


def _steady(question: Question, theory: Theory) -> None:
    model, state = question.model, question.state
    if state.regime != Regime.REGULAR or state.is_interpolated:
        return
    if model.n_species > MOST_SPECIES:
        size = f"{model.n_species} species are more than their limit of {MOST_SPECIES}"
        theory.notes.append(f"{_EMPTY}: {size}.")
    elif model.n_species * model.n_reactions > _MOST_ENTRIES:
        theory.notes.append(f"{_EMPTY}: species times reactions are over {_MOST_ENTRIES:.0e}.")
    elif model.laws and _turns_negative(model.network.fluxes(state.counts)[None], 1e-7)[0]:
        theory.notes.append(f"{_EMPTY}: a law is negative in the steady state.")
    elif (covariance := _covariance(model, state)) is None:
        theory.notes.append(f"{_EMPTY}: time scales differ by over 1e12.")
    else:
        expansion = _expand(model, state, covariance)
        theory.levels["emre"] = expansion.mean[None, table_rows(model)]
        theory.levels["sd_lna"] = expansion.deviation[None, table_rows(model)]
        question.guess = Expansion(*(values[: model.n_species] for values in expansion))
        theory.notes += (doubts := _doubts(model, question.guess))
        if doubts in ([], [_OF_OBSERVABLE]):
            question.covariance = covariance


def _course(question: Question, theory: Theory, times: Floats) -> None:
    model = question.model
    if model.laws and _events_touch_counts(model.laws):
        theory.notes.append(f"{_EMPTY}: an event reads a species, or assigns to one.")
        return
    survey, observed = survey_times(times[-1]), table_rows(model)
    all_times = np.union1d(times, survey)
    if (expansion := course(model, all_times)) is None:
        theory.notes.append(f"{_EMPTY}: they follow 1 to {MOST_FREE_SPECIES} free species.")
        return
    shown, surveyed = np.searchsorted(all_times, times), np.searchsorted(all_times, survey)
    theory.levels["emre"] = expansion.mean[shown][:, observed]
    theory.levels["sd_lna"] = expansion.deviation[shown][:, observed]
    question.guess = Expansion(*(values[surveyed, : model.n_species] for values in expansion))
    theory.notes += _doubts(model, question.guess)
    if np.isnan(expansion.mean[-1, : model.n_species]).all():
        theory.notes.append(
            f"{_EMPTY} from where a law or a count turns negative, or their solver fails."
        )


def _effort(question: Question) -> Effort:
    side = question.model.n_species if question.model.n_species <= MOST_SPECIES else 0
    return Effort(20 * (side / 3000) ** 3, 1e-4 * side**2)


METHOD = Method(
    columns=("conc_emre", "sd_lna"),
    steady=Part(one_by_one(_steady), effort=_effort),
    course=Part(one_by_one(_course), effort=_effort),
)
