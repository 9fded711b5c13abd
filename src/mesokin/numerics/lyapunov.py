"""The Lyapunov equation, by a recursive Bartels-Stewart method.

scipy's solver works through the triangular system one entry at a time, which takes minutes at
2000 unknowns a side. Halving it recursively moves that work into matrix products.
"""

import numpy as np
from scipy.linalg import lapack, schur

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


def solve_lyapunov(jacobian: Floats, diffusions: Floats) -> Floats | None:
    """For each D of a stack, the C with J C + C J' + D = 0.

    None if J's slowest mode is lost in rounding.
    """
    triangular, basis = schur(jacobian)
    decay = -np.diag(triangular)
    if decay.min() <= 0 or decay.min() * _STIFFEST < decay.max():
        return None
    rotated = [_sylvester(triangular, triangular, d) for d in -basis.T @ diffusions @ basis]
    return np.asarray(basis @ np.array(rotated) @ basis.T)


def solve_third_order(
    jacobian: Floats, factors: tuple[Floats, Floats, Floats], left: Floats, right: Floats
) -> Floats:
    """The same equation for a symmetric K with three indices, on each of which J acts.

    The source is the sum over the factors' rows a, b and c of their outer product, in all six
    orders. For each row l of `left` and r of `right`, the result has the row K(l, r, .).
    """
    triangular, basis = schur(jacobian, output="complex")
    first, second, third = (factor @ basis.conj() for factor in factors)
    tensor = np.array([-(second.T * column) @ third for column in first.T])
    tensor += tensor.transpose(0, 2, 1).copy()
    tensor = tensor + tensor.transpose(1, 0, 2) + tensor.transpose(1, 2, 0)

    # The solution replaces the source from the last index down, each slice on all three faces.
    for end in range(len(tensor), 0, -1):
        last, block = end - 1, triangular[:end, :end]
        side = triangular[:end, end:] @ tensor[last, end:, :end]
        known = np.tensordot(triangular[last, end:], tensor[end:, :end, :end], 1) + side + side.T
        shifted = block + triangular[last, last] * np.eye(end)
        source = tensor[last, :end, :end] - known
        face, scale, _ = lapack.ztrsyl(shifted, block.conj(), source, tranb="C")
        face /= scale
        tensor[last, :end, :end] = tensor[:end, last, :end] = tensor[:end, :end, last] = face

    lefts, rights = (left @ basis).T, right @ basis
    rows = sum(x[:, None] * (rights @ face) for x, face in zip(lefts, tensor, strict=True))
    return np.asarray((rows @ basis.T).real)
