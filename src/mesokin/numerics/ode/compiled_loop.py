"""The integrator's loop over points and steps: the choice of method, the outputs and the alarms.

Each point starts with the explicit method, and takes BDF for as long as it is stiff. An alarm is
no verdict. It marks a step that the driver must look at, with its own slower tests.
"""

import math
from typing import NamedTuple

from mesokin.compiling import compiled, inlined
from mesokin.numerics.ode import workspace as at
from mesokin.numerics.ode.bdf import implicit_step, start_implicit
from mesokin.numerics.ode.program import SETUP, Program, run
from mesokin.numerics.ode.runge_kutta import explicit_step
from mesokin.numerics.ode.system import DERIVATIVES, DIAGONAL, JACOBIAN, WATCHED, Layout
from mesokin.numerics.ode.workspace import Workspace, clock, worse
from mesokin.numerics.operations import Floats, Ints
from mesokin.numerics.sparse_lu import Pattern, factor, solve
from mesokin.numerics.tape import FIRST_COUNT, TIME

RUNNING, FINISHED, ALARM, FAILED = range(4)
VAST = 1e60
"""An unknown beyond this has blown up, though a product of five would not yet overflow."""
NEGATIVE_WATCHED, NEGATIVE_COUNT = 1e-7, 1e-6
"""Shares of the largest so far, up to which a negative value is taken for rounding."""

_STIFF, _STIFF_STEPS = 1.0, 20
"""So many explicit steps of over so many lifetimes of the fastest unknown cost as much as a start
of BDF. A mode that still moved would not allow them."""
_CALM, _CALM_STEPS = 0.15, 100
"""Steps of BDF that are shorter, for longer than its start takes, are better taken explicitly."""
_SAMPLES = 4
"""An explicit step is as long as several of BDF, so it is looked at in this many places."""
_CHECK_EVERY = 8
"""Such places, between two tests of the counts that are under their floors."""


class Points(NamedTuple):
    """All but the times have one row a point."""

    variables: Floats
    starts: Floats
    floors: Floats
    ages: Floats
    """Both of the counts. An age tells how long one has been under its floor."""
    times: Floats
    states: Floats
    """By time."""
    highest: Floats
    """By time: the largest size so far of all that is watched, if `KEEPS_PEAKS`."""
    peaks: Floats
    """The largest size of each unknown at any step."""
    outcomes: Ints
    n_steps: Ints


@inlined
def _start(program: Program, layout: Layout, work: Workspace, points: Points, point: int) -> None:
    numbers = work.numbers
    for place in range(at.N_STEPS, len(numbers)):
        numbers[place] = 0.0
    for i in range(points.variables.shape[1]):
        work.values[layout.first_variable + i] = points.variables[point, i]
    for i in range(len(work.state)):
        work.state[i] = points.starts[point, i]
        points.peaks[point, i] = abs(work.state[i])
    for i in range(len(work.since)):
        work.since[i] = -points.ages[point, i]
    for i in range(len(work.highest)):
        work.highest[i] = 0.0
    run(program, SETUP, work.values)


@inlined
def _set_tolerances(layout: Layout, work: Workspace, points: Points, point: int) -> None:
    roots, members, pairs = work.spare, layout.members, layout.pairs
    for row in range(len(members)):
        group, count = members[row, 0], members[row, 1]
        root = math.sqrt(max(points.floors[point, count], layout.share * abs(work.state[count])))
        if row == 0 or group != members[row - 1, 0] or root < roots[group]:
            roots[group] = root
    for i in range(len(work.state)):
        size = roots[pairs[i, 0]] * roots[pairs[i, 1]] + abs(work.state[i])
        work.tolerances[i] = work.numbers[at.TOLERANCE] * size


