"""Runs that an earlier engine stored: reading them, checking them, and going on from them.

This folder builds on `steady` and `course`, which know nothing of it.
"""

import numpy as np

from mesokin.estimate.run import Snapshot


def upgraded(stored: Snapshot) -> Snapshot:
    """A snapshot of engine 1, in the form that later engines store. Any other stays as it is."""
    numbers, arrays = stored.numbers, stored.arrays
    if "head" in arrays and "engine" not in numbers:
        # A steady state. One in which every replica had stopped was not marked as settled.
        settled = numbers["settled"] or numbers["stopped"] == len(arrays["counts"])
        return Snapshot(numbers | {"engine": 1, "settled": settled, "stationary": False}, arrays)
    if "full" in arrays and "full_shape" not in arrays:
        # A time course. It had no flux check, and kept no third and fourth moments.
        added = {"z_flux": np.full((1, arrays["full"].shape[1] // 3), np.nan)}
        for name in ("full", "tail"):
            squares = np.hsplit(arrays[name], 3)[-1]
            added[f"{name}_shape"] = np.tile(np.where(squares > 0, np.nan, 0), 2)
        return Snapshot(numbers, arrays | added)
    return stored
