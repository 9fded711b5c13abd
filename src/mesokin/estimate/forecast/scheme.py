"""The forecast of enzyme steps in any shape. Their steady state is quickly found."""

from collections.abc import Sequence

from mesokin.estimate.forecast.network import NetworkForecast
from mesokin.network import Model, Scheme
from mesokin.theory.steady_state import SteadyState, state_of_scheme


class SchemeForecast(NetworkForecast):
    needs = Scheme
    has_own_scale = False

    @classmethod
    def takes(cls, model: Model) -> bool:
        return not model.network.is_large

    @classmethod
    def _rough_states(cls, models: Sequence[Model]) -> list[SteadyState]:
        return [state_of_scheme(model) for model in models]