@inlined
def _choose_method(program: Program, layout: Layout, work: Workspace) -> None:
    numbers, values = work.numbers, work.values
    values[TIME], fastest = clock(numbers, numbers[at.TIME_NOW]), 0.0
    for i in range(len(work.state)):
        values[FIRST_COUNT + i] = work.state[i]
    run(program, DIAGONAL, values)
    for i in range(len(work.state)):
        fastest = worse(fastest, abs(values[layout.diagonal[i]]))
    numbers[at.FASTEST], lifetimes = fastest, fastest * numbers[at.STEP]
    is_implicit, misfits = numbers[at.ORDER] > 0, numbers[at.MISFITS]
    if is_implicit:
        misfits = misfits + 1 if lifetimes < _CALM and not numbers[at.ONLY_IMPLICIT] else 0.0
    else:
        misfits = max(misfits + (1 if lifetimes > _STIFF else -1), 0.0)
    numbers[at.MISFITS] = misfits
    if not numbers[at.N_STEPS] or misfits >= _CALM_STEPS:
        # The explicit method starts, with a step in which no unknown moves far.
        run(program, DERIVATIVES, values)
        step = numbers[at.STEP] if is_implicit else min(numbers[at.LONGEST_FIRST], numbers[at.END])
        for i in range(len(work.state)):
            slope = work.stages[i, 0] = values[layout.derivatives[i]]
            far = 0.1 * work.tolerances[i] / numbers[at.TOLERANCE]
            if step * abs(slope) > far:
                step = far / abs(slope)
        numbers[at.ORDER] = numbers[at.MISFITS] = 0.0
        numbers[at.STEP] = numbers[at.NEXT_STEP] = max(step, 1e-300)
    if not is_implicit and (misfits >= _STIFF_STEPS or numbers[at.ONLY_IMPLICIT]):
        numbers[at.MISFITS] = 0.0
        start_implicit(work)


@inlined
def _weight_of_row(numbers: Floats, row: int, time: float) -> float:
    """Both interpolants are row 0 + weight 1 * (row 1 + weight 2 * (row 2 + ...))."""
    if numbers[at.ORDER]:
        return ((time - numbers[at.TIME_NOW]) / numbers[at.STEP] + (row - 1)) / row
    share = (time - numbers[at.TIME_BEFORE]) / numbers[at.STEP]
    return share if row % 2 else 1 - share


@inlined
def _interpolate(work: Workspace, time: float) -> None:
    """Into the slots."""
    numbers, values, size = work.numbers, work.values, len(work.state)
    values[TIME], degree = clock(numbers, time), int(numbers[at.ORDER]) or at.N_ROWS - 1
    if time == numbers[at.TIME_NOW]:
        for i in range(size):
            values[FIRST_COUNT + i] = work.state[i]
        return
    for row in range(1, degree + 1):
        work.spare[row - 1] = _weight_of_row(numbers, row, time)
    for i in range(size):
        value = work.rows[degree, i]
        for row in range(degree - 1, -1, -1):
            value = work.rows[row, i] + work.spare[row] * value
        values[FIRST_COUNT + i] = value


@inlined
def _has_turned_negative(layout: Layout, work: Workspace) -> bool:
    numbers, least, least_count = work.numbers, 0.0, 0.0
    for i in range(len(layout.watched)):
        value = work.values[layout.watched[i]]
        least = -worse(-least, -value)
        numbers[at.LARGEST_WATCHED] = worse(numbers[at.LARGEST_WATCHED], abs(value))
    for i in range(len(work.since)):
        value = work.values[FIRST_COUNT + i]
        least_count = -worse(-least_count, -value)
        numbers[at.LARGEST_COUNT] = worse(numbers[at.LARGEST_COUNT], abs(value))
    is_negative = least < -NEGATIVE_WATCHED * numbers[at.LARGEST_WATCHED]
    is_negative |= least_count < -NEGATIVE_COUNT * numbers[at.LARGEST_COUNT]
    if is_negative:
        # The driver has seen this much, and need not see every step from here on.
        numbers[at.LARGEST_WATCHED] *= 2
        numbers[at.LARGEST_COUNT] *= 2
    return is_negative


