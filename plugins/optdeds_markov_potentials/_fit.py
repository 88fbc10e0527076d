"""Fits a guess at the potentials on features, by least-squares temporal differences."""

import numpy as np

from optdeds.plugin import Floats

_FAST = 0.01
"""How much the rest of the residual counts, beside the part that the features can see."""


def fit_features(features: Floats, drifts: Floats, rewards: Floats, chances: Floats) -> Floats:
    """Weights w, (features, rewards), for which the residual f + (A φ) w is soon forgotten.

    Each argument has a row for each state seen; `drifts` is A φ. The features φ change slowly, so
    the residual should be uncorrelated with them. That alone can be ill posed on a short path, so
    it is also asked to be small.
    """
    roots = np.sqrt(chances)[:, None]
    features, drifts, rewards = ((a - chances @ a) * roots for a in (features, drifts, rewards))
    # Features may depend on one another, as the queues of a closed network do.
    covariance = features.T @ features
    sizes = np.sqrt(covariance.diagonal())
    scales = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 1e-6)
    spreads, axes = np.linalg.eigh(covariance * np.outer(scales, scales))
    kept = spreads > 1e-9
    basis = scales[:, None] * axes[:, kept] / np.sqrt(spreads[kept])
    slow, slow_rewards = (basis.T @ (features.T @ a) for a in (drifts, rewards))
    normal = basis.T @ (slow.T @ slow + _FAST * drifts.T @ drifts) @ basis
    target = basis.T @ (slow.T @ slow_rewards + _FAST * drifts.T @ rewards)
    ridge = 1e-13 * normal.trace() + 1e-300
    return basis @ np.linalg.solve(normal + ridge * np.eye(len(normal)), -target)
