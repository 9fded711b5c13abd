"""The direct method (Gillespie 1977) for any laws, with events, and with thinning for time.

It interprets a model's graph, one replica at a time, so it is compiled once for all models. A jump
recomputes only what reads the counts that it changes.
"""

import math

import numpy as np

from mesokin.network import Floats
from mesokin.network.laws import LawError, Laws
from mesokin.network.moments import Moments
from mesokin.ssa.contract import Ensemble, Kernel, Method, Workload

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


class InterpreterKernel(Kernel):
    def __init__(self, method: Method, workload: Workload) -> None:
        from mesokin.ssa.codegen.interpreter import loop, program

        super().__init__(method, workload)
        self._network = workload.model.network
        self._laws = program.laws_of(self._network)
        self._program, self._work = program.translate(self._network)
        self._compiled = loop.compiled_run(self._program, self._work)

    def _error(self) -> ValueError:
        from mesokin.ssa.codegen.interpreter.program import FIRST_COUNT, TIME, Fault

        code, culprit, value = self._work.fault
        fault, time = Fault(int(code)), self._work.values[TIME]
        if fault != Fault.LAW:
            complaint = _COMPLAINTS[fault.name].format(value=value)
            return EventError(self._laws, int(culprit), time, complaint)
        error = LawError(self._laws, int(culprit), self._work.values[FIRST_COUNT:], value)
        if self._network.needs_clock:
            error.args = (f"at time {time:.6g}, {error}",)
        return error

    def _with_more_room(self, memory: Floats) -> Floats:
        """After a halt for lack of room for pending events. Any other halt is an error."""
        from mesokin.ssa.codegen.interpreter.program import Fault, pending_width

        fault, _, room = self._work.fault
        width, n_events = pending_width(self._laws), len(self._laws.events)
        most = max(_MOST_PENDING_NUMBERS // width, 2 * n_events)
        if fault != Fault.NO_ROOM or room >= most:
            raise self._error() from None
        added = min(int(room) + 1, most - int(room))
        return np.pad(memory, ((0, 0), (0, added * width)))

    def _run(self, ensemble: Ensemble, remaining: Floats, sums: Floats, steps: int) -> int:
        from mesokin.ssa.codegen.interpreter.program import (
            HaltError,
            first_memory,
            packed,
            unpacked,
        )

        memory = ensemble.memory
        if memory is None:
            memory = first_memory(self._laws, ensemble.replicas())
        if not len(memory) == len(remaining) == ensemble.replicas():
            raise ValueError("each replica needs its memory and its remaining time")
        while True:
            # The call works on copies, so that it can be made again with more room.
            counts, streams, left = (
                ensemble.counts.copy(),
                ensemble.streams.copy(),
                remaining.copy(),
            )
            later = unpacked(self._laws, memory)
            state = (later, counts, streams, left)
            try:
                fired, taken = self._compiled(self._program, self._work, *state, sums, int(steps))
                break
            except HaltError:
                memory = self._with_more_room(memory)
        ensemble.counts[:], ensemble.streams[:], remaining[:] = counts, streams, left
        if not self._network.needs_clock:
            return fired
        ensemble.memory = packed(later)
        return taken

    def sample(self, ensemble: Ensemble, steps: int) -> tuple[Floats, int]:
        if self._network.needs_clock:
            raise ValueError("a model with events, or laws that read time, has no steady state")
        sums = np.zeros((ensemble.replicas(), Moments(self._network).size))
        fired = self._run(ensemble, np.full(len(sums), np.inf), sums, steps)
        return np.ascontiguousarray(sums.T), fired

    def evolve(self, ensemble: Ensemble, remaining: Floats, steps: int) -> int:
        return self._run(ensemble, remaining, np.zeros((len(remaining), 0)), steps)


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