@compiled
def _read_step(
    program: Program, layout: Layout, work: Workspace, points: Points, point: int
) -> bool:
    """Fills the outputs in the last step, and follows what is watched. True for an alarm."""
    numbers, values, times, is_alarm = work.numbers, work.values, points.times, False
    now, before, row = numbers[at.TIME_NOW], numbers[at.TIME_BEFORE], int(numbers[at.N_FILLED])
    is_watching = numbers[at.KEEPS_PEAKS] or numbers[at.KEEPS_SIGNS]
    samples_left = _SAMPLES if numbers[at.KEEPS_PEAKS] and not numbers[at.ORDER] else 1
    while samples_left:
        time = now - (now - before) * (samples_left - 1) / _SAMPLES
        is_output = row < len(times) and times[row] <= time
        if is_output or is_watching:
            _interpolate(work, times[row] if is_output else time)
        if is_watching:
            run(program, WATCHED, values)
        if numbers[at.KEEPS_SIGNS]:
            is_alarm |= _has_turned_negative(layout, work)
        for i in range(points.highest.shape[2]):
            # An output is no sample, or one time would bear on another's peaks.
            highest = worse(work.highest[i], abs(values[layout.watched[i]]))
            if is_output:
                points.highest[point, row, i] = highest
            else:
                work.highest[i] = highest
        if is_output:
            for i in range(len(work.state)):
                points.states[point, row, i] = values[FIRST_COUNT + i]
                is_alarm |= not math.isfinite(values[FIRST_COUNT + i])
            row += 1
        else:
            samples_left -= 1
    numbers[at.N_FILLED] = row
    return is_alarm


@compiled
def _tiny_counts_may_matter(
    program: Program, pattern: Pattern, layout: Layout, work: Workspace, points: Points, point: int,
    time: float,
) -> bool:  # fmt: skip
    """Whether those under their floors multiply within their time there, or yield too much.

    Among counts near 0, 1/age - J has no positive entry off its diagonal. So they die out if all
    its pivots are positive. J is taken at `time`.
    """
    values, since, factors, slopes = work.values, work.since, work.trial_factors, layout.slopes
    now, n_counts, has_tiny = work.numbers[at.TIME_NOW], len(since), False
    for i in range(n_counts):
        if points.peaks[point, i] == 0 or abs(work.state[i]) >= points.floors[point, i]:
            since[i] = now
        values[FIRST_COUNT + i] = max(work.state[i], 0.0) if since[i] == now else 0.0
        has_tiny |= since[i] < now
    if not has_tiny:
        return False
    values[TIME] = clock(work.numbers, time)
    run(program, JACOBIAN, values)
    for place in range(pattern.starts[n_counts]):
        factors[place] = 0.0
    for row in range(n_counts):
        i = pattern.unknowns[row]
        factors[pattern.pivots[row]] = 1 / (now - since[i]) if since[i] < now else 1.0
        work.change[i] = points.floors[point, i] if since[i] < now else 0.0
    for term in range(len(slopes)):
        i, j, slope = slopes[term, 0], slopes[term, 1], values[slopes[term, 2]]
        if i < n_counts and since[i] < now and since[j] < now and (i == j or slope > 0):
            factors[slopes[term, 3]] -= slope
    factor(pattern, n_counts, factors, work.spare)
    for row in range(n_counts):
        if not factors[pattern.pivots[row]] > 0:
            return True
    if work.numbers[at.MOST_YIELD] == math.inf:
        return False
    solve(pattern, layout.edges[0], layout.edges[1], factors, work.change, work.spare)
    total = 0.0
    for i in range(n_counts):
        total += work.change[i] / (now - since[i]) if since[i] < now else 0.0
    for term in range(len(slopes)):
        i, j, slope = slopes[term, 0], slopes[term, 1], values[slopes[term, 2]]
        if i < n_counts and since[i] == now:
            total += work.change[j] * abs(slope) / max(abs(work.state[i]), 1.0)
    return total > work.numbers[at.MOST_YIELD]


