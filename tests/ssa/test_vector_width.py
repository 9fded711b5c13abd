"""A replica's numbers must not depend on how many others share its vector."""

import numpy as np
import pytest
from support import ONE_STEP, bound, model_of

from mesokin.network import Model, Network
from mesokin.ssa import make_kernel, new_ensemble
from mesokin.ssa.codegen import jit


def history(name, keys):
    """Several calls, since lanes that end at different times show only in the next one."""
    model = model_of(**ONE_STEP | keys)
    start = model.network.initial.astype(int)
    kernel, ensemble = make_kernel(model, start + 5.0, name), new_ensemble(start, 64, "1")
    seen = [kernel.sample(ensemble, 500)[0]]
    for _ in range(3):
        remaining = np.linspace(0, 4, 64)
        while remaining.any():
            kernel.evolve(ensemble, remaining, 20)
            seen += [remaining.copy(), ensemble.counts.copy(), ensemble.streams.copy()]
    return b"".join(array.tobytes() for array in seen)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("chain", {"N": 3, "topology": "chain"}),
        ("lanes", {}),
        ("lanes", {"k_off": 1e-9}),
        ("lanes", {"k_off": 1e-40}),
    ],
    ids=["chain", "single precision", "close calls", "double precision"],
)
def test_every_vector_width_gives_the_same_bits(monkeypatch, name, keys):
    histories = set()
    for bits in (128, 256, 512):
        monkeypatch.setattr(jit, "vector_bits", lambda bits=bits: bits)
        histories.add(history(name, keys))
    assert len(histories) == 1


@pytest.mark.parametrize("start", [0, 2**24], ids=["single precision", "double precision"])
def test_the_hashed_streams_of_successive_calls_are_independent(start):
    """Births in many short spans are Poisson, and uncorrelated from one span to the next."""
    kernel = make_kernel(Model(Network.from_reactions([(1.0, [], {0: 1})], [0])), name="lanes")
    ensemble, counts = new_ensemble(np.array([start]), 2048, "1"), []
    for _ in range(1000):
        kernel.evolve(ensemble, np.ones(2048), 100)
        counts.append(ensemble.counts[0].copy())
    excess = np.diff(counts, axis=0) - 1
    terms = [excess, (excess**2 - 1) / np.sqrt(3), *(excess[k:] * excess[:-k] for k in (1, 2, 3))]
    assert max(abs(term.sum()) / np.sqrt(term.size) for term in terms) < bound(len(terms))
