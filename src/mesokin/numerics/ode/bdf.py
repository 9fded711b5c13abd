"""The stiff method: backward differentiation formulas of the orders 1 to 5.

The past is kept as backward differences at one step length, and is interpolated when that changes:
Shampine & Reichelt, SIAM J. Sci. Comput. 18, 1 (1997).
"""

import math

from mesokin.compiling import compiled, inlined
from mesokin.numerics.ode import workspace as at
from mesokin.numerics.ode.program import Program, run
from mesokin.numerics.ode.system import FIRST_BLOCK, JACOBIAN, Layout
from mesokin.numerics.ode.workspace import Workspace, clock, is_too_short, step_ratio, worse
from mesokin.numerics.sparse_lu import Pattern, factor, solve
from mesokin.numerics.tape import FIRST_COUNT, TIME

_HIGHEST_ORDER = 5
_HARMONIC = (0.0, 1.0, 3 / 2, 11 / 6, 25 / 12, 137 / 60)
_PAST, _CORRECTION = 1, 2
"""Columns of `stages`, which the explicit method does not need meanwhile."""
_MOST_ITERATIONS = 4
_CONVERGED = 0.1  # Tolerances. The next predictions magnify what Newton's iteration leaves.
_MOST_MISMATCH, _MOST_AGE, _SLOW = 0.25, 50, 0.3
"""Factors serve other steps within this share, for so many steps, or until convergence slows."""


@inlined
def _rescale(work: Workspace, order: int, step: float) -> None:
    """Each difference stands for a polynomial, whose own differences are taken at the new step."""
    rows, samples, ratio = work.rows, work.spare, step / work.numbers[at.STEP]
    for degree in range(1, order + 1):
        for back in range(degree + 1):
            samples[back] = 1.0
            for root in range(degree):
                samples[back] *= (root - back * ratio) / (root + 1)
        for row in range(1, degree + 1):
            for back in range(degree + 1 - row):
                samples[back] -= samples[back + 1]
            weight, kept = samples[0], 1.0 if row < degree else 0.0
            for i in range(len(work.state)):
                rows[row, i] = kept * rows[row, i] + weight * rows[degree, i]
    work.numbers[at.STEP], work.numbers[at.EQUAL_STEPS] = step, 0.0


@inlined
def _reconsider(work: Workspace) -> None:
    """Takes the order that allows the longest step. A small gain is not worth new factors."""
    numbers, order = work.numbers, int(work.numbers[at.ORDER])
    best, best_order = 0.0, order
    for trial in range(max(order - 1, 1), min(order + 1, _HIGHEST_ORDER) + 1):
        error = 0.0
        for i in range(len(work.state)):
            error = worse(error, abs(work.rows[trial + 1, i]) / work.tolerances[i])
        ratio = step_ratio(error / (trial + 1), trial + 1.0)
        if ratio > best:
            best, best_order = ratio, trial
    if best > 1.3 or best < 0.9:
        numbers[at.ORDER], numbers[at.NEXT_STEP] = best_order, best * numbers[at.STEP]


@inlined
def _refactor(
    program: Program, pattern: Pattern, layout: Layout, work: Workspace, weight: float
) -> None:
    """I - weight J, at the state in the slots."""
    factors, slopes = work.factors, layout.slopes
    run(program, JACOBIAN, work.values)
    for place in range(len(factors)):
        factors[place] = 0.0
    for row in range(len(work.state)):
        factors[pattern.pivots[row]] = 1.0
    for term in range(len(slopes)):
        factors[slopes[term, 3]] -= weight * work.values[slopes[term, 2]]
    factor(pattern, len(work.state), factors, work.spare)
    for block in range(len(work.rates)):
        work.rates[block] = 1.0
    work.numbers[at.FACTORED_FOR], work.numbers[at.FACTORS_AGE] = weight, 0.0


