"""A kernel for many steps on one enzyme, whose cost a jump does not depend on N.

Like `molecules`, it thins draws from a list of molecules with the bound ones first. With one
enzyme the total rate depends only on how many are bound and free, so replicas choose their jumps
in vector lanes, and only the list and one step's record are touched lane by lane.
"""

from functools import cache

import numpy as np

from mesokin.network import Floats, Pathway
from mesokin.ssa.choice import rate_bounds
from mesokin.ssa.contract import Ensemble
from mesokin.ssa.emit import F64, I32, I64, Emitter, Memory, Value, Variable
from mesokin.ssa.jit import Compiled, aligned_zeros, compile_emitted
from mesokin.ssa.random import Generator

_WIDTH = 8
# A replica's record of one step. LAG_ fields are sums of change * time, as in `records`.
_SUBSTRATE, _LAG_SUBSTRATE, _LAG_PAIRS, _LAG_SQUARE, _LAG_COMPLEX = _FIELDS = range(5)
# Rows of the replicas' running values.
_BOUND, _ALL, _CLOCK, _FREE_TIME, _FIRED = _ROWS = range(5)


def _emit(
    code: Emitter, timed: bool, streams: Memory, running: Memory, lists: Memory, records: Memory,
    shares: Memory, constants: Memory, relay: Memory,
    replicas: Value, jumps: Value, n_steps: Value, capacity: Value,
) -> None:  # fmt: skip
    inflow, binding_bound, release_bound, copies = (
        constants[i].broadcast(_WIDTH) for i in range(4)
    )
    with code.loop(replicas, _WIDTH) as first:
        generator = Generator(streams.at(first), replicas, _WIDTH)
        rows = [Variable(running.load(replicas * row + first, _WIDTH)) for row in _ROWS]
        bound, end, clock, free_time, fired = rows
        lanes = code.pack([first + lane for lane in range(_WIDTH)])
        list_start = lanes * capacity.broadcast(_WIDTH)
        record_start = lanes * (n_steps + 1).broadcast(_WIDTH)

        with code.loop_while_any(clock, jumps) if timed else code.loop(jumps):
            free, unbound = copies - bound.value, end.value - bound.value
            binding = unbound * free * binding_bound
            reacting = bound.value.times_plus(release_bound, binding)
            total = reacting + inflow
            target = generator.uniform() * total
            binds, reacts = target < binding, target < reacting
            enters = ~reacts
            if timed:
                left = clock.value - generator.exponential() / total
                clock.value = (left > 0).choose(left, 0)
                reacts, enters = reacts & (left > 0), enters & (left > 0)
            else:
                hold = total.like(1) / total
                clock.value += hold
                free_time.value = free.times_plus(hold, free_time.value)

            # The whole part of one draw picks a molecule, and its fraction decides the fate.
            choice = generator.uniform() * binds.choose(unbound, bound.value)
            whole = choice.floor()
            place = reacts.choose(whole + binds.choose(bound.value, 0), end.value)
            place_index = place.to(I32).to(I64) + list_start
            step = reacts.choose(lists.gather(place_index).to(I64), 0)
            kept = reacts & (choice - whole < shares.gather(step * 4 + binds.to(I64)))
            advances = kept & ~binds & (choice - whole < shares.gather(step * 4 + 2))
            following = step + advances.to(I64)
            freed = kept.choose(binds.choose(total.like(-1), 1), 0)
            supplied = enters.choose(total.like(1), freed)
            border = kept.choose(binds.choose(bound.value, bound.value - 1), place)
            border_index = border.to(I32).to(I64) + list_start

            # Lanes read their values back from memory, which is cheaper than taking vectors apart.
            places = [place_index, border_index, following]
            places += [(record_start + index) * len(_FIELDS) for index in (following, step)]
            amounts = [
                supplied,
                supplied * clock.value,
                supplied * free_time.value,
                freed * clock.value,
            ]
            for row, value in enumerate([*places, *amounts]):
                relay[row * _WIDTH] = value.view(I64)
            for lane in range(_WIDTH):
                _update_lane(relay.at(lane), lists, records, timed)

            leaves = ~(following < n_steps.broadcast(_WIDTH))
            bound.value -= freed
            end.value += enters.choose(total.like(1), leaves.choose(total.like(-1), 0))
            fired.value += (kept | enters).choose(total.like(1), 0)
            with code.rarely(leaves.count_true() > 0):
                source = leaves.choose(end.value.to(I32).to(I64) + list_start, border_index)
                for lane in range(_WIDTH):
                    lists[border_index[lane]] = lists[source[lane]]

        generator.save()
        for row, variable in enumerate(rows):
            running[replicas * row + first] = variable.value


