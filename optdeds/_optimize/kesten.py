"""Steps shrink only when the gradient surely turns back on them.

Kesten, "Accelerated stochastic approximation".
"""

from dataclasses import replace

import numpy as np

from optdeds._numerics.statistics import average, standard_error
from optdeds._optimize.stage import SURE, Stage
from optdeds._optimize.state import State
from optdeds._optimize.step import inner

SHORTEST_WITH_CURVATURE = 1 / 8
"""The least radius then, as a share of the longest."""


def heed_gradient(state: State, stage: Stage, longest: float) -> State:
    """Adapt each coordinate's radius, and the gain, to how the last step turned out."""
    if state.move is None:
        return state
    move = state.move / stage.local.scale
    uphill = stage.significant * stage.residual * move
    back, onward = uphill > 0, uphill < 0
    radius = np.where(onward, np.minimum(1.5 * state.radius, longest), state.radius)
    if back.any():
        radius = np.where(back, np.clip(np.abs(move), radius / 4, radius / 2), radius)
    if state.standing and state.standing.gap is not None:
        # With the curvature known, short radii would only make a narrow valley slow to follow.
        radius = np.maximum(radius, longest * SHORTEST_WITH_CURVATURE)
    slopes = stage.slopes @ move * stage.local.units[0]
    slope, error = float(average(slopes)), float(standard_error(slopes))
    gain, curvature = min(2 * state.gain, 1.0), state.curvature
    if curvature:
        if slope - SURE * error > -0.5 * state.slope > 0:
            # The secant says which share of that step would have reached the bottom.
            gain = state.gain * max(state.slope / (state.slope - slope), 0.25)
        expected = float(inner(move, curvature.mean, move))
        most = np.sign(expected) * (slope - state.slope) + SURE * (error + state.slope_error)
        if most < 0.5 * abs(expected) and curvature.mean.ndim == 2:
            curvature = replace(curvature, overstated=True)
    return replace(state, radius=radius, gain=gain, curvature=curvature)