@inlined
def _converges(
    program: Program, pattern: Pattern, layout: Layout, work: Workspace, weight: float, block: int
) -> bool:
    """Newton's iteration for one block, with those before it done."""
    values, stages, change = work.values, work.stages, work.change
    low, high = layout.edges[block], layout.edges[block + 1]
    mismatch, last = abs(weight / work.numbers[at.FACTORED_FOR] - 1), 0.0
    # A rate that was measured long ago is trusted less and less.
    rate = min(1.0, 1.3 * work.rates[block] + 1e-3)
    for iteration in range(_MOST_ITERATIONS):
        run(program, FIRST_BLOCK + block, values)
        for i in range(low, high):
            slope = values[layout.derivatives[i]]
            change[i] = weight * slope - stages[i, _PAST] - stages[i, _CORRECTION]
        solve(pattern, low, high, work.factors, change, work.spare)
        size = 0.0
        for i in range(low, high):
            stages[i, _CORRECTION] += change[i]
            values[FIRST_COUNT + i] += change[i]
            size = worse(size, abs(change[i]) / work.tolerances[i])
        if size == math.inf:
            return False
        if iteration:
            rate = min(1.0, size / last)
            if rate > _SLOW:
                work.numbers[at.FACTORS_AGE] += _MOST_AGE
        if size * max(rate, mismatch) <= _CONVERGED:
            work.rates[block] = rate
            return True
        if iteration and size > 2 * last:
            return False
        last = size
    return False


@inlined
def start_implicit(work: Workspace) -> None:
    """After an explicit step. The first order needs a far shorter one."""
    numbers = work.numbers
    step = numbers[at.STEP] = numbers[at.STEP] * math.sqrt(numbers[at.TOLERANCE])
    for i in range(len(work.state)):
        for row in range(at.N_ROWS):
            work.rows[row, i] = 0.0
        work.rows[0, i], work.rows[1, i] = work.state[i], step * work.stages[i, 0]
    numbers[at.ORDER], numbers[at.NEXT_STEP] = 1.0, step
    numbers[at.EQUAL_STEPS] = numbers[at.FACTORED_FOR] = 0.0


@compiled
def implicit_step(program: Program, pattern: Pattern, layout: Layout, work: Workspace) -> bool:
    """False if it fails."""
    numbers, values, rows, stages = work.numbers, work.values, work.rows, work.stages
    if numbers[at.EQUAL_STEPS] > numbers[at.ORDER]:
        _reconsider(work)
    order, now, size = int(numbers[at.ORDER]), numbers[at.TIME_NOW], len(work.state)
    left, n_failures = numbers[at.END] - now, 0
    step = min(numbers[at.NEXT_STEP], left)
    while True:
        if step != numbers[at.STEP]:
            _rescale(work, order, step)
        values[TIME], weight = clock(numbers, now + step), step / _HARMONIC[order]
        for i in range(size):
            values[FIRST_COUNT + i] = rows[0, i]
            stages[i, _PAST] = stages[i, _CORRECTION] = 0.0
        for row in range(1, order + 1):
            share = _HARMONIC[row] / _HARMONIC[order]
            for i in range(size):
                values[FIRST_COUNT + i] += rows[row, i]
                stages[i, _PAST] += share * rows[row, i]
        is_fresh = numbers[at.FACTORS_AGE] >= _MOST_AGE
        is_fresh |= abs(weight - numbers[at.FACTORED_FOR]) >= _MOST_MISMATCH * weight
        if is_fresh:
            _refactor(program, pattern, layout, work, weight)
        error = 0.0
        for block in range(len(layout.edges) - 1):
            if not _converges(program, pattern, layout, work, weight, block):
                error, numbers[at.FACTORS_AGE] = math.inf, _MOST_AGE
                break
        if error and not is_fresh:
            continue
        for i in range(size):
            moved = abs(values[FIRST_COUNT + i] - work.state[i])
            allowed = (order + 1) * (work.tolerances[i] + numbers[at.TOLERANCE] * moved)
            error = worse(error, abs(stages[i, _CORRECTION]) / allowed)
        if error <= 1:
            break
        step, n_failures = step * step_ratio(error, order + 1.0), n_failures + 1
        if n_failures > 1 and order > 1:
            order -= 1  # The past misleads, as after a kink.
        if is_too_short(numbers, step):
            return False

    for i in range(size):
        rows[order + 2, i] = stages[i, _CORRECTION] - rows[order + 1, i]
        rows[order + 1, i] = stages[i, _CORRECTION]
    for row in range(order, -1, -1):
        for i in range(size):
            rows[row, i] += rows[row + 1, i]
    for i in range(size):
        work.state[i] = rows[0, i]
    numbers[at.TIME_BEFORE], numbers[at.ORDER], numbers[at.NEXT_STEP] = now, order, step
    numbers[at.TIME_NOW] = numbers[at.END] if step == left else now + step
    numbers[at.EQUAL_STEPS] += 1
    numbers[at.FACTORS_AGE] += 1
    return True
