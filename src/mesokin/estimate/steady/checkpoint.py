"""All that a steady-state run has gathered, and how it is stored."""

import math
from dataclasses import asdict, dataclass
from enum import Enum, auto
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from mesokin.estimate import ENGINE_VERSION
from mesokin.estimate.run import Snapshot
from mesokin.estimate.steady.scouts import Scouts
from mesokin.estimate.thresholds.steady import GRAIN
from mesokin.network import Floats, Ints
from mesokin.ssa import Ensemble

Value = TypeVar("Value")

_STORED_AS = {"batch_end": "head_end", "next_check": "next_look", "burn_in": "burn"}
_MODE, _STAY = "mode_", "stay_"
"""What the names begin with that a snapshot has for the mode's replicas."""


class Phase(Enum):
    """What a run does next."""

    STARTING = auto()
    """Nothing has fired. The replicas are put out of step with each other."""
    SAMPLING = auto()
    """The replicas run on to the next test of the burn-in."""
    CHECKING = auto()
    """They have passed it, and wait for the scouts, the noise check and the allowance."""
    SETTLED = auto()
    """An interval may be given. Only a tighter goal takes the run back to sampling."""


@dataclass
class Schedule:
    """Positions in jumps of one replica: the burn-in, then the first batch, then the second."""

    stride: int
    """Jumps between two samples."""
    phase: Phase = Phase.STARTING
    burn_in: int = 0
    batch_end: int = 0
    """Of the first batch."""
    steps: int = 0
    next_check: int = 0
    events: int = 0
    """Of all replicas and scouts together."""
    stopped: int = 0
    """Replicas in which nothing can happen any more."""
    scout_steps: int = 0
    was_scouted: bool = False
    from_initial: bool = False
    """Whether the replicas began in the model's initial state, and not near the steady one."""
    exhausted_at: int = 0
    """When every reaction that runs out was first seen to have done so."""
    engine: int = ENGINE_VERSION
    """The one that took the latest samples."""
    events_for_mode: int = 0
    """Those of the `events` that only the mode's replicas took."""

    @property
    def settled(self) -> bool:
        return self.phase == Phase.SETTLED

    @property
    def batch_lengths(self) -> tuple[int, int]:
        return self.batch_end - self.burn_in, self.steps - self.batch_end

    def whole(self, jumps: float) -> int:
        """Rounded up to the grain of samples."""
        return GRAIN * self.stride * math.ceil(jumps / (GRAIN * self.stride))

    def numbers(self) -> dict[str, int]:
        """For a snapshot, which holds the phase as two flags."""
        numbers = {_STORED_AS.get(name, name): value for name, value in asdict(self).items()}
        del numbers["phase"]
        return numbers | {"settled": self.settled, "stationary": self.phase == Phase.CHECKING}

    @classmethod
    def restore(cls, numbers: dict[str, int]) -> "Schedule":
        names = {stored: name for name, stored in _STORED_AS.items()}
        own = (key for key in numbers if not key.startswith((_MODE, _STAY)))
        fields = {names.get(key, key): numbers[key] for key in own}
        settled, stationary = fields.pop("settled"), fields.pop("stationary")
        phase = Phase.SAMPLING if fields["events"] else Phase.STARTING
        if settled or stationary:
            phase = Phase.SETTLED if settled else Phase.CHECKING
        return cls(phase=phase, **fields)  # type: ignore[arg-type]


@dataclass
class Progress:
    """Arrays have one column a replica."""

    schedule: Schedule
    ensemble: Ensemble
    first_batch: Floats
    second_batch: Floats
    allowance: Floats
    """For each observed species, what one visit to a state that no sample met could add."""
    last_undefined: Ints
    """For all that is observed, the jumps after which it was last no finite number, or 0."""
    firings: Floats | None = None
    """Of each reaction since the start, in a run from the initial state."""
    scouts: Scouts | None = None
    noise: Floats | None = None
    """What `noise_check` measured."""

    @property
    def sums(self) -> Floats:
        return self.first_batch + self.second_batch

    @property
    def is_absorbed(self) -> bool:
        return self.schedule.stopped == self.ensemble.replicas()

    @property
    def undefined(self) -> NDArray[np.bool_]:
        """The observables whose kept sums mean nothing."""
        return self.last_undefined > self.schedule.burn_in

    def discard_first_batch(self) -> None:
        """Add the first batch to the burn-in. The replicas have moved, so scouts begin again."""
        self.first_batch, self.second_batch = self.second_batch, np.zeros_like(self.second_batch)
        schedule = self.schedule
        schedule.burn_in, schedule.batch_end = schedule.batch_end, schedule.steps
        self.scouts, schedule.scout_steps = None, 0

    def snapshot(self) -> Snapshot:
        arrays = self.ensemble.arrays() | {
            "head": self.first_batch.T,
            "rest": self.second_batch.T,
            "surprise": self.allowance[None],
        }
        if self.last_undefined.any():
            arrays["last_undefined"] = self.last_undefined[None]
        if self.firings is not None:
            arrays["firings"] = self.firings[None]
        if self.noise is not None:
            arrays["noise"] = self.noise
        if self.scouts is not None:
            arrays |= self.scouts.arrays()
        return Snapshot(self.schedule.numbers(), arrays)

    @classmethod
    def restore(cls, stored: Snapshot) -> "Progress":
        arrays, allowance = stored.arrays, stored.arrays["surprise"]
        return cls(
            Schedule.restore(stored.numbers),
            Ensemble.restore(arrays),
            first_batch=arrays["head"].T.copy(),
            second_batch=arrays["rest"].T.copy(),
            allowance=allowance[0],
            last_undefined=arrays.get("last_undefined", np.zeros_like(allowance, int))[0],
            firings=arrays["firings"][0] if "firings" in arrays else None,
            scouts=Scouts.restore(arrays) if "scout_starts" in arrays else None,
            noise=arrays.get("noise"),
        )


@dataclass
class Stay:
    """What the replicas of a mode have gathered besides their `Progress`."""

    is_shared: bool = True
    """Whether they are still the long run's replicas too."""
    first_exits: int = 0
    second_exits: int = 0
    """In each batch."""
    all_exits: int = 0
    """With those of the burn-in."""
    is_brief: bool = False
    """Whether so many left that there is no mode."""

    @property
    def exits(self) -> int:
        return self.first_exits + self.second_exits

    def add(self, exits: int, in_first_batch: bool) -> None:
        self.first_exits += exits * in_first_batch
        self.second_exits += exits * (not in_first_batch)
        self.all_exits += exits


def _marked(prefix: str, values: dict[str, Value]) -> dict[str, Value]:
    return {prefix + name: value for name, value in values.items()}


def _unmarked(prefix: str, values: dict[str, Value]) -> dict[str, Value]:
    return {name.removeprefix(prefix): v for name, v in values.items() if name.startswith(prefix)}


def with_mode(run: Snapshot, mode: Snapshot, stay: Stay) -> Snapshot:
    numbers = run.numbers | _marked(_MODE, mode.numbers) | _marked(_STAY, asdict(stay))
    return Snapshot(numbers, run.arrays | _marked(_MODE, mode.arrays))


def mode_of(stored: Snapshot) -> tuple[Snapshot, Stay] | None:
    """None for a run that has no replicas in a mode."""
    if not (stay := _unmarked(_STAY, stored.numbers)):
        return None
    run = Snapshot(_unmarked(_MODE, stored.numbers), _unmarked(_MODE, stored.arrays))
    return run, Stay(**stay)  # type: ignore[arg-type]
