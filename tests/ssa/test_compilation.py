import os
import platform
import re
import subprocess
import sys
import zipfile
from functools import cache
from io import BytesIO

import numpy as np
import pytest
from support import ONE_STEP, ROOT, model_of, study_of

from mesokin import compiling
from mesokin.ssa import make_kernel, new_ensemble
from mesokin.ssa.codegen import jit, lanes
from mesokin.theory.steady_state import steady_state

on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 processors")
SIMULATE = (
    "import numpy as np; from mesokin.network import *; from mesokin.ssa import *;"
    "n = Model(Network.from_reactions([(3.0, [], {0: 1}), (1.0, [0], {0: -1})], [0]));"
    "s = make_kernel(n).sample(new_ensemble(np.array([0]), 64, '1', 0), 7000)[0];"
    "print(round(s[1].sum() / s[0].sum()))"
)


def simulate_at_once(environments):
    jobs = [
        subprocess.Popen(
            [sys.executable, "-c", SIMULATE], env=os.environ | env, stdout=subprocess.PIPE
        )
        for env in environments
    ]
    return [job.communicate()[0].strip() for job in jobs]


@on_x86
def test_the_lane_kernel_is_vector_code(monkeypatch):
    monkeypatch.setattr(compiling, "_cache_folder", lambda: None)
    model = model_of(**ONE_STEP)
    ensemble = new_ensemble(np.array([0, 0, 10]), 64, "1", 0)
    shape = make_kernel(model, steady_state(model).counts).precision(ensemble, 1).shape
    kernel = lanes.compiled_sample.__wrapped__(shape)
    register = {512: "zmm", 256: "ymm", 128: "xmm"}[jit.vector_bits()]
    code = kernel.inspect_asm(kernel.signatures[0])
    assert re.search(rf"divps\s.*%{register}", code)
    assert not re.search(r"divss\s", code)


def test_a_sweep_over_rates_and_volumes_compiles_once():
    points = study_of(**ONE_STEP, grid={"volume": [10, 30, 90], "k_cat": [0.5, 2]}).sweeps[0].points
    lanes.compiled_sample.cache_clear()
    for point in points:
        kernel = make_kernel(point.model, steady_state(point.model).counts)
        kernel.sample(new_ensemble(np.array([0, 0, 10]), 64, "1", 0), 10)
    assert lanes.compiled_sample.cache_info().misses == 1


@pytest.mark.parametrize(
    ("keys", "kernel"),
    [
        ({"N": 6}, "LaneKernel"),
        ({"N": 100}, "SharedKernel"),
        ({"N": 100, "topology": "chain"}, "ChainKernel"),
        ({"N": 100, "topology": {"blocks": 2}, "eta": 0.3}, "MoleculeKernel"),
        ({"N": 100, "topology": {"blocks": 2}, "k1": {"cycle": [5, 5000]}}, "TreeKernel"),
    ],
)
def test_the_kernel_is_chosen_by_size_and_rates(keys, kernel):
    model = model_of(**ONE_STEP | keys)
    assert type(make_kernel(model, steady_state(model).counts)).__name__ == kernel


@on_x86
@pytest.mark.system
def test_eight_jobs_on_two_kinds_of_cpu_share_an_empty_cache(tmp_path):
    host = {"NUMBA_CACHE_DIR": str(tmp_path)}
    old = host | {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""}
    assert simulate_at_once([host, old] * 4) == [b"3"] * 8
    assert [path.suffix for path in tmp_path.iterdir()] == [".zip"] * 2


def doubled(number):
    return 2 * number


@pytest.mark.parametrize("is_changed", [False, True])
def test_callees_are_compiled_by_the_public_way_if_numba_has_changed(is_changed, monkeypatch):
    def translated(body, *arguments, translate=compiling._translated):
        if is_changed:
            raise AttributeError("no such private part")
        done.append(body)
        return translate(body, *arguments)

    done, callee = [], compiling.inlined(lambda number: 3 * number)
    monkeypatch.setattr(compiling, "_translated", translated)
    monkeypatch.setattr(compiling, "_can_translate", cache(compiling._can_translate.__wrapped__))
    monkeypatch.setattr(compiling, "_cache_folder", lambda: None)
    assert compiling.compile_function(lambda n: doubled(n), "(i8,)", doubled=callee)(7) == 21
    assert (callee in done) != is_changed


