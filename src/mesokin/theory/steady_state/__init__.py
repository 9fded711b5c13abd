"""The steady state of the rate equations: the counts x at which S f(x) = 0.

A search takes all points of a batch at once. What it finds stays with each model for as long as
that lives, since runs, pooling and theory all ask for it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

from mesokin.network import Model, Network, Pathway, Scheme, UnknownBinding
from mesokin.network.model import Needs
from mesokin.theory.steady_state.pathways import pathway_state
from mesokin.theory.steady_state.regimes import Regime, SteadyState
from mesokin.theory.steady_state.schemes import scheme_counts

_Found = WeakKeyDictionary[Model, SteadyState]
_Find = Callable[[Sequence[Model]], list[SteadyState]]

_searched, _for_sampling, _rough = _Found(), _Found(), _Found()


class _Finder(NamedTuple):
    needs: Needs
    find: Callable[[Model], SteadyState | None]
    """Gives None if it takes a search."""


def _kept(found: _Found, models: Sequence[Model], find: _Find) -> list[SteadyState]:
    if new := [model for model in dict.fromkeys(models) if model not in found]:
        found.update(zip(new, find(new), strict=True))
    return [found[model] for model in models]


def _search(models: Sequence[Model]) -> list[SteadyState]:
    from mesokin.theory.steady_state import search  # Pathways need not wait for scipy.

    return search.search([model.network for model in models])


def _recentre(models: Sequence[Model]) -> list[SteadyState]:
    from mesokin.theory.steady_state import search

    return search.recentred([model.network for model in models], _kept(_searched, models, _search))


def rough_states(models: Sequence[Model]) -> list[SteadyState]:
    """Some steady state of each, without asking whether it is the only one: enough to plan runs."""
    from mesokin.theory.steady_state import search

    return _kept(_rough, models, lambda new: search.rough_search([each.network for each in new]))


def state_of_scheme(model: Model) -> SteadyState:
    """Around the zero of the Michaelis-Menten equations, without asking if it is the only one."""
    from mesokin.theory.steady_state import search

    counts = scheme_counts(model.scheme)
    return (
        search.state_at(model.network, counts) if model.has_rates else SteadyState(counts, counts)
    )


def _without_k1(model: Model) -> SteadyState:
    """The steady states do not depend on k1, so any k1 shows whether there are others."""
    state, stand_in = state_of_scheme(model), model.with_unbinding(model.scheme.k_cat)
    if model.has_one_mode or stand_in.network.is_large:
        return state
    (found,) = _search([stand_in])
    regime = Regime.MULTISTABLE if found.regime == Regime.MULTISTABLE else Regime.REGULAR
    return replace(state, regime=regime, rivals=found.rivals, runaways=found.runaways)


def _of_scheme(model: Model) -> SteadyState | None:
    if not model.has_rates:
        return _without_k1(model)
    return state_of_scheme(model) if model.has_one_mode and not model.network.is_large else None


def _at_any_binding(model: Model) -> SteadyState:
    """The steady states do not depend on k1."""
    return _search([model.with_unbinding(model.enzyme_steps.k_cat)])[0]


_FINDERS = (
    _Finder(Pathway, lambda model: pathway_state(model.pathway)),
    _Finder(Scheme, _of_scheme),
    _Finder(UnknownBinding, _at_any_binding),
    _Finder(Network, lambda _: None),
)


def steady_states(models: Sequence[Model], for_sampling: bool = False) -> list[SteadyState]:
    """Of any models. `for_sampling` asks for the linearisation that suits a simulation best."""
    known = [next(model.methods(_FINDERS)).find(model) for model in models]
    others = [model for model, state in zip(models, known, strict=True) if state is None]
    found, find = (_for_sampling, _recentre) if for_sampling else (_searched, _search)
    searched = iter(_kept(found, others, find))
    return [state or next(searched) for state in known]


def steady_state(model: Model, for_sampling: bool = False) -> SteadyState:
    return steady_states([model], for_sampling)[0]


__all__ = [
    "Regime", "SteadyState", "rough_states", "state_of_scheme", "steady_state", "steady_states",
]  # fmt: skip
