"""Events and laws of time for the fast kernels, which run from one event to the next.

The clock runs what is due by the interpreter's own rules, and gives each replica a leg. A runner
fires the reactions within the legs. Wherever a law may be no propensity, the interpreter takes the
replica through its leg, so the same models are refused in the same words.
"""

import numpy as np

from mesokin.network import Floats, Ints
from mesokin.ssa.contract import Ensemble, Kernel, Method, Workload
from mesokin.ssa.kernels.interpreter import NO_STEADY_STATE, Interpreter
from mesokin.ssa.legs import Legs, Runner
from mesokin.ssa.timing import Timing

_STEPS_A_LEG = 16
"""Of a call's budget, so that a call of many empty legs ends as soon as any other."""
_THIN_ROUND, _MOST_THIN_ROUNDS = 400, 16
"""The interpreter takes so many steps in the time that a round of legs costs in Python. Where
reactions keep triggering events before the replicas have taken as many, it takes over the call."""


class ClockedKernel(Kernel):
    def __init__(self, method: Method, workload: Workload, timing: Timing, runner: Runner) -> None:
        from mesokin.ssa.codegen.clock import layout, loop

        super().__init__(method, workload)
        self._runner, self._n_triggers = runner, len(timing.count_events)
        nodes = layout.nodes_of(timing, runner.inputs)
        self._interpreter = interpreter = Interpreter(workload.model.network, nodes)
        outline = layout.outline_of(timing, runner.inputs, runner.spare_share, interpreter.slots)
        self._tables = (interpreter.program, interpreter.work, outline)
        self._board = layout.empty_board(outline, 0)
        self._legs = Legs.empty(0, runner.inputs, self._n_triggers)
        self._compiled = loop.compiled_turn(*self._tables, self._board, self._legs)
        self._memory: Floats | None = None

    def sample(self, ensemble: Ensemble, steps: int) -> tuple[Floats, int]:
        raise ValueError(NO_STEADY_STATE)

    def _own(self, ensemble: Ensemble, memory: Floats) -> None:
        """From now on it is changed in place, as the counts are."""
        from mesokin.ssa.codegen.interpreter.program import parts_of_row

        ensemble.memory = self._memory = memory
        self._copy = np.zeros(memory.shape[1])
        self._parts = parts_of_row(self._interpreter.laws, self._copy)

    def _begin(self, ensemble: Ensemble, remaining: Floats) -> None:
        """Nothing is kept from the last call, so that a run can be stored and resumed here."""
        from mesokin.ssa.codegen.clock.layout import empty_board

        replicas = ensemble.replicas(self.width)
        memory = self._interpreter.memory_of(ensemble, remaining)
        if memory is not self._memory:
            self._own(ensemble, np.array(memory, dtype=np.float64, order="C"))
        if replicas != len(self._board.flags):
            self._board = empty_board(self._tables[-1], replicas)
            self._legs = Legs.empty(replicas, self._runner.inputs, self._n_triggers)
        for array in (self._board.flags, self._board.tally, self._legs.left, self._legs.halts):
            array.fill(0)

    def _turn(self, ensemble: Ensemble, remaining: Floats, goes_on: bool) -> list[int]:
        """Returns the board's tally."""
        from mesokin.ssa.codegen.clock.layout import TAKEN
        from mesokin.ssa.codegen.interpreter.program import HaltError

        self._board.tally[TAKEN:] = 0
        while True:
            assert ensemble.memory is not None
            tables = (*self._tables, self._board, self._legs, self._parts, self._copy)
            state = (ensemble.memory, ensemble.counts, ensemble.streams, remaining)
            try:
                self._compiled(*tables, *state, goes_on)
                return self._board.tally.tolist()
            except HaltError:
                self._own(ensemble, self._interpreter.with_more_room(ensemble.memory))

    def _interpret(
        self, ensemble: Ensemble, remaining: Floats, which: Ints, until: Floats, steps: int
    ) -> int:
        assert ensemble.memory is not None
        memory, left = ensemble.memory, remaining[which]
        part = Ensemble(ensemble.counts[:, which], ensemble.streams[:, which], memory[which])
        taken = self._interpreter.run(part, left, steps, until=until)
        assert part.memory is not None
        if added := part.memory.shape[1] - memory.shape[1]:
            self._own(ensemble, memory := np.pad(memory, ((0, 0), (0, added))))
        ensemble.counts[:, which], ensemble.streams[:, which] = part.counts, part.streams
        memory[which], remaining[which] = part.memory, left
        return taken

    def evolve(self, ensemble: Ensemble, remaining: Floats, steps: int) -> int:
        from mesokin.ssa.codegen.clock import layout

        # A stored block that the interpreter began need not fill whole vectors.
        if ensemble.replicas() % self.width:
            return self._interpreter.run(ensemble, remaining, steps)
        self._begin(ensemble, remaining)
        flags, all_taken, thin_rounds, taken = self._board.flags, 0, 0, 0
        while True:
            goes_on = steps > 0 and thin_rounds < _MOST_THIN_ROUNDS
            tally = self._turn(ensemble, remaining, goes_on)
            all_taken += tally[layout.TAKEN]
            thin_rounds += tally[layout.N_TRIGGERED] > 0 and taken < _THIN_ROUND
            if replicas := tally[layout.N_IN_DOUBT]:
                which = np.flatnonzero(flags)
                flags[which], until = 0, self._legs.ends[which]
                taken = self._interpret(ensemble, remaining, which, until, max(steps, 1))
            elif replicas := tally[layout.N_RUNNING]:
                taken = self._runner.run(ensemble, self._legs, steps)
            elif steps > 0 and not goes_on and len(which := np.flatnonzero(remaining)):
                until = np.full(len(which), np.inf)
                return all_taken + self._interpret(ensemble, remaining, which, until, steps)
            else:
                return all_taken
            all_taken += taken
            steps -= taken // replicas + _STEPS_A_LEG