def _update_lane(relay: Memory, lists: Memory, records: Memory, timed: bool) -> None:
    place, border, following, supplied_at, freed_at = (relay[row * _WIDTH] for row in range(5))
    change, by_time, by_free_time, freed = (relay[row * _WIDTH].view(F64) for row in range(5, 9))
    lists[place] = lists[border]
    lists[border] = following.to(I32)
    record = records.at(supplied_at)
    before = record[_SUBSTRATE]
    record[_SUBSTRATE] = before + change
    if not timed:
        record[_LAG_SUBSTRATE] += by_time
        record[_LAG_PAIRS] += by_free_time
        record[_LAG_SQUARE] = (before + (before + change)).times_plus(by_time, record[_LAG_SQUARE])
        records[freed_at + _LAG_COMPLEX] -= freed


@cache
def _compiled(timed: bool) -> Compiled:
    arrays = ("uint64[2]", "float64[2]", "int32[2]", "float64[3]", "float64[2]", "float64[1]")
    return compile_emitted(_emit, timed, *arrays, "int64[1]", *["int64"] * 4)


class SharedKernel:
    width = _WIDTH

    def __init__(self, pathway: Pathway) -> None:
        if len(pathway.copies) != 1:
            raise ValueError("the shared kernel takes a pathway with one enzyme")
        bounds, self._n_steps = rate_bounds(pathway), pathway.n_steps
        self._constants = np.append(bounds, pathway.copies)
        self._shares = np.zeros((self._n_steps, 4))
        self._shares[:, 0], self._shares[:, 2] = (
            pathway.release / bounds[2],
            pathway.k_cat / bounds[2],
        )
        self._shares[:, 1] = pathway.k_on / bounds[1]

    def _run(
        self, ensemble: Ensemble, clock: Floats | float, steps: int, timed: bool
    ) -> tuple[Floats, Floats]:
        """The replicas' running values, and the records' fields by step and replica."""
        n, counts, replicas = self._n_steps, ensemble.counts, ensemble.replicas(self.width)
        running = np.zeros((len(_ROWS), replicas))
        running[_BOUND], running[_ALL] = counts[n:-1].sum(axis=0), counts[:-1].sum(axis=0)
        running[_CLOCK] = clock
        # A jump adds at most one molecule. Pages that stay unused cost nothing.
        capacity = int(running[_ALL].max()) + steps + 17 | 16
        lists = np.empty((replicas, capacity), dtype=np.int32)
        both = np.tile(np.arange(n), 2)
        for molecules, column in zip(lists, np.roll(counts[:-1], n, axis=0).T, strict=True):
            molecules[: column.sum()] = np.repeat(both, column)
        records = np.zeros((replicas, n + 1, len(_FIELDS)))
        records[:, :n, _SUBSTRATE] = counts[:n].T

        arrays = (ensemble.streams, running, lists, records, self._shares, self._constants)
        relay = aligned_zeros(9 * _WIDTH, np.int64)
        _compiled(timed)((*arrays, relay, replicas, steps, n, capacity))

        counts[:n], counts[-1] = records[:, :n, _SUBSTRATE].T, self._constants[-1] - running[_BOUND]
        for replica, bound in enumerate(running[_BOUND].astype(int)):
            counts[n:-1, replica] = np.bincount(lists[replica, :bound], minlength=n)
        return running, records[:, :n].T

    def sample(self, ensemble: Ensemble, steps: int) -> tuple[Floats, int]:
        running, fields = self._run(ensemble, 0.0, steps, timed=False)
        time, free_time, level = running[_CLOCK], running[_FREE_TIME], fields[_SUBSTRATE]
        integrals = [
            time,
            level * time - fields[_LAG_SUBSTRATE],
            ensemble.counts[self._n_steps : -1] * time - fields[_LAG_COMPLEX],
            free_time,
            level * free_time - fields[_LAG_PAIRS],
            level * level * time - fields[_LAG_SQUARE],
        ]
        return np.vstack(integrals), int(running[_FIRED].sum())

    def evolve(self, ensemble: Ensemble, remaining: Floats, steps: int) -> int:
        running, _ = self._run(ensemble, remaining, steps, timed=True)
        remaining[:] = running[_CLOCK]
        return int(running[_FIRED].sum())
