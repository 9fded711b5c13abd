"""The Lyapunov equation, by a recursive Bartels-Stewart method.

scipy's solver works through the triangular system one entry at a time, which takes minutes at
2000 unknowns a side. Halving it recursively moves that work into matrix products.
A stack of equations calls LAPACK once for each, so none bears on another.
"""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, lapack

from mesokin.numerics.formulas import Floats
from mesokin.numerics.time_scales import partings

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


def _is_sound(triangular: Any) -> Any:
    """Of each of a stack: whether all modes decay, and rounding has spared the slowest."""
    decay = -np.diagonal(triangular, axis1=1, axis2=2).real
    return (decay.min(axis=1) > 0) & (decay.min(axis=1) * _STIFFEST >= decay.max(axis=1))


class _Forms(NamedTuple):
    """By matrix of a stack, which is its basis times its triangular form times the inverse."""

    triangular: Any
    bases: Any
    inverses: Any
    ends: list[int]
    """Of the block of its slow modes. It is 0 where they are lost in rounding."""


def _forms(routine: Callable[..., Any], matrices: Any) -> _Forms:
    """Schur's, or for a matrix that is too stiff those of its slow and its fast modes."""
    triangular, bases = _schur(routine, matrices)
    inverses, is_sound = np.conjugate(bases).mT, _is_sound(triangular)
    ends = (is_sound * matrices.shape[1]).tolist()
    rates = np.diagonal(triangular, axis1=1, axis2=2).real
    may_decay = rates.max(axis=1) * _STIFFEST < -rates.min(axis=1)
    for place in np.flatnonzero(~is_sound & may_decay).tolist():
        for slow, fast, basis, inverse in partings(matrices[place].real):
            blocks = (each[None].astype(matrices.dtype) for each in (slow, fast))
            forms, own = zip(*(_schur(routine, each) for each in blocks), strict=True)
            if all(map(_is_sound, forms)):
                rotation = block_diag(*(each[0] for each in own))
                triangular[place] = block_diag(*(each[0] for each in forms))
                ends[place] = len(slow)
                bases[place], inverses[place] = basis @ rotation, rotation.conj().T @ inverse
                break
    return _Forms(triangular, bases, inverses, ends)


def _blocks(end: int, size: int) -> list[tuple[slice, slice]]:
    """Each is solved alone, since LAPACK takes a rate far under the largest for rounding."""
    parts = [
        part for part in (slice(0, end), slice(end, size)) if part.start < min(part.stop, size)
    ]
    return [*product(parts, parts)]


def solve_lyapunov_each(jacobians: Floats, diffusions: Floats) -> Floats:
    """For each J of a stack, and each D of its own stack: the C with J C + C J' + D = 0.

    NaN where J's slowest mode is lost in rounding.
    """
    triangular, bases, inverses, ends = _forms(lapack.dgees, jacobians)
    bases, inverses = bases[:, None], inverses[:, None]
    rotated = -inverses @ np.ascontiguousarray(diffusions) @ inverses.mT
    for form, end, sides in zip(triangular, ends, rotated, strict=True):
        if not end:
            sides[:] = np.nan
            continue
        for side, (a, b) in product(sides, _blocks(end, len(form))):
            side[a, b] = _sylvester(form[a, a], form[b, b], side[a, b])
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
    triangular, bases, inverses, ends = _forms(lapack.zgees, jacobians.astype(complex))
    first, second, third = (factor @ inverses.mT for factor in factors)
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
        for a, b, face, slow in zip(shifted, blocks.conj(), faces, ends, strict=True):
            for i, j in _blocks(slow, end):
                solution, scale, _ = lapack.ztrsyl(a[i, i], b[j, j], face[i, j], tranb="C")
                face[i, j] = solution / scale
        tensor[:, last, :end, :end] = tensor[:, :end, last, :end] = faces
        tensor[:, :end, :end, last] = faces

    lefts, rights = left @ bases, right @ bases
    rows = sum(lefts[..., i, None] * (rights @ tensor[:, i]) for i in range(n))
    return np.asarray((rows @ bases.mT).real)
