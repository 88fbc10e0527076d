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


class Fit:
    """Finds weights w for which the residual f + (A φ) w of any reward f is soon forgotten.

    Each argument has a row for each state seen; `drifts` is A φ. The features φ change slowly, so
    the residual should be uncorrelated with them. That alone can be ill posed on a short path, so
    it is also asked to be small.
    """

    def __init__(self, features: Floats, drifts: Floats, chances: Floats) -> None:
        count, self._chances = features.shape[1], chances[:, None]
        self._columns = self._centred(features, drifts)
        covariance = _products(self._columns, self._columns, upper=True)
        self._white = _whitening(covariance[:count, :count])
        self._slow = _products(self._white, covariance[:count, count:])
        normal = _products(self._slow, self._slow, upper=True) + _FAST * covariance[count:, count:]
        self._basis = _whitening(normal)

    def weights(self, rewards: Floats) -> Floats:
        """(features, rewards), from (states, rewards)."""
        covariance, count = _products(self._centred(rewards), self._columns).T, len(self._slow)
        right = _products(self._slow, _products(self._white, covariance[:count]))
        right += _FAST * covariance[count:]
        return -_products(self._basis.T, _products(self._basis, right))

    def _centred(self, *parts: Floats) -> Floats:
        """The parts side by side, so that their products are covariances."""
        columns = np.empty((len(self._chances), sum(part.shape[1] for part in parts)))
        np.concatenate(parts, axis=1, out=columns)
        columns -= columns[0].copy()  # A column that never changes is then exactly 0.
        columns -= _products(self._chances, columns)
        columns *= np.sqrt(self._chances)
        return columns


def _products(a: Floats, b: Floats, *, upper: bool = False) -> Floats:
    """a' b. With `upper`, that is symmetric, and only half is computed."""
    result = np.zeros((a.shape[1], b.shape[1]))
    _add_products(np.ascontiguousarray(a), np.ascontiguousarray(b), upper, result)
    return result + np.triu(result, 1).T if upper else result


@lean_kernel
def _add_products(a: Floats, b: Floats, upper: bool, result: Floats) -> None:
    whole = len(a) - len(a) % 4
    for row in range(0, whole, 4):  # Four rows at once make a quarter of the passes over `result`.
        for i in range(a.shape[1]):
            sums, first = result[i, i * upper :], i * upper
            p, q, r, s = b[row, first:], b[row + 1, first:], b[row + 2, first:], b[row + 3, first:]
            w, x, y, z = a[row, i], a[row + 1, i], a[row + 2, i], a[row + 3, i]
            for j in range(len(sums)):
                sums[j] += (w * p[j] + x * q[j]) + (y * r[j] + z * s[j])
    for row in range(whole, len(a)):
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