@inlined
def _is_check_due(numbers: Floats) -> bool:
    """Laws of time can change while the solver sees nothing happen, and so takes few steps."""
    now = numbers[at.ORIGIN] + numbers[at.TIME_NOW]
    last = numbers[at.ORIGIN] + numbers[at.CHECKED_AT]
    return numbers[at.UNCHECKED] >= _CHECK_EVERY or (numbers[at.READS_TIME] > 0 and now > 4 * last)


@inlined
def _log(work: Workspace, step: int) -> None:
    log, size = work.log, len(work.state)
    for place in range(at.N_NUMBERS):
        log[step, place] = work.numbers[place]
    for i in range(size):
        log[step, at.N_NUMBERS + i] = work.state[i]
        for row in range(at.N_ROWS):
            log[step, at.N_NUMBERS + (1 + row) * size + i] = work.rows[row, i]


def advance(
    program: Program, pattern: Pattern, layout: Layout, weights: Floats, work: Workspace,
    points: Points, most_steps: int,
) -> int:  # fmt: skip
    """Goes on for so many steps at most, and tells how many it took.

    An alarm ends a point. With a log, it only ends the call.
    """
    numbers = work.numbers
    for n_taken in range(most_steps):
        point = int(numbers[at.POINT])
        if point == len(points.outcomes):
            return n_taken
        if not numbers[at.N_STEPS]:
            _start(program, layout, work, points, point)
        _set_tolerances(layout, work, points, point)
        _choose_method(program, layout, work)
        if numbers[at.ORDER]:
            has_moved = implicit_step(program, pattern, layout, work)
        else:
            row, next_output = int(numbers[at.N_FILLED]), 0.0
            if not (len(work.log) or numbers[at.KEEPS_PEAKS]):
                next_output = points.times[row] if row < len(points.times) else math.inf
            has_moved = explicit_step(program, layout, weights, work, next_output)
        numbers[at.N_STEPS] += 1
        outcome, now = FAILED, numbers[at.TIME_NOW]
        if has_moved:
            is_last, largest = now == numbers[at.END], 0.0
            for i in range(len(work.state)):
                points.peaks[point, i] = worse(points.peaks[point, i], abs(work.state[i]))
                largest = worse(largest, abs(work.state[i]))
            is_alarm = _read_step(program, layout, work, points, point)
            # Time stands still before a pole.
            is_alarm |= not is_last and numbers[at.STEP] < 1e-13 * (numbers[at.ORIGIN] + now)
            is_alarm |= numbers[at.N_STEPS] >= numbers[at.MOST_STEPS] or largest > VAST / 1e6
            numbers[at.UNCHECKED] += 1 if numbers[at.ORDER] else _SAMPLES
            is_handed_over = is_last or (len(work.log) > 0 and n_taken + 1 == most_steps)
            if is_handed_over or _is_check_due(numbers):
                # A law of time may be at its least where a step ends, and at its most in between.
                for back in range(2 if numbers[at.READS_TIME] else 1):
                    time = now - back * (now - numbers[at.CHECKED_AT]) / 2
                    is_alarm |= _tiny_counts_may_matter(
                        program, pattern, layout, work, points, point, time
                    )
                numbers[at.UNCHECKED], numbers[at.CHECKED_AT] = 0.0, now
            if largest < VAST:
                outcome = ALARM if is_alarm else FINISHED if is_last else RUNNING
        points.outcomes[point], points.n_steps[point] = outcome, int(numbers[at.N_STEPS])
        if len(work.log):
            _log(work, n_taken)
            if outcome != RUNNING:
                return n_taken + 1
        elif outcome != RUNNING:
            numbers[at.POINT], numbers[at.N_STEPS] = point + 1, 0.0
    return most_steps


def run_part(program: Program, part: int, values: Floats) -> None:
    """For a caller in Python."""
    run(program, SETUP, values)
    run(program, part, values)
