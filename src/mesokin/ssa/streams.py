"""One random stream for each replica of each run."""

import numpy as np

from mesokin.network import Ints
from mesokin.ssa.contract import Ensemble


def new_ensemble(starts: Ints, replicas: int, run_id: str, *part: int) -> Ensemble:
    """Replicas that take turns among the rows of `starts`, on streams of their own.

    `run_id` is a hexadecimal digest of the model and the seed; `part` numbers a shard and a block.
    """
    sequence = np.random.SeedSequence(int(run_id, 16), spawn_key=part)
    words = np.random.PCG64(sequence).random_raw((replicas, 4))
    counts = np.atleast_2d(starts)
    return Ensemble(
        counts=np.ascontiguousarray(counts[np.arange(replicas) % len(counts)].T, dtype=np.int64),
        streams=np.ascontiguousarray(words.T),
    )
