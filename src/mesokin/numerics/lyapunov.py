"""The Lyapunov equation, by a recursive Bartels-Stewart method.

scipy's solver works through the triangular system one entry at a time, which takes minutes at
2000 unknowns a side. Halving it recursively moves that work into matrix products.
A stack of equations calls LAPACK once for each, so none bears on another.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import lapack

from mesokin.numerics.formulas import Floats

_LEAF = 64  # Under this side, LAPACK's own solver is as quick.
_STIFFEST = 1e12  # A ratio of decay rates that leaves the slowest about four digits.


def _middle(triangular: Floats) -> int:
    """A split that does not cut a complex pair's block."""
    half = len(triangular) // 2
    return half + bool(triangular[half, half - 1])


def _sylvester(a: Floats, b: Floats, c: Floats) -> Floats:
    """Solve a x + x b' = c for quasi-triangular a and b."""
    if max(c.shape) <= _LEAF:
        solution, scale, _ = lapack.dtrsyl(a, b, c, tranb="T")
        return np.asarray(solution / scale)
    if len(a) < len(b):
        return _sylvester(b, a, c.T).T
    k = _middle(a)
    lower = _sylvester(a[k:, k:], b, c[k:])
    return np.vstack([_sylvester(a[:k, :k], b, c[:k] - a[:k, k:] @ lower), lower])


def _schur(routine: Callable[..., Any], matrices: Any) -> tuple[Any, Any]:
    """Of each of a stack: the triangular form, and the basis. NaN where there is none."""
    triangular, bases = np.full((2, *matrices.shape), np.nan, matrices.dtype)
    for place in np.flatnonzero(np.isfinite(matrices).all(axis=(1, 2))).tolist():
        form, *_, basis, _, failure = routine(bool, matrices[place], lwork=64 * matrices.shape[1])
        if not failure:
            triangular[place], bases[place] = form, basis
    return triangular, bases


def solve_lyapunov_each(jacobians: Floats, diffusions: Floats) -> Floats:
    """For each J of a stack, and each D of its own stack: the C with J C + C J' + D = 0.

    NaN where J's slowest mode is lost in rounding.
    """
    triangular, bases = _schur(lapack.dgees, jacobians)
    decay, bases = -np.diagonal(triangular, axis1=1, axis2=2), bases[:, None]
    is_sound = (decay.min(axis=1) > 0) & (decay.min(axis=1) * _STIFFEST >= decay.max(axis=1))
    rotated = -bases.mT @ np.ascontiguousarray(diffusions) @ bases
    rotated[~is_sound] = np.nan
    for place in np.flatnonzero(is_sound).tolist():
        for side in rotated[place]:
            side[:] = _sylvester(triangular[place], triangular[place], side)
    return np.asarray(bases @ rotated @ bases.mT)


def solve_lyapunov(jacobian: Floats, diffusions: Floats) -> Floats | None:
    """The same for one J, with None for NaN."""
    (solved,) = solve_lyapunov_each(jacobian[None], diffusions[None])
    return None if np.isnan(solved).all() else solved


def solve_third_order(
    jacobians: Floats, factors: tuple[Floats, Floats, Floats], left: Floats, right: Floats
) -> Floats:
    """The same equation for a symmetric K with three indices, on each of which J acts.

    The source is the sum over the factors' rows a, b and c of their outer product, in all six
    orders. For each row l of `left` and r of `right`, the result has the row K(l, r, .).
    All arrays are stacks.
    """
    triangular, bases = _schur(lapack.zgees, jacobians.astype(complex))
    first, second, third = (factor @ bases.conj() for factor in factors)
    n = jacobians.shape[1]
    tensor = np.stack([-(second * first[..., i, None]).mT @ third for i in range(n)], axis=1)
    tensor += tensor.mT.copy()
    tensor = tensor + tensor.transpose(0, 2, 1, 3) + tensor.transpose(0, 2, 3, 1)

    # The solution replaces the source from the last index down, each slice on all three faces.
    for end in range(n, 0, -1):
        last, blocks = end - 1, triangular[:, :end, :end]
        side = triangular[:, :end, end:] @ tensor[:, last, end:, :end]
        later = tensor[:, end:, :end, :end].reshape(len(tensor), n - end, end * end)
        known = (triangular[:, None, last, end:] @ later).reshape(side.shape) + side + side.mT
        shifted = blocks + triangular[:, last, last, None, None] * np.eye(end)
        faces = tensor[:, last, :end, :end] - known
        for a, b, face in zip(shifted, blocks.conj(), faces, strict=True):
            solution, scale, _ = lapack.ztrsyl(a, b, face, tranb="C")
            face[:] = solution / scale
        tensor[:, last, :end, :end] = tensor[:, :end, last, :end] = faces
        tensor[:, :end, :end, last] = faces

    lefts, rights = left @ bases, right @ bases
    rows = sum(lefts[..., i, None] * (rights @ tensor[:, i]) for i in range(n))
    return np.asarray((rows @ bases.mT).real)
