"""What every kernel does, and the traits that it declares."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mesokin.errors import StudyError
from mesokin.network import Floats, Ints, Model, Network
from mesokin.network.batch import Batch
from mesokin.network.model import Needs

Streams = NDArray[np.uint64]


class CodegenError(RuntimeError):
    """A kernel's code could not be emitted or compiled."""


@dataclass
class Ensemble:
    """Independent replicas, one a column. Kernels advance the arrays in place."""

    counts: Ints
    streams: Streams
    memory: Floats | None = None
    """Of a model that needs a clock, one row a replica: its variables and its pending events.

    None at time 0. `Kernel.evolve` makes it, and may replace it with a wider one.
    """

    def variables(self, network: Network) -> Floats | None:
        """One row a replica, or None if they are the model's own."""
        if self.memory is None or network.laws is None:
            return None
        return self.memory[:, : len(network.laws.variables)]

    def replicas(self, width: int = 1) -> int:
        """The number of replicas, checked: emitted code reads whole vectors with no bounds."""
        replicas = int(self.counts.shape[1])
        if replicas % width or self.streams.shape != (4, replicas):
            raise ValueError(
                f"this kernel needs a multiple of {width} replicas, with a stream each"
            )
        return replicas

    def most_molecules(self, n_steps: int) -> int:
        """The most substrate, free or bound, in any replica of a pathway."""
        return int(self.counts[: 2 * n_steps].sum(axis=0).max())

    @contextmanager
    def subset(self, columns: Ints) -> Iterator["Ensemble"]:
        """Some replicas of a steady state, for a kernel to advance. They are copied back after."""
        part = Ensemble(self.counts.take(columns, axis=1), self.streams.take(columns, axis=1))
        yield part
        self.counts[:, columns], self.streams[:, columns] = part.counts, part.streams

    def arrays(self, prefix: str = "") -> dict[str, NDArray[Any]]:
        """For a snapshot, with one row a replica."""
        arrays = {"counts": self.counts.T, "streams": self.streams.T, "memory": self.memory}
        return {prefix + name: array for name, array in arrays.items() if array is not None}

    @classmethod
    def restore(cls, arrays: Mapping[str, NDArray[Any]], prefix: str = "") -> "Ensemble":
        counts, streams = (arrays[prefix + name].T.copy() for name in ("counts", "streams"))
        return cls(counts, streams, arrays.get(prefix + "memory"))


@dataclass
class Ensembles:
    """An ensemble for each of some `points` of a batch, along the first axis."""

    points: Ints
    counts: Ints
    streams: Streams

    @cached_property
    def each(self) -> list[Ensemble]:
        """They share these arrays, and hold any memories."""
        return [Ensemble(*own) for own in zip(self.counts, self.streams, strict=True)]


class Workload(NamedTuple):
    """What is known of a run before it starts."""

    model: Model
    typical: Floats | None = None
    fluxes: Floats | None = None
    """The counts of a steady state, and the reactions' rates there in any order."""
    roams: bool = False
    """Whether the run may also stay far from the typical counts."""

    @property
    def molecules(self) -> float:
        """All the typical counts together, or 0 if they are unknown."""
        return 0.0 if self.typical is None else float(self.typical.sum())


class Sampling(NamedTuple):
    """How `Kernel.sample` adds up states. It gives `Moments` in any case."""

    least_stride: int = 1
    """What `Kernel.stride` is near, known without building the reactions."""
    has_cross_moments: bool = False
    """Whether `CrossMoments` follow them."""


@dataclass(frozen=True, kw_only=True)
class Method:
    """A kernel's traits. Planning asks them about every point, so all but `make` is quick."""

    name: str
    make: Callable[["Method", Workload], "Kernel"]
    make_for_batch: Callable[[Batch], "BatchKernel"] | None = None
    """If it can evolve all points of a batch in one call, where they need no clock."""

    needs: Needs = Network
    takes_laws: bool = False
    """Formulas beyond mass action, as rate laws or as observables."""
    takes_clock: bool = False
    """Events, and laws that read the time."""
    takes: Callable[[Model], bool] = lambda _: True
    """Any further condition without which it cannot simulate a model."""

    width: int = 1
    """An ensemble must have a multiple of so many replicas."""
    steps_are_time: bool = False
    """Whether `steps` means the time that so many jumps take on average, and not the jumps."""
    sampling: Callable[[Workload], Sampling] = lambda _: Sampling()

    nanoseconds: Callable[[Workload], float]
    """A rough cost of one reaction, or infinity where it should not be chosen.

    It is never measured, so that the choice is the same on any machine.
    """
    least_nanoseconds: float = 0
    """Where another kernel costs less than this, this one is not asked."""
    gives_way: bool = False
    """Whether it is never chosen for a model whose structure has kernels of its own."""


class Kernel(ABC):
    """An exact simulator of one network."""

    def __init__(self, method: Method, workload: Workload) -> None:
        self.method, self.workload, self.width = method, workload, method.width

    @cached_property
    def stride(self) -> int:
        """`sample` adds up one state in so many."""
        return self.method.sampling(self.workload).least_stride

    @classmethod  # noqa: B027
    def prepare(cls, kernels: Sequence[Self]) -> None:
        """For models of one structure, do together what each one's first `sample` would."""

    @abstractmethod
    def sample(self, ensemble: Ensemble, steps: int) -> tuple[Floats, int]:
        """Take about `steps` jumps in each replica, weighting each state by its holding time.

        Returns each replica's sums, as `Sampling` declares them, and the number of reactions
        fired. A replica in which nothing can happen stays as it is and adds nothing.
        """

    @abstractmethod
    def evolve(self, ensemble: Ensemble, remaining: Floats, steps: int) -> int:
        """Advance in real time until `remaining` is used up or about `steps` jumps are taken.

        Lowers `remaining` in place, to 0 for replicas that got there, and returns the number of
        reactions fired. With a clock, every other step counts too, so that a budget bounds the
        work; and the first call runs the events of time 0, even if nothing remains.
        """


class BatchKernel(ABC):
    """An exact simulator of time courses for all points of a batch."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.errors: dict[int, StudyError] = {}
        """By point, what its own kernel would have raised."""

    @abstractmethod
    def evolve(self, ensembles: Ensembles, remaining: Floats, steps: Ints) -> Floats:
        """As `Kernel.evolve` for each point, with its bits. One without `steps` stays as it is.

        Returns the reactions fired by point: infinity for one that fails, and joins the `errors`.
        """
