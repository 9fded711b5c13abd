"""A run's theory values, kept so that the costly ones are computed once, and in parallel."""

import contextlib
from pathlib import Path

from mesokin.network import Floats, Model
from mesokin.store.files import DamagedFileError
from mesokin.store.parquet import read_arrays, write_arrays
from mesokin.study.points import model_to_json
from mesokin.theory import THEORY_VERSION
from mesokin.theory.summary import Theory, theory_of


def _read(path: Path, max_states: int) -> Theory | None:
    with contextlib.suppress(FileNotFoundError, DamagedFileError):
        levels, header = read_arrays(path)
        if (header["theory_version"], header["max_states"]) == (THEORY_VERSION, max_states):
            return Theory(levels, header["notes"], header["cme_error"], header["distributions"])
    return None


def stored_theory(
    path: Path, model: Model, times: Floats | None, max_states: int, seed: int
) -> Theory:
    if (theory := _read(path, max_states)) is None:
        theory = theory_of(model, times, max_states)
        details = {name: value for name, value in vars(theory).items() if name != "levels"}
        header = {"theory_version": THEORY_VERSION, "max_states": max_states, "seed": seed}
        write_arrays(path, theory.levels, header | details | {"model": model_to_json(model)})
    return theory
