"""The system-size expansion: the linear noise approximation, and the 1/V shift of the mean.

With the Jacobian J, the covariance obeys dC/dt = J C + C J' + S diag(f) S'. The shift obeys
dm/dt = J m + S q(C), where q is the excess of each mean propensity over its flux. These are the
effective mesoscopic rate equations (EMRE) of Grima, J. Chem. Phys. 133 (2010).
An observable g has the mean g + g' m + sum(g'' C) / 2, and the variance g' C g'.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from mesokin.network import Floats, Ints, Model, Network
from mesokin.network.batch import Batch
from mesokin.network.conservation import Reduction
from mesokin.network.laws import Laws
from mesokin.theory import batch_courses, course_expansion, rate_equations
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
from mesokin.theory.course_equations import equations_of
from mesokin.theory.course_expansion import turns_negative
from mesokin.theory.rough_laws import has_step, outlasted
from mesokin.theory.steady_state import Regime, SteadyState

MOST_SPECIES = 3600
"""In a steady state. Dense matrices of this side take about a minute and 1 GB."""
_MOST_ENTRIES = 2e7  # Species times reactions: the dense stoichiometry then takes 160 MB.
MOST_FREE_SPECIES = 30
"""In a time course, which follows a covariance for each pair of free species."""
_EMPTY = "EMRE and the LNA are left empty"
_CUT_SHORT = f"{_EMPTY} from where a law or a count turns negative, or their solver fails."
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


def _doubts(batch: Batch, species: Expansion) -> list[list[str]]:
    """By point. The expansion is by point, time and species."""
    laws = batch.network.laws
    if not laws:
        return [[] for _ in batch.models]
    if has_step(laws, laws.rates):
        doubt = f"{_DOUBTFUL}: a law has a step or a kink, which they do not see."
        return [[doubt] for _ in batch.models]
    is_near = (species.mean < _CLEAR * species.deviation).any(axis=1)
    doubt = f"{_DOUBTFUL}: a reactant can run out while its law is still positive."
    of_observables = [_OF_OBSERVABLE] if has_step(laws, laws.observables) else []
    can_run_out = np.asarray((outlasted(batch) & is_near).any(axis=1))
    return [[doubt] * each + of_observables for each in can_run_out.tolist()]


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
    elif model.laws and turns_negative(model.network.fluxes(state.counts)[None], 1e-7)[0]:
        theory.notes.append(f"{_EMPTY}: a law is negative in the steady state.")
    elif (covariance := _covariance(model, state)) is None:
        theory.notes.append(f"{_EMPTY}: time scales differ by over 1e12.")
    else:
        expansion = _expand(model, state, covariance)
        theory.levels["emre"] = expansion.mean[None, table_rows(model)]
        theory.levels["sd_lna"] = expansion.deviation[None, table_rows(model)]
        question.guess = Expansion(*(values[: model.n_species] for values in expansion))
        (doubts,) = _doubts(Batch([model]), Expansion(*np.array(question.guess)[:, None, None]))
        theory.notes += doubts
        if doubts in ([], [_OF_OBSERVABLE]):
            question.covariance = covariance


def _why_no_course(batch: Batch) -> str | None:
    model = batch.models[0]
    if model.laws and _events_touch_counts(model.laws):
        return "an event reads a species, or assigns to one"
    is_small = model.n_species <= 3 * MOST_FREE_SPECIES
    if not (is_small and 0 < len(equations_of(batch).free) <= MOST_FREE_SPECIES):
        return f"they follow 1 to {MOST_FREE_SPECIES} free species"
    return None


def _course(questions: Sequence[Question], theories: Sequence[Theory], times: Floats) -> None:
    whole, model = Batch([each.model for each in questions]), questions[0].model
    if reason := _why_no_course(whole):
        for theory in theories:
            theory.notes.append(f"{_EMPTY}: {reason}.")
        return
    survey, n_species = survey_times(times[-1]), model.n_species
    all_times = np.union1d(times, survey)
    shown, surveyed = np.searchsorted(all_times, times), np.searchsorted(all_times, survey)
    size = len(all_times) * n_species * (n_species + model.n_observed)
    for points, batch in batch_courses.in_parts(whole, size):
        found = course_expansion.first_order(batch, all_times)
        means, deviations = (values[:, shown][..., table_rows(model)] for values in found)
        guess = Expansion(*(values[:, surveyed, :n_species] for values in found))
        is_cut = np.asarray(np.isnan(found.mean[:, -1, :n_species]).all(axis=1))
        notes = _doubts(batch, guess)
        for i, (question, theory) in enumerate(
            zip(questions[points], theories[points], strict=True)
        ):
            theory.levels["emre"], theory.levels["sd_lna"] = means[i], deviations[i]
            question.guess = Expansion(guess.mean[i], guess.deviation[i])
            theory.notes += notes[i] + ([_CUT_SHORT] if is_cut[i] else [])


def _effort(question: Question) -> Effort:
    side = question.model.n_species if question.model.n_species <= MOST_SPECIES else 0
    return Effort(20 * (side / 3000) ** 3, 1e-4 * side**2)


def _course_effort(question: Question) -> Effort:
    """With the rate equations'. Events and laws of time take each point through Python."""
    side = min(question.model.most_free_species, MOST_FREE_SPECIES)
    return Effort(2e-4 + 2e-6 * side**3 + 0.01 * question.model.needs_clock)


METHOD = Method(
    columns=("conc_emre", "sd_lna"),
    steady=Part(one_by_one(_steady), effort=_effort),
    course=Part(_course, effort=_course_effort),
)
