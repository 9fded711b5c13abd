"""The source uses only what scipy documents, so that a new scipy cannot break it in silence."""

import ast
import importlib
import re
from functools import cache

import numpy as np
import pytest
from scipy import integrate
from support import ROOT

SOLVERS = (integrate.BDF, integrate.LSODA, integrate.DOP853)
OF_SOLVERS = {"step", "dense_output", "status", "t", "y"}
"""All that may be read of a solver. Nothing may be set."""
MODULES = (
    *("integrate", "linalg", "linalg.blas", "linalg.lapack", "optimize", "special", "stats"),
    *("stats.qmc", "sparse", "sparse.csgraph", "sparse.linalg", "interpolate", "signal", "fft"),
)
"""Some of those that scipy's API reference calls public."""


def is_public(path):
    """Whether it is one of those modules, or a name that such a module's manual page lists."""
    owner, _, name = path.removeprefix("scipy.").rpartition(".")
    if path == "scipy" or path.removeprefix("scipy.") in MODULES:
        return True
    if owner not in MODULES:
        return bool(owner) and not name.startswith("_") and is_public(f"scipy.{owner}")
    manual = importlib.import_module(f"scipy.{owner}").__doc__
    return bool(re.search(rf"^ +{name}( +-.*)?$", manual, re.MULTILINE))


def private_uses(text):
    nodes, names = list(ast.walk(ast.parse(text))), {}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("scipy"):
            names |= {each.asname or each.name: f"{node.module}.{each.name}" for each in node.names}
        elif isinstance(node, ast.Import):
            ours = [each for each in node.names if each.name.startswith("scipy")]
            names |= {each.asname or each.name: each.name for each in ours}
    paths, found = set(names.values()), []
    for node in (node for node in nodes if isinstance(node, ast.Attribute)):
        first, _, rest = ast.unparse(node).partition(".")
        if first in names and re.fullmatch(r"[\w.]+", rest):
            paths.add(f"{names[first]}.{rest}")
        is_own = ast.unparse(node.value) in ("self", "cls") or node.attr.startswith("__")
        is_own |= node.attr in ("_replace", "_make", "_asdict", "_fields")  # Of any named tuple.
        is_read = isinstance(node.ctx, ast.Load) and node.attr in OF_SOLVERS
        is_of_solver = ast.unparse(node.value) == "solver" and node.attr in solver_attributes()
        if names and ((node.attr.startswith("_") and not is_own) or (is_of_solver and not is_read)):
            found.append(ast.unparse(node))
    return found + [path for path in paths if not is_public(path)]


@cache
def solver_attributes():
    return {name for method in SOLVERS for name in dir(method(lambda _, y: y, 0, np.ones(1), 1))}


def test_the_source_uses_nothing_private():
    texts = {path: path.read_text() for path in (ROOT / "src").rglob("*.py")}
    found = {name: private_uses(text) for name, text in texts.items() if "scipy" in text}
    assert len(found) > 20
    assert {name: uses for name, uses in found.items() if uses} == {}


@pytest.mark.parametrize(
    "text",
    [
        "from scipy.integrate._ivp.bdf import BDF",
        "from scipy.sparse import _sparsetools",
        "import scipy.sparse.csr",
        "from scipy import sparse\nsparse._sputils.upcast",
        "from scipy.linalg import lapack\nlapack.get_flapack",
        "from scipy.integrate import BDF\nsolver.lu = None",
        "from scipy.integrate import BDF\nsolver.h_abs",
        "from scipy.integrate import BDF\nsolver.y = None",
        "from scipy import sparse\nmatrix._shape",
    ],
)
def test_a_private_use_would_be_found(text):
    assert private_uses(text)
