"""Which of a sample's constants move a quantity, and by how much.

In a small sample, one constant's values can resemble another's, or the product of two others'. So
a constant counts only by what it explains after the others have explained all that they can.
"""

import numpy as np

from mesokin.network import Floats

_DEGREE = 3
_CHANCE = 0.01
"""That any of a sample's idle constants is named."""
_LEAST_SHARE = 0.01
_POINTS_A_TERM, _MOST_TERMS = 4, 40
_MOST_TESTED = 2048
"""Points. So many are enough to show a share of 2%, and the test takes 40 kB for each."""
_ROUNDING = 1e-9


def _unit(columns: Floats) -> Floats:
    centred = columns - columns.mean(axis=0)
    return np.asarray(centred / np.maximum(np.linalg.norm(centred, axis=0), _ROUNDING))


def _polynomials(values: Floats) -> Floats:
    """Orthonormal columns, of rising degree in the rank. The first rises with it."""
    _, places, ties = np.unique(values, return_inverse=True, return_counts=True)
    degree, ranks = min(_DEGREE, len(ties) - 1), (np.cumsum(ties) - (ties - 1) / 2)[places]
    basis, triangle = np.linalg.qr(np.vander(ranks / len(values), degree + 1, True))
    return np.asarray(basis * np.sign(np.diag(triangle)))[:, 1:]


def _best_terms(target: Floats, terms: Floats) -> Floats:
    """An orthonormal basis of the few terms, or products of two, that explain most of `target`."""
    chosen, basis = np.zeros((2, len(target), 0))
    left = terms
    for _ in range(min(len(target) // _POINTS_A_TERM, _MOST_TERMS)):
        squares = np.einsum("pt,pt->t", left, left)
        gains = (target @ left) ** 2 / np.where(squares > _ROUNDING, squares, np.inf)
        if gains.max(initial=0) < _ROUNDING:
            break
        best = gains.argmax()
        new = left[:, best] / np.sqrt(squares[best])
        basis = np.column_stack([basis, new])
        products = _unit(chosen * terms[:, [best]])
        chosen, terms = np.column_stack([chosen, terms[:, best]]), np.hstack([terms, products])
        left = np.hstack(
            [left - np.outer(new, new @ left), products - basis @ (basis.T @ products)]
        )
    return basis


def _chance(target: Floats, own: Floats, others: Floats) -> float:
    """That an idle constant would add as much to the others, as a line or as a curve."""
    from scipy.special import fdtrc

    # The first points of a Sobol sample are an even sample too.
    target, own, others = (_unit(each[:_MOST_TESTED]) for each in (target, own, others))
    basis = _best_terms(target, others)
    target, own = (each - basis @ (basis.T @ each) for each in (target, own))
    chances = []
    for terms in (own[:, :1], own):
        axes, sizes, _ = np.linalg.svd(terms, full_matrices=False)
        parts = target @ axes[:, sizes**2 > _ROUNDING]
        gain, spare = parts @ parts, len(target) - 1 - basis.shape[1] - len(parts)
        if gain > _ROUNDING:
            unexplained = max(target @ target - gain, _ROUNDING * gain)
            chances.append(2 * fdtrc(len(parts), spare, gain / len(parts) / (unexplained / spare)))
    return float(min(chances, default=1))


def shares_explained(quantity: Floats, constants: Floats) -> dict[int, tuple[float, str]]:
    """For the columns of `constants` that matter: the share of the variance, and the trend."""
    target, curves = _unit(quantity), [_polynomials(values) for values in constants.T]
    named = [
        column
        for column, own in enumerate(curves)
        if np.sum((target @ own) ** 2) > _LEAST_SHARE
        and _chance(target, own, np.hstack([own[:, :0], *curves[:column], *curves[column + 1 :]]))
        < _CHANCE / len(curves)
    ]
    if not named:
        return {}
    terms = np.hstack([curves[column] for column in named])
    weights = np.linalg.lstsq(terms, target)[0]
    by_chance = np.sum((target - terms @ weights) ** 2) / max(len(target) - 1 - len(weights), 1)
    ends = np.cumsum([curves[column].shape[1] for column in named])
    found = {}
    for column, own in zip(named, np.split(weights, ends[:-1]), strict=True):
        trend = "raises it" if own[0] > 0 else "lowers it"
        share = float(np.clip(own @ own - len(own) * by_chance, 0, 1))
        found[column] = share, trend if own[0] ** 2 > own @ own / 2 else "both ways"
    return found
