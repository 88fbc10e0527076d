"""Fits a guess at the potentials on features, by least-squares temporal differences."""

import math

import numpy as np

from optdeds.plugin import Floats
from optdeds.plugin.kernels import lean_kernel

_FAST = 0.1
"""How much the rest of the residual counts, beside the part that the features can see."""
_DEPENDENT = 1e-10


def fit(covariance: Floats) -> Floats:
    """Find weights w for which the residual f + (A φ) w of any reward f is soon forgotten.

    `covariance` is that of φ and A φ, side by side. The result takes their covariance with f to w.
    The features φ change slowly, so the residual should be uncorrelated with them. That alone can
    be ill posed on a short path, so it is also asked to be small.
    """
    count = len(covariance) // 2
    white = _whitening(covariance[:count, :count])
    slow = white.T @ covariance[:count, count:]
    basis = _whitening(slow.T @ slow + _FAST * covariance[count:, count:])
    return -basis @ np.hstack([(slow @ basis).T @ white.T, _FAST * basis.T])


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
