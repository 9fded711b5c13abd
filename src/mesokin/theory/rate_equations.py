"""The rate equations: dx/dt = S f(x), the limit of large volume.

S holds the reactions' changes, and f their fluxes, with powers in place of falling factorials.
Any other law is taken as written, even where it takes a count below 0.
"""

from typing import NamedTuple

import numpy as np

from mesokin.network import Floats, Ints, Network
from mesokin.network.laws import Laws, as_written
from mesokin.network.sparse import change_matrix, gradient_matrix
from mesokin.theory import large_networks, piecewise
from mesokin.theory.contract import Columns, Estimate, Method, Part, Question, Theory, one_by_one
from mesokin.theory.steady_state import Regime
from mesokin.theory.tiny_counts import is_first_order
from mesokin.theory.velocity import Velocity, of_mass_action

_TOLERANCE = 1e-9  # The steps' errors add up, and a table shows seven digits.
_MOST_DENSE = 500  # Species. With more, iteration is quicker than factors of a dense Jacobian.
_MOST_WITH_A_CLOCK = 2000  # Species. Events and laws of time are followed with a dense Jacobian.
_NONE_AS_WRITTEN = (
    "The rate equations as written have no steady state, because a law has a step or does not "
    "vanish with its reactant: conc_re, EMRE and the LNA are left empty."
)
_NO_NUMBER = "conc_re is empty where an observable is no number at the rate equations' counts."
_DRAWN_LOTS = (
    "Events of equal priority fell due together, so their order is random: the rate equations "
    "follow one such order."
)


class Course(NamedTuple):
    """One row a time, after that moment's events. NaN from where the equations cannot go on."""

    counts: Floats
    observed: Floats
    """The observed species, and then the observables."""
    notes: list[str]


def _is_sparse(network: Network) -> bool:
    return not network.needs_clock and (network.is_large or network.n_species > _MOST_DENSE)


def _equations(network: Network) -> piecewise.Equations:
    is_dense = network.n_species <= 50 and not network.is_large
    matrix = network.stoichiometry if is_dense else change_matrix(network)

    def jacobian(time: float, counts: Floats, variables: Floats) -> Floats:
        if network.is_large:
            return (matrix @ gradient_matrix(network, counts, time, variables)).toarray()
        return np.asarray(matrix @ network.flux_gradient(counts, False, time, variables))

    has_laws = network.has_law.any() or network.events
    velocity = Velocity(network) if has_laws else of_mass_action(network, matrix)
    return piecewise.Equations(velocity, jacobian, network.initial)


def _solve(network: Network, times: Floats, tolerance: float) -> piecewise.Solution:
    if _is_sparse(network):
        return large_networks.solve(network, times, tolerance)
    if tolerance <= _TOLERANCE and is_first_order(network):
        tolerance = piecewise.EXACT
    return piecewise.solve(_equations(network), network, times, tolerance)


def follow(network: Network, times: Floats, tolerance: float = _TOLERANCE) -> Course:
    """The course from time 0, through any events, with all that a table reports."""
    if network.needs_clock and network.n_species > _MOST_WITH_A_CLOCK:
        nothing = np.full((len(times), network.n_species), np.nan)
        size = f"over {_MOST_WITH_A_CLOCK} species with events or laws of time"
        note = f"conc_re is left empty: the rate equations do not take {size}. Simulate it."
        return Course(nothing, np.nan * network.observe(nothing), [note])
    times = as_written(times) if network.laws else times
    solution = _solve(network, times, tolerance)
    rounding: Floats | float = np.inf
    if network.has_law.any() or network.events:
        rounding = np.maximum(tolerance * solution.peaks, 1e-6 * _is_sparse(network))
    counts = np.where((solution.states < 0) & (solution.states > -rounding), 0, solution.states)
    observed = network.observe(counts, times, solution.variables)
    notes = [_DRAWN_LOTS] if solution.has_drawn_lots else []
    if solution.failure:
        observed[np.isnan(counts).all(axis=1)] = np.nan
        notes.append(f"The rate equations are left empty {solution.failure}.")
    if np.any(counts < 0):
        notes.append("The rate equations, with the laws as written, take a species below 0.")
    return Course(counts, observed, notes)


def course(network: Network, times: Floats, tolerance: float = _TOLERANCE) -> Floats:
    """All counts, one row a time."""
    return follow(network, times, tolerance).counts


def steady_observables(laws: Laws, counts: Floats | Ints) -> Floats:
    """For each row of counts. NaN where they are no number, or the observable reads time."""
    values = laws.evaluate(laws.observables, counts)
    reads_time = np.array([laws.read_time((node,)) for node in laws.observables], dtype=bool)
    is_known = np.isfinite(counts).all(axis=-1, keepdims=True) & np.isfinite(values)
    return np.where(is_known & ~reads_time, values, np.nan)


def _steady(question: Question, theory: Theory) -> None:
    model, state = question.model, question.state
    counts = state.counts[None]
    theory.notes += state.statements
    if state.is_interpolated and state.regime != Regime.ABSORBING:
        counts = np.nan * counts
        theory.notes.append(_NONE_AS_WRITTEN)
    theory.levels["re"] = counts[:, model.observed]
    if model.laws:
        observables = steady_observables(model.laws, counts)
        theory.levels["re"] = np.hstack([theory.levels["re"], observables])
        if model.laws.read_time(model.laws.observables):
            theory.notes.append("An observable that reads time has no steady state.")
        elif np.isfinite(counts).all() and np.isnan(observables).any():
            theory.notes.append(_NO_NUMBER)


def _course(question: Question, theory: Theory, times: Floats) -> None:
    model = question.model
    if model.has_rates:
        followed = follow(model.network, times)
        is_number = np.isfinite(followed.observed)
        theory.levels["re"] = np.where(is_number, followed.observed, np.nan)
        theory.notes += followed.notes
        if not is_number[np.isfinite(followed.counts).all(axis=1)].all():
            theory.notes.append(_NO_NUMBER)


def _exactness(question: Question, theory: Theory, omega: float | Floats) -> dict[str, object]:
    """In a first-order network they are the true means, as nearly as they are solved."""
    model = question.model
    if not model.is_linear:
        return {}
    return {
        "re_exact_within": 1e-4 if model.n_species > _MOST_DENSE or model.network.is_large else 1e-7
    }


def _offer(table: Columns) -> tuple[Floats, Floats]:
    mean = table["conc_re"]
    return mean, table["re_exact_within"] * (np.abs(mean) + 1 / table["omega"])


_ESTIMATE = Estimate(name="rate equations", in_words=None, is_exact=True, offer=_offer)

METHOD = Method(
    needs_rates=False,
    columns=("conc_re",),
    working_columns=("re_exact_within",),
    steady=Part(one_by_one(_steady), _ESTIMATE, _exactness),
    course=Part(one_by_one(_course), _ESTIMATE, _exactness),
)