def test_a_loop_leaves_python_when_its_work_is_spent_or_it_is_stored(tmp_path, monkeypatch):
    monkeypatch.setattr(compiling, "_cache_folder", lambda: str(tmp_path))
    loop = compiling.Loop(doubled, 10)
    assert loop.stays_in_python(9)
    assert (loop(4), list(tmp_path.iterdir())) == (8, [])
    assert not loop.stays_in_python(10)
    assert loop(4) == 8
    assert not compiling.Loop(doubled, 10).stays_in_python()


def with_changed_byte(whole):
    middle = len(whole) // 2
    return whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]


def with_cut_index(whole):
    """The zip file is sound, and numba's own file in it is not."""
    with zipfile.ZipFile(BytesIO(whole)) as old, zipfile.ZipFile(cut := BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name)[: 40 if name.endswith(".nbi") else None])
    return cut.getvalue()


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda whole: whole[:-200], with_changed_byte, with_cut_index]
)
def test_a_damaged_file_in_the_cache_is_written_again(damage, tmp_path, monkeypatch):
    def is_read_from_cache():
        function = compiling.compile_function(doubled, "(i8,)")
        assert function(21) == 42
        return bool(function.stats.cache_hits)

    monkeypatch.setattr(compiling, "_cache_folder", lambda: str(tmp_path))
    assert [is_read_from_cache(), is_read_from_cache()] == [False, True]
    (path,) = tmp_path.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [is_read_from_cache(), is_read_from_cache()] == [False, True]
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("edited", "matters"),
    [("ssa/a/b.py", True), ("numerics/c.py", True), ("limits.py", True), ("theory/d.py", False)],
)
def test_cached_code_is_stale_once_a_package_that_it_imports_changes(
    edited, matters, tmp_path, monkeypatch
):
    files = {
        "ssa/a/b.py": "from mesokin.numerics.c import f",
        "numerics/c.py": "from mesokin import errors, limits",
        "limits.py": "",
        "theory/d.py": "import mesokin.numerics",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(compiling, "_SOURCES", tmp_path)
    digest, packages = compiling._source_digest.__wrapped__, compiling._packages_of(make_kernel, 1)
    before = digest(packages)
    (tmp_path / edited).write_text(f"{files[edited]}\nEDITED = True")
    assert (digest(packages) != before) == matters


def test_no_typed_pointers_are_needed(tmp_path):
    opaque = {"LLVMLITE_ENABLE_IR_LAYER_TYPED_POINTERS": "0", "NUMBA_CACHE_DIR": str(tmp_path)}
    assert simulate_at_once([opaque]) == [b"3"]
    # That switch only changes how they are printed.
    for path in (ROOT / "src").rglob("*.py"):
        assert not re.search(r"\.pointee|\.as_pointer\(|PointerType\([^)]", path.read_text()), path


def test_no_writable_cache_is_needed(tmp_path):
    (tmp_path / "file").touch()
    nowhere = str(tmp_path / "file" / "folder")
    assert simulate_at_once(
        [dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), nowhere)]
    ) == [b"3"]
    assert not list((ROOT / "src").rglob("*.nbi"))


def test_no_two_replicas_share_a_stream():
    studies = [study_of(**ONE_STEP, grid={"k_cat": [0.5, 0.5001]}, seed=seed) for seed in (1, 2)]
    contents = [point.content for study in studies for point in study.sweeps[0].points]
    streams = [
        new_ensemble(np.zeros(3), 64, c, shard).streams for c in contents for shard in (0, 1)
    ]
    assert len(np.unique(np.array(streams) & 0xFFFFFFFF)) == 8 * 4 * 64


PLAN = """
import sys
from mesokin.analyses.choice import main_of
from mesokin.estimate.goals import Goal
from support import ONE_STEP, model_of

def compilers():
    return sorted({"numba", "llvmlite"} & set(sys.modules))

for topology in ("shared", "chain", {"blocks": 2}):
    for n in (2, 100):
        main_of(None).cost(model_of(**ONE_STEP | {"N": n, "topology": topology}), Goal())
print(compilers())
import mesokin.ssa.codegen.jit
print(compilers())
"""


@pytest.mark.system
def test_planning_imports_no_compiler():
    printed = subprocess.check_output([sys.executable, "-c", PLAN], cwd=ROOT / "tests", text=True)
    assert printed.splitlines() == ["[]", "['llvmlite', 'numba']"]


def test_a_kernel_that_does_not_take_a_model_is_refused():
    with pytest.raises(ValueError, match=r"no chain kernel takes this model.*shared"):
        make_kernel(model_of(**ONE_STEP | {"N": 2}), name="chain")
