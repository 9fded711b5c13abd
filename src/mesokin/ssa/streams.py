"""One random stream for each replica of each run."""

from collections.abc import Sequence

import numpy as np

from mesokin.network import Ints
from mesokin.network.batch import Batch
from mesokin.ssa.contract import Ensemble, Ensembles


def seeded(run_id: str, *part: int) -> np.random.PCG64:
    """`run_id` is a hexadecimal digest of model and seed. `part` numbers a shard and a block."""
    return np.random.PCG64(np.random.SeedSequence(int(run_id, 16), spawn_key=part))


def new_ensemble(starts: Ints, replicas: int, run_id: str, *part: int) -> Ensemble:
    """Replicas that take turns among the rows of `starts`, on streams of their own."""
    words = seeded(run_id, *part).random_raw((replicas, 4))
    counts = np.atleast_2d(starts)
    return Ensemble(
        counts=np.ascontiguousarray(counts[np.arange(replicas) % len(counts)].T, dtype=np.int64),
        streams=np.ascontiguousarray(words.T),
    )


def new_ensembles(
    batch: Batch, points: Ints, replicas: int, sources: Sequence[np.random.PCG64]
) -> Ensembles:
    """At their initial counts, as `new_ensemble` makes them. Each of the batch has a source."""
    words = np.array([sources[point].random_raw((replicas, 4)) for point in points.tolist()])
    counts = np.repeat(batch.initial[points, :, None].astype(np.int64), replicas, axis=2)
    return Ensembles(points, counts, np.ascontiguousarray(words.swapaxes(1, 2)))
