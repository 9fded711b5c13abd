"""Which numbers depend on the machine: every kernel and a few studies, on imitated processors.

    python verification/processors.py [MACHINE ...]

It needs an x86-64 host with AVX2. `aarch64` and `lowest` use what `make test-aarch64` and
`make test-lowest` have set up.
"""

import os
import subprocess
import sys
import tempfile
import warnings

from common import ROOT, point_of, print_table

# isort: split
import numpy as np
import pandas as pd

import mesokin
from mesokin.ssa import make_kernel, new_ensemble
from mesokin.ssa.choice import kernels_taking
from mesokin.ssa.codegen import jit

MACHINES = {
    "host": {},
    "128-bit": {"VECTOR_BITS": "128"},
    "512-bit": {"VECTOR_BITS": "512"},
    "avx2": {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi2"},
    "sse2": {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""},
    "blas": {"OPENBLAS_CORETYPE": "Nehalem"},
    "libm": {"GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA", "NPY_ENABLE_CPU_FEATURES": "X86_V2"},
    "aarch64": {},
    "lowest": {},
}
PYTHONS = {"aarch64": ROOT / ".aarch64/python", "lowest": ROOT / ".venv-lowest/bin/python"}

# Rates that binary fractions hold exactly would hide differences in rounding.
STEP = {"volume": 20, "k1": 5.3, "k_off": 0.47, "k_cat": 0.61, "enzyme_copies": 10, "eta": 0.6}
COURSE = {"times": {"stop": 20, "points": 5}, "replicas": 2048}
STUDIES = {
    "one step": STEP,
    "six steps": STEP | {"N": 6},
    "shared": STEP | {"N": 40, "volume": 2, "precision": {"relative": 0.2}},
    "chain": STEP | {"N": 40, "topology": "chain", "precision": {"relative": 0.2}},
    "course": STEP | COURSE | {"N": 2},
    "chain course": STEP | COURSE | {"N": 100, "topology": "chain", "observe": ["A0", "A1"]},
}


def kernels():
    """All that each kernel leaves after a steady stretch and two spans of time."""
    from traced_laws import model_with_laws

    hill = [(lambda x: 9 / (1 + (x[0] / 4) ** 2.3), (1,)), (lambda x: np.exp(x[0] / 9), (-1,))]
    unequal = STEP | {"N": 2, "k_cat": [0.61, 0.7]}
    models = [point_of(**unequal, topology=name)[0].model for name in ("shared", "chain")]
    found = {}
    for model in (*models, model_with_laws(hill, [0])):
        start = model.network.initial.astype(int)
        for name in (kernel.name for kernel in kernels_taking(model)):
            for typical in (None, start + 5.0) if name == "lanes" else (None,):
                kernel, ensemble = make_kernel(model, typical, name), new_ensemble(start, 64, "1")
                parts = found.setdefault(name, [])
                parts.append(kernel.sample(ensemble, 5000)[0].ravel())
                for _ in range(2):
                    remaining = np.full(64, 5.0)
                    while remaining.any():
                        kernel.evolve(ensemble, remaining, 50)
                        parts.append(remaining.copy())
                    parts.append(ensemble.counts.flatten())
    return {name: np.concatenate(parts) for name, parts in found.items()}


def measure(path):
    if bits := os.environ.get("VECTOR_BITS"):
        jit.vector_bits = lambda: int(bits)
    with warnings.catch_warnings(action="ignore"):
        tables = [mesokin.simulate(mesokin.build_network(**keys)) for keys in STUDIES.values()]
    rows = pd.concat(tables).select_dtypes("number").astype(float)
    np.savez(path, **kernels(), **{f"column {name}": rows[name].to_numpy() for name in rows})


def compared(ours, theirs):
    differ = [name for name in ours if not np.array_equal(ours[name], theirs[name], equal_nan=True)]
    columns = [name.split()[1] for name in differ if name.startswith("column")]
    gap = abs(theirs["column conc_ssa"] - ours["column conc_ssa"])
    mean, error = ours["column conc_ssa"], ours["column conc_ssa_se"]
    return (
        ", ".join(name for name in differ if not name.startswith("column")) or "none",
        len(columns),
        "other" if "events" in columns else "same",
        f"{(gap[mean > 0] / mean[mean > 0]).max():.1g}",
        f"{(gap[error > 0] / error[error > 0]).max():.1g}",
    )


def main(names):
    with tempfile.TemporaryDirectory() as folder:

        def numbers(name):
            path = f"{folder}/{name}.npz"
            command = [PYTHONS.get(name, sys.executable), __file__, "--measure", path]
            subprocess.run(command, env=os.environ | MACHINES[name], check=True)
            return dict(np.load(path))

        host = numbers("host")
        headings = ["machine", "kernels that differ", "columns that differ", "`events`"]
        headings += ["largest change of `conc_ssa`, relative", "in standard errors"]
        print_table(headings, [(name, *compared(host, numbers(name))) for name in names])


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(sys.argv[2])
    else:
        main(sys.argv[1:] or [name for name in MACHINES if name not in PYTHONS])
