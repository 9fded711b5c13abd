"""The explicit method: Dormand and Prince's of order 8, with its interpolant of order 7.

Hairer, Norsett & Wanner, Solving Ordinary Differential Equations I, sections II.5 and II.10.
"""

import math

from mesokin.compiling import compiled, inlined
from mesokin.numerics.ode import workspace as at
from mesokin.numerics.ode.program import Program, run
from mesokin.numerics.ode.system import DERIVATIVES, Layout
from mesokin.numerics.ode.tableau import AT_END, FIFTH, INTERPOLANT, N_STAGES, NODES, THIRD
from mesokin.numerics.ode.workspace import Workspace, clock, is_too_short, step_ratio, worse
from mesokin.numerics.operations import Floats
from mesokin.numerics.sparse_lu import Indices
from mesokin.numerics.tape import FIRST_COUNT, TIME

_LONGEST = 3.0
"""In lifetimes of the fastest unknown. Up to there a fast mode dies out, and does not wobble."""


@compiled
def take_stages(
    program: Program, derivatives: Indices, weights: Floats, numbers: Floats, values: Floats,
    start: Floats, stages: Floats, first: int, last: int,
) -> None:  # fmt: skip
    """`start` has the state at the step's start in its first row."""
    step = numbers[at.STEP]
    for stage in range(first, last):
        values[TIME] = clock(numbers, numbers[at.TIME_BEFORE] + weights[NODES, stage] * step)
        for i in range(len(derivatives)):
            slope = 0.0
            for earlier in range(stage):
                slope += weights[stage, earlier] * stages[i, earlier]
            values[FIRST_COUNT + i] = start[0, i] + step * slope
        run(program, DERIVATIVES, values)
        for i in range(len(derivatives)):
            stages[i, stage] = values[derivatives[i]]


@inlined
def _error(weights: Floats, work: Workspace) -> float:
    """In tolerances."""
    stages, step, fifth, third = work.stages, work.numbers[at.STEP], 0.0, 0.0
    for i in range(len(work.state)):
        of_fifth = of_third = 0.0
        for stage in range(AT_END + 1):
            of_fifth += weights[FIFTH, stage] * stages[i, stage]
            of_third += weights[THIRD, stage] * stages[i, stage]
        moved = abs(work.values[FIRST_COUNT + i] - work.state[i])
        scale = step / (work.tolerances[i] + work.numbers[at.TOLERANCE] * moved)
        fifth, third = worse(fifth, abs(of_fifth) * scale), worse(third, abs(of_third) * scale)
    if fifth == 0 or fifth + third == math.inf:
        return fifth + third if fifth else 0.0
    ratio = 0.1 * third / fifth
    return fifth / math.sqrt(1 + ratio * ratio)


@compiled
def explicit_step(
    program: Program, layout: Layout, weights: Floats, work: Workspace, next_output: float
) -> bool:
    """False if it fails. The interpolant is made only if the step reaches `next_output`."""
    numbers, values, state, rows, stages = (
        work.numbers, work.values, work.state, work.rows, work.stages,
    )  # fmt: skip
    now = numbers[at.TIME_BEFORE] = numbers[at.TIME_NOW]
    step, left, most_growth = numbers[at.NEXT_STEP], numbers[at.END] - now, 10.0
    if step * numbers[at.FASTEST] > _LONGEST:
        step = _LONGEST / numbers[at.FASTEST]
    for i in range(len(state)):
        rows[0, i] = state[i]
    first, last = 1, AT_END + 1
    while True:
        step = numbers[at.STEP] = min(step, left)
        take_stages(
            program, layout.derivatives, weights, numbers, values, rows, stages, first, last
        )
        if last == N_STAGES:
            break
        error = _error(weights, work)
        if error > 1:
            step, most_growth = step * step_ratio(error, 8.0), 1.0
            if is_too_short(numbers, step):
                return False
            continue
        numbers[at.NEXT_STEP] = step * min(step_ratio(error, 8.0), most_growth)
        numbers[at.TIME_NOW] = numbers[at.END] if step == left else now + step
        for i in range(len(state)):
            state[i] = values[FIRST_COUNT + i]
        if numbers[at.TIME_NOW] < next_output:
            break
        first, last = last, N_STAGES

    for i in range(len(state)):
        if last == N_STAGES:
            rise = rows[1, i] = state[i] - rows[0, i]
            rows[2, i] = step * stages[i, 0] - rise
            rows[3, i] = 2 * rise - step * (stages[i, 0] + stages[i, AT_END])
            for row in range(4):
                slope = 0.0
                for stage in range(N_STAGES):
                    slope += weights[INTERPOLANT + row, stage] * stages[i, stage]
                rows[4 + row, i] = step * slope
        stages[i, 0] = stages[i, AT_END]
    return True
