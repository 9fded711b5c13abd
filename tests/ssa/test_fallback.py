"""A run whose kernel's code cannot be generated goes on in a plain kernel, and says so."""

import sys

import numpy as np
import pytest
from support import ONE_STEP, bound, brute_force_pathway, model_of

import mesokin
from mesokin import compiling
from mesokin.ssa import KernelWarning, make_kernel, new_ensemble, running_kernel
from mesokin.ssa.codegen import chain, emit, lanes, molecules, shared, tree
from mesokin.theory.steady_state import steady_state

SMALL = ONE_STEP | {"enzyme_copies": 2, "volume": 2, "eta": 0.5}


@pytest.fixture
def break_codegen(monkeypatch):
    """As if llvmlite had dropped something. Kernels that are compiled already are set aside."""

    def gone(*_):
        raise AttributeError("module 'llvmlite.ir' has no attribute 'PointerType'")

    def do():
        monkeypatch.setattr(emit.Memory, "of", gone)
        monkeypatch.setattr(compiling, "processor", lambda: "one that no cache holds")
        for name in ("compiled_sample", "compiled_evolve"):
            monkeypatch.setattr(lanes, name, getattr(lanes, name).__wrapped__)
        for module in (chain, molecules, shared, tree):
            monkeypatch.setattr(module, "compiled", module.compiled.__wrapped__)

    # The interpreter keeps its place in the cache.
    model = model_of(**SMALL)
    make_kernel(model, name="interpreter")
    return do


@pytest.mark.parametrize("keys", [{}, {"times": [3], "replicas": 4000}])
def test_the_user_is_warned_and_the_mean_is_right(break_codegen, keys):
    study = mesokin.build_network(**SMALL, **keys, precision={"relative": 0.2})
    exact = brute_force_pathway(study.sweeps[0].points[0].model, 60)
    mean = exact.moments(exact.at(3) if keys else exact.steady())[0][0] / SMALL["volume"]
    break_codegen()
    with pytest.warns(KernelWarning, match="lanes kernel could not be generated .*PointerType"):
        row = mesokin.simulate(study, cores=1).iloc[-1]
    assert row["status"] == "converged"
    assert abs(row["conc_ssa"] - mean) < bound(2, 60) * row["conc_ssa_se"] < 0.25 * mean


def test_the_plain_kernel_adds_up_what_the_lanes_do(break_codegen):
    model = model_of(**SMALL)
    kernel = running_kernel(model, typical := steady_state(model).counts)
    start = model.nearest_state(typical) + np.array([3, 0, 0])
    before = kernel.sample(new_ensemble(start, 64, "1", 0), 1)[0]
    break_codegen()
    with pytest.warns(KernelWarning):
        after = kernel.sample(new_ensemble(start, 64, "1", 0), 1)[0]
    assert np.count_nonzero(before[:, 0]) > len(before) / 2
    assert after == pytest.approx(before, rel=1e-6)


@pytest.mark.parametrize("topology", ["shared", "chain", {"blocks": 2}])
def test_a_long_pathway_loses_no_time_to_the_failed_call(break_codegen, topology):
    model = model_of(**ONE_STEP | {"N": 100, "topology": topology, "eta": 0.3})
    kernel, remaining = running_kernel(model, steady_state(model).counts), np.full(64, 100.0)
    ensemble = new_ensemble(model.network.initial.astype(int), 64, "1", 0)
    break_codegen()
    with pytest.warns(KernelWarning):
        kernel.evolve(ensemble, remaining, 10**6)
    # Nothing has left so long a pathway yet.
    entered, expected = ensemble.counts[:200].sum(), 64 * 100 * model.pathway.inflow
    assert abs(entered - expected) < bound(3) * np.sqrt(expected) < expected


def test_a_module_that_cannot_be_imported_is_such_a_failure(monkeypatch):
    monkeypatch.setitem(sys.modules, "mesokin.ssa.codegen.shared", None)
    model = model_of(**ONE_STEP | {"N": 100})
    with pytest.warns(KernelWarning, match="shared kernel"):
        kernel = running_kernel(model, counts := steady_state(model).counts)
    assert kernel.sample(new_ensemble(model.nearest_state(counts), 8, "1", 0), 10)[1] == 80
