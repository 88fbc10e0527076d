"""Least-squares temporal differences: the weights of features in a guess h at a potential."""

import numpy as np

from optdeds.plugin import Floats

_FAST = 0.1
"""How much the rest of the residual counts, beside the part that the features foretell."""
_DOUBT = 1.0
"""Holds back the weight of a feature that has moved only a few times."""
_DEPENDENT = 1e-9


class Fit:
    """The residual, a reward plus the drift of h, should be uncorrelated with the features.

    That alone can be ill posed on a short path, so it is also asked to be small. Each argument
    has a row for each piece, and `shares` are those of the steps.
    """

    def __init__(self, features: Floats, drifts: Floats, shares: Floats) -> None:
        self._shares = shares
        features, drifts = features - features.mean(axis=0), self._centred(drifts)
        white = whitening(features.T @ features)
        foretold = white @ (white.T @ (features.T @ drifts))
        self._tests = features @ foretold + _FAST * drifts
        self._basis = whitening(self._tests.T @ drifts + _DOUBT * np.eye(len(foretold)))

    def weights(self, rewards: Floats) -> Floats:
        """(features, rewards), from (pieces, rewards)."""
        return -self._basis @ (self._basis.T @ (self._tests.T @ self._centred(rewards)))

    def _centred(self, amounts: Floats) -> Floats:
        return amounts - np.outer(self._shares, amounts.sum(axis=0))


def whitening(products: Floats) -> Floats:
    """B with B' C B = I, leaving out what is constant or follows from the other columns."""
    sizes = np.sqrt(products.diagonal())
    units = 1 / np.where(sizes > _DEPENDENT * sizes.max(), sizes, np.inf)
    values, axes = np.linalg.eigh(products * np.outer(units, units))
    kept = values > _DEPENDENT
    return units[:, None] * axes[:, kept] / np.sqrt(values[kept])
