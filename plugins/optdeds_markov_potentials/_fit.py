"""Fits a guess at the potentials on features, by least-squares temporal differences.

The linear algebra is in kernels. At these sizes a library would start threads of its own, and
those stall for far longer than the work takes when the paths already use every core.
"""

import math

import numpy as np

from optdeds.plugin import Floats
from optdeds.plugin.kernels import lean_kernel

_FAST = 0.1
"""How much the rest of the residual counts, beside the part that the features can see."""
_DEPENDENT = 1e-10


def fit_features(features: Floats, drifts: Floats, rewards: Floats, chances: Floats) -> Floats:
    """Weights w, (features, rewards), for which the residual f + (A φ) w is soon forgotten.

    Each argument has a row for each state seen; `drifts` is A φ. The features φ change slowly, so
    the residual should be uncorrelated with them. That alone can be ill posed on a short path, so
    it is also asked to be small.
    """
    count = features.shape[1]
    columns = np.hstack([features, drifts, rewards])
    columns -= columns[0].copy()  # A column that never changes is then exactly 0.
    columns -= _products(chances[:, None], columns)
    columns *= np.sqrt(chances)[:, None]
    covariance = _products(columns, columns, upper=True)
    slow = _products(_whitening(covariance[:count, :count]), covariance[:count, count:])
    normal = _products(slow, slow) + _FAST * covariance[count:, count:]
    basis = _whitening(normal[:count, :count])
    return -_products(basis.T, _products(basis, normal[:count, count:]))


def _products(a: Floats, b: Floats, *, upper: bool = False) -> Floats:
    """a' b. With `upper`, that is symmetric, and only half is computed."""
    result = np.zeros((a.shape[1], b.shape[1]))
    _add_products(np.ascontiguousarray(a), np.ascontiguousarray(b), upper, result)
    return result + np.triu(result, 1).T if upper else result


@lean_kernel
def _add_products(a: Floats, b: Floats, upper: bool, result: Floats) -> None:
    for row in range(len(a)):
        for i in range(a.shape[1]):
            factor, terms, sums = a[row, i], b[row, i * upper :], result[i, i * upper :]
            for j in range(len(sums)):
                sums[j] += factor * terms[j]


def _whitening(covariance: Floats) -> Floats:
    """B with B' C B = I, but for a column of zeros for each variable that the others determine.

    Features can depend on one another, as the queues of a closed network do.
    """
    count = len(covariance)
    rows = np.hstack([covariance, np.eye(count)])
    _eliminate(rows, _DEPENDENT * covariance.diagonal())
    return rows[:, count:].T


@lean_kernel
def _eliminate(rows: Floats, least: Floats) -> None:
    """Cholesky's elimination, which turns [C, I] into [L', inverse of L]."""
    for i in range(len(rows)):
        pivot = rows[i]
        scale = 1 / math.sqrt(pivot[i]) if pivot[i] > least[i] else 0.0
        for j in range(len(pivot)):
            pivot[j] *= scale
        for below in range(i + 1, len(rows)):
            factor, row = pivot[below], rows[below]
            for j in range(len(pivot)):
                row[j] -= factor * pivot[j]
