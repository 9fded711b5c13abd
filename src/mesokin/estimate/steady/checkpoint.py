"""All that a steady-state run has gathered, and how it is stored."""

import math
from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import NDArray

from mesokin.estimate.forecast.contract import GRAIN
from mesokin.estimate.run import Snapshot
from mesokin.estimate.steady.scouts import Scouts
from mesokin.network import Floats, Ints
from mesokin.ssa import Ensemble

_STORED_AS = {"batch_end": "head_end", "next_check": "next_look", "burn_in": "burn"}


@dataclass
class Schedule:
    """Positions in jumps of one replica: the burn-in, then the first batch, then the second.

    The defaults stand for what engine 1 did not store.
    """

    stride: int
    """Jumps between two samples."""
    batch_end: int
    """Of the first batch."""
    next_check: int
    burn_in: int = 0
    steps: int = 0
    events: int = 0
    settled: bool = False
    """Whether an interval may be given."""
    stopped: int = 0
    """Replicas in which nothing can happen any more."""
    stationary: bool = False
    """Whether the replicas passed the last check of the burn-in. The scouts may still be out."""
    scout_steps: int = 0
    was_scouted: bool = False
    from_initial: bool = False
    exhausted_at: int = 0
    """When every reaction that runs out was first seen to have done so."""
    engine: int = 1

    def whole(self, jumps: float) -> int:
        """Rounded up to the grain of samples."""
        return GRAIN * self.stride * math.ceil(jumps / (GRAIN * self.stride))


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
        self.schedule.burn_in, self.schedule.batch_end = (
            self.schedule.batch_end,
            self.schedule.steps,
        )
        self.scouts, self.schedule.scout_steps = None, 0

    def snapshot(self) -> Snapshot:
        arrays = {
            "counts": self.ensemble.counts.T,
            "streams": self.ensemble.streams.T,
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
        numbers = {_STORED_AS.get(name, name): v for name, v in asdict(self.schedule).items()}
        return Snapshot(numbers, arrays)

    @classmethod
    def restore(cls, stored: Snapshot) -> "Progress":
        arrays, fields = stored.arrays, {key: name for name, key in _STORED_AS.items()}
        counts, streams, first_batch, second_batch = (
            arrays[name].T.copy() for name in ("counts", "streams", "head", "rest")
        )
        return cls(
            Schedule(**{fields.get(name, name): v for name, v in stored.numbers.items()}),  # type: ignore[arg-type]
            Ensemble(counts, streams),
            first_batch,
            second_batch,
            allowance=arrays["surprise"][0],
            last_undefined=arrays.get("last_undefined", np.zeros_like(arrays["surprise"], int))[0],
            firings=arrays["firings"][0] if "firings" in arrays else None,
            scouts=Scouts.restore(arrays) if "scout_starts" in arrays else None,
            noise=arrays.get("noise"),
        )
