"""A space of states as a grid, on which each reaction moves every state by the same distance.

The box is laid out in one line, with its longest side fastest, and cut into tiles. A jump's
sources are then a run of neighbours, and need no index for each state.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mesokin.network import Floats, Ints
from mesokin.theory.master_equation.solution import Mask
from mesokin.theory.master_equation.state_space import StateSpace
from mesokin.theory.master_equation.tiles import WIDTH

SPEEDS, ESCAPES, FIRST_RATE = range(3)
_MIXER = np.random.default_rng(0).random(WIDTH)


class Grid(NamedTuple):
    """Only the tiles that hold a state are numbered."""

    places: Ints
    """Of each state in the line."""
    length: int
    """Of the line, with a margin at each end."""
    starts: Ints
    """Each tile's first place."""
    shifts: Ints
    """The distances that jumps go."""
    table: Floats
    """Flat: the distinct tiles of rates and values. Few are, so they stay in the nearest cache."""
    rows: NDArray[np.int32]
    """For each tile, where in the table these start: its rates of leaving, its escapes, the rates
    of the jumps that arrive by each shift, and each of the space's values."""
    fastest: Floats
    """By tile: its highest rate of leaving."""
    is_on_edge: Mask
    """By tile: whether it has any escapes."""
    successors: Ints
    """For each tile, those that its jumps may lead to, with repeats."""


def aligned_zeros(size: int) -> Floats:
    """From the start of a cache line, so that no tile spans more lines than it must."""
    zeros = np.zeros(size + 7)
    return zeros[-zeros.ctypes.data % 64 // 8 :][:size]


def _distinct(tiles: Floats) -> tuple[Floats, Ints]:
    """The rows in their order, without most repeats, and where each row then starts."""
    _, firsts, kinds = np.unique(tiles @ _MIXER, return_index=True, return_inverse=True)
    twins = firsts[kinds]
    # Rows that differ may share a key.
    odd = np.flatnonzero(tiles.take(twins, axis=0) != tiles) // WIDTH
    twins[odd] = odd
    is_kept = twins == np.arange(len(tiles))
    table = aligned_zeros(WIDTH * int(is_kept.sum()))
    table[:] = tiles[is_kept].ravel()
    return table, WIDTH * (np.cumsum(is_kept) - 1)[twins]


def _layout(space: StateSpace) -> tuple[Ints, int, Ints]:
    """Each state's place, the length of the line, and the shifts."""
    box, free = space.box, space.reduction.free
    sides = box.high - box.low + 1
    order, strides, padded = np.argsort(-sides, kind="stable"), sides.copy(), sides.copy()
    if sides.max() > 2 * WIDTH:
        # Tiles repeat far more often if each run along the longest side starts a new one.
        padded[order[0]] += -sides.max() % WIDTH
    strides[order] = np.cumprod(padded[order]) // padded[order]
    changes = space.network.stoichiometry[free].T.astype(np.int64)
    shifts = np.unique(changes[np.all(np.abs(changes) < sides, axis=1)] @ strides)
    margin = WIDTH * (2 + int(np.abs(shifts).max(initial=0)) // WIDTH)
    places = np.full(len(space.states), margin - box.low @ strides)
    for species, stride in zip(free, strides, strict=True):
        places += stride * space.states[:, species]
    return places, int(padded.prod()) + 2 * margin, shifts[shifts != 0]


def grid_of(space: StateSpace) -> Grid:
    places, length, shifts = _layout(space)
    blocks, holds_state = places // WIDTH, np.zeros(length // WIDTH + 1, dtype=bool)
    holds_state[blocks] = True
    starts, numbers = WIDTH * np.flatnonzero(holds_state), np.cumsum(holds_state) - 1
    ends = np.add.outer(starts, np.append(shifts, shifts + WIDTH - 1)) // WIDTH
    successors = np.where(holds_state[ends], numbers[ends], np.arange(len(starts))[:, None])

    cells, jumps = places + WIDTH * (numbers[blocks] - blocks), space.jumps
    first_value, size = FIRST_RATE + len(shifts), WIDTH * len(starts)
    full = np.zeros((first_value + space.values.shape[1], size))
    full[SPEEDS][cells], full[ESCAPES][cells] = space.speeds, space.escapes
    for row, values in zip(full[first_value:], space.values.T, strict=True):
        row[cells] = values
    row_of_shift = np.zeros(length, dtype=np.int64)
    row_of_shift[shifts] = size * np.arange(FIRST_RATE, first_value)
    targets = jumps.indices.astype(np.int64)
    distances = places[targets] - np.repeat(places, np.diff(jumps.indptr))
    full.reshape(-1)[row_of_shift[distances] + cells[targets]] = jumps.data

    table, rows = _distinct(full.reshape(-1, WIDTH))
    by_tile = np.ascontiguousarray(rows.reshape(len(full), -1).T, dtype=np.int32)
    fastest, escapes = np.maximum.reduceat(full[:FIRST_RATE], np.arange(0, size, WIDTH), axis=1)
    return Grid(places, length, starts, shifts, table, by_tile, fastest, escapes > 0, successors)
