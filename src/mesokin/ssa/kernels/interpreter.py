"""The direct method (Gillespie 1977) for any laws, with events, and with thinning for time.

It interprets a model's graph, one replica at a time, so it is compiled once for all models. A jump
recomputes only what reads the counts that it changes.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from mesokin.network import Floats, Network
from mesokin.network.laws import LawError, Laws
from mesokin.network.moments import Moments
from mesokin.ssa.contract import Ensemble, Kernel, Method, Workload

NO_STEADY_STATE = "a model with events, or laws that read time, has no steady state"
_MOST_PENDING_NUMBERS = 2**14
"""In the memory of one replica."""

_COMPLAINTS = {
    "NO_ROOM": "is triggered while {value:.0f} events are waiting, which is the most that can: "
    "shorten its delay, or write the delay as a chain of reactions",
    "CASCADE": "is part of a cascade that has not ended after {value:.0f} events: "
    "keep the events from triggering each other in a circle, or give one a delay",
    "DELAY": "has the delay {value:.4g}: a delay must be a number from 0 up",
    "PRIORITY": "has the priority {value:.4g}: a priority must be a number",
    "COUNT": "sets a species to {value:.4g} molecules: a count must be a number from 0 up to 9e15. "
    "Keep the assignment from this value with `piecewise`",
    "VARIABLE": "sets a parameter to {value:.4g}: keep the assignment from this with `piecewise`",
    "TRIGGER": "has a trigger whose two sides cannot be told apart after the time {value:.6g}: "
    "write it so that `time` does not cancel out",
}


class EventError(ValueError):
    """An event cannot be run in a state that a run has reached."""

    def __init__(self, laws: Laws, event: int, time: float, complaint: str) -> None:
        names = laws.names.events
        name = repr(names[event]) if event < len(names) else f"number {event + 1}"
        super().__init__(f"at time {time:.6g}, event {name} {complaint}")


class Interpreter:
    """A network's tables, with `slots` for some further nodes of its graph."""

    def __init__(self, network: Network, nodes: Sequence[int] = ()) -> None:
        from mesokin.ssa.codegen.interpreter import program

        self._network, self.laws = network, program.laws_of(network)
        self.program, self.work, self.slots = program.translate(network, nodes)

    @cached_property
    def compiled(self) -> Callable[..., tuple[int, int]]:
        from mesokin.ssa.codegen.interpreter import loop

        return loop.compiled_run(self.program, self.work)

    def _error(self) -> ValueError:
        from mesokin.ssa.codegen.interpreter.program import FIRST_COUNT, TIME, Fault

        code, culprit, value = self.work.fault
        fault, time = Fault(int(code)), self.work.values[TIME]
        if fault != Fault.LAW:
            complaint = _COMPLAINTS[fault.name].format(value=value)
            return EventError(self.laws, int(culprit), time, complaint)
        error = LawError(self.laws, int(culprit), self.work.values[FIRST_COUNT:], value)
        if self._network.needs_clock:
            error.args = (f"at time {time:.6g}, {error}",)
        return error

    def with_more_room(self, memory: Floats) -> Floats:
        """After a halt for lack of room for pending events. Any other halt is an error."""
        from mesokin.ssa.codegen.interpreter.program import Fault, pending_width

        fault, _, room = self.work.fault
        width, n_events = pending_width(self.laws), len(self.laws.events)
        most = max(_MOST_PENDING_NUMBERS // width, 2 * n_events)
        if fault != Fault.NO_ROOM or room >= most:
            raise self._error() from None
        added = min(int(room) + 1, most - int(room))
        return np.pad(memory, ((0, 0), (0, added * width)))

    def memory_of(self, ensemble: Ensemble, remaining: Floats) -> Floats:
        from mesokin.ssa.codegen.interpreter.program import first_memory

        memory = ensemble.memory
        if memory is None:
            memory = first_memory(self.laws, ensemble.replicas())
        if not len(memory) == len(remaining) == ensemble.replicas():
            raise ValueError("each replica needs its memory and its remaining time")
        return memory

    def run(
        self, ensemble: Ensemble, remaining: Floats, steps: int, sums: Floats | None = None,
        until: Floats | None = None,
    ) -> int:  # fmt: skip
        """As `Kernel.evolve`. It adds to any `sums`, and pauses a replica at its time `until`."""
        from mesokin.ssa.codegen.interpreter.program import HaltError, packed, unpacked

        memory = self.memory_of(ensemble, remaining)
        sums = np.zeros((len(remaining), 0)) if sums is None else sums
        until = np.full(len(remaining), np.inf) if until is None else until
        while True:
            # The call works on copies, so that it can be made again with more room.
            counts, streams, left = (
                ensemble.counts.copy(),
                ensemble.streams.copy(),
                remaining.copy(),
            )
            later = unpacked(self.laws, memory)
            state = (later, counts, streams, left, until)
            try:
                fired, taken = self.compiled(self.program, self.work, *state, sums, int(steps))
                break
            except HaltError:
                memory = self.with_more_room(memory)
        ensemble.counts[:], ensemble.streams[:], remaining[:] = counts, streams, left
        if not self._network.needs_clock:
            return fired
        ensemble.memory = packed(later)
        return taken


class InterpreterKernel(Kernel):
    def __init__(self, method: Method, workload: Workload) -> None:
        super().__init__(method, workload)
        self._network = workload.model.network
        self._interpreter = Interpreter(self._network)
        _ = self._interpreter.compiled

    def sample(self, ensemble: Ensemble, steps: int) -> tuple[Floats, int]:
        if self._network.needs_clock:
            raise ValueError(NO_STEADY_STATE)
        sums = np.zeros((ensemble.replicas(), Moments(self._network).size))
        fired = self._interpreter.run(ensemble, np.full(len(sums), np.inf), steps, sums)
        return np.ascontiguousarray(sums.T), fired

    def evolve(self, ensemble: Ensemble, remaining: Floats, steps: int) -> int:
        return self._interpreter.run(ensemble, remaining, steps)


def _nanoseconds(workload: Workload) -> float:
    """A jump changes the laws of a few reactions, whatever their number."""
    model = workload.model
    if model.laws is None:
        return math.inf
    nodes = len(model.laws.formulas.graph) * min(4 / max(model.n_reactions, 1), 1)
    return 40 + 10 * math.log2(1 + model.n_reactions) + 2 * nodes + 5 * len(model.laws.events)


METHOD = Method(
    name="interpreter",
    takes_laws=True,
    takes_clock=True,
    nanoseconds=_nanoseconds,
    make=InterpreterKernel,
)
