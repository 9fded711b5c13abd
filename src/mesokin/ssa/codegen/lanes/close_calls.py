"""Choosing a reaction in single precision, with the odds of double precision.

Single precision moves each threshold by some 2^-24 of the total, which can be all that a rare
reaction has. So a target that falls that close to a threshold is given more digits, and is judged
again in double precision. The true share of the total is the drawn one plus the `margin`, starting
again from 0 past 1. Only the next threshold above the drawn target can then be in doubt.
"""

from mesokin.ssa.codegen.emit import F32, F64, I32, I64, Memory, Value, Variable, in_pairs
from mesokin.ssa.codegen.lanes.propensities import RUN, Totals
from mesokin.ssa.codegen.lanes.state import Lanes


def margin(reactions: int) -> float:
    """A bound on the error of a gap, as a share of the total."""
    # A threshold and the total each have so many roundings. The target has its own, and its cell.
    roundings = RUN + -(-reactions // RUN)
    return (2 * roundings + 3) * 2.0**-24


def fire(lanes: Lanes, totals: Totals, active: Value) -> None:
    code, width, reactions = active.emitter, lanes.shape.width, len(lanes.shape.reactants)
    share, nearest = lanes.generator.uniform(), Variable(totals.total.view(I32).like(-1))

    def passed(run: list[Value]) -> list[Value]:
        """A gap's sign says that the target has passed. Unsigned, such gaps are the largest."""
        gaps = [gap.view(I32) for gap in run]
        nearest.value = in_pairs(Value.at_most_unsigned, [*gaps, nearest.value])
        return [gap < 0 for gap in gaps]

    runs = totals.by_run(less=share * totals.total)
    changes = [Variable(change) for change in lanes.changes(map(passed, runs))]
    # If rounding lets the target pass all thresholds, the gap is negative, and so is close too.
    is_close = nearest.value.view(F32) < totals.total * (2 * margin(reactions))
    with code.rarely(is_close.count_true() > 0):
        # LLVM must compute all anew here, or it would keep it in registers at every jump.
        stored = code.stored(lanes.counts()).at(code.constant(I64, 0).hidden(0))
        counts = [stored.load(row * width, width) for row in range(lanes.shape.n_species)]
        drawn = lanes.generator.refined(share)
        chosen = judge(lanes.rates, lanes.combinations(counts).values, drawn)
        judged = lanes.changes([[chosen > reaction for reaction in range(reactions)]])
        for change, other in zip(changes, judged, strict=True):
            change.value = is_close.choose(other, change.value)
    lanes.add([change.value for change in changes], active)


def judge(rates: Memory, combinations: list[Value], drawn: Value) -> Value:
    """The reaction that a share in double precision chooses. Loops keep it quick to compile."""
    code, width = drawn.emitter, drawn.kind.count
    stored, count = code.stored(combinations), code.constant(I64, len(combinations))

    def propensity(reaction: Value) -> Value:
        rate = rates[reaction].to(F64).broadcast(width)
        return rate * stored.load(reaction * width, width).to(F64)

    total = Variable(drawn.like(0))
    with code.loop(count) as reaction:
        total.value += propensity(reaction)
    share = drawn + margin(len(combinations))
    target = (share <= 1).choose(share, share - 1) * total.value
    total.value, passed = drawn.like(0), Variable(drawn.like(0))
    with code.loop(count - 1) as reaction:
        total.value += propensity(reaction)
        passed.value = (target > total.value).choose(passed.value + 1, passed.value)
    return passed.value.to(I32)
