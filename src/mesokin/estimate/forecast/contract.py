"""What theory can tell a run about a model beforehand. It sizes the run, and moves no mean."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from mesokin.estimate.goals import Cost, Goal
from mesokin.estimate.thresholds import steady as thresholds
from mesokin.network import Floats, Model
from mesokin.network.batch import Batch
from mesokin.network.model import Needs
from mesokin.network.moments import Moments
from mesokin.theory.steady_state import SteadyState

LEAST_JUMPS = 4200

_LEAST_SAMPLES = 4 * thresholds.GRAIN
_USUAL_REPLICAS = 64


class Pace(NamedTuple):
    """In jumps of one replica."""

    relaxation: float
    burn_in: int
    """A first guess."""

    @classmethod
    def of(cls, relaxation: float, burn_in: float, least_stride: int) -> "Pace":
        least = max(LEAST_JUMPS, _LEAST_SAMPLES * least_stride)
        return cls(relaxation, int(min(max(burn_in, least), 1e18)))

    @property
    def _least_jumps(self) -> float:
        return self.burn_in + max(2 * self.burn_in, thresholds.LEAST_KEPT * self.relaxation)

    def replicas(self, model: Model) -> int:
        """Each pays its own burn-in, which is costly in a large network or a stiff one.

        Where modes may hide, the search for them needs the usual number.
        """
        is_slow = _USUAL_REPLICAS * self._least_jumps > Goal.max_events / 2
        is_costly = model.n_species > 500 or (is_slow and model.has_one_mode)
        return _USUAL_REPLICAS // 2 if is_costly else _USUAL_REPLICAS

    def least_events(self, model: Model) -> float:
        return self.replicas(model) * self._least_jumps


class Forecast(ABC):
    needs: ClassVar[Needs]
    has_own_scale: ClassVar[bool]
    """Whether such a model comes with a volume that its user may never have chosen."""
    has_side_reactions: ClassVar[bool]
    """Whether a reaction can be so rare that a balance of fluxes is left to chance."""
    can_scout: ClassVar[bool] = True
    """Whether the starts of a search for hidden modes can be found."""
    probes_counts: ClassVar[bool] = True
    """Whether `RareCounts` sizes the allowance. Else `meeting_size` has to cover those counts."""

    def __init__(self, model: Model) -> None:
        self.model = model

    @classmethod
    def takes(cls, model: Model) -> bool:
        """Any further condition than `needs`."""
        return True

    @classmethod
    @abstractmethod
    def steady_costs(cls, models: Sequence[Model], goal: Goal) -> list[Cost]:
        """Of models that all have this kind of forecast."""

    @classmethod
    @abstractmethod
    def course_sizes(cls, batch: Batch, stop: float) -> tuple[Floats, Floats]:
        """By point: one replica's events up to that time, and the largest count at its start."""

    def course_size(self, stop: float) -> tuple[float, float]:
        (events,), (largest,) = self.course_sizes(Batch([self.model]), stop)
        return float(events), float(largest)

    @abstractmethod
    def pace(self, state: SteadyState) -> Pace: ...

    @abstractmethod
    def meeting_size(self, state: SteadyState, moments: Moments, sums: Floats) -> Floats:
        """What one meeting of two molecules adds to each observed integral, if a run saw few.

        Linear controls leave only what molecules do to each other. In a nearly empty network the
        replicas can all agree because no two molecules ever met.
        """

    @abstractmethod
    def flux_balance(self, firings: Floats) -> tuple[Floats, Floats]:
        """By observed species and replica: a sum of firings whose mean is 0, and its scale."""

    def total_divisors(self) -> Floats | None:
        """What each observed species is divided by, in a sum whose error the table reports."""
        return None
