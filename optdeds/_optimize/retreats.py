"""Takes back steps that did harm, or that led where nothing can be simulated."""

from dataclasses import replace

import numpy as np

from optdeds._errors import Stopped, UndefinedError
from optdeds._numerics.statistics import average, standard_error
from optdeds._optimize import verdicts
from optdeds._optimize.local import Local
from optdeds._optimize.stage import SURE
from optdeds._optimize.state import State
from optdeds._optimize.zeros import StoppedAtZero
from optdeds._types import Floats

_MOST_RETREATS = 20
_MOST_SETBACKS = 3
"""In a row. After that, it is more likely the earlier estimate that was wrong."""
_SHARE_KEPT = 0.3


def went_wrong(state: State, local: Local) -> bool:
    """Whether the last step surely lost more than half of what it was meant to gain."""
    last = state.standing
    if last is None or state.slope >= 0 or state.setbacks >= _MOST_SETBACKS:
        return False
    before, after = last.values @ last.prices, local.values @ last.prices
    excess = average(after) - average(before) + 0.5 * state.slope
    return bool(excess > 0 and excess > SURE * (standard_error(before) + standard_error(after) / 2))


def retreat(state: State) -> State:
    """Take back most of the last step, and forget what the paths did after it."""
    assert state.move is not None
    doubted = state.curvature and replace(state.curvature, overstated=True)
    return replace(
        state,
        x=state.x - (1 - _SHARE_KEPT) * state.move,
        move=_SHARE_KEPT * state.move,
        slope=_SHARE_KEPT * state.slope,
        slope_error=_SHARE_KEPT * state.slope_error,
        radius=state.radius / 2,
        setbacks=state.setbacks + 1,
        curvature=doubted if state.setbacks else state.curvature,
        stage=state.stage + 1,
    )


def _flee(state: State, start: Floats) -> State:
    """Retreat from a design that cannot be simulated, and if that fails, make for the start."""
    if state.setbacks >= _MOST_SETBACKS - 1:
        x = state.x + (start - state.x) * min(0.1 * state.setbacks, 1)
        state = replace(state, x=x, move=np.zeros(len(x)), slope=0, paths=())
    return replace(retreat(state), retreats=state.retreats + 1)


def escape(state: State, failure: Stopped | UndefinedError, start: Floats) -> State | None:
    """Where to go on from, if the search rather than the model may be why a stage failed."""
    if state.move is None or state.retreats >= _MOST_RETREATS:
        return None
    if isinstance(failure, StoppedAtZero):
        floors = np.maximum(failure.floors, -np.inf if state.floors is None else state.floors)
        return replace(_flee(state, start), floors=floors)
    # Not all instability shows in the loads beforehand.
    if isinstance(failure, UndefinedError) or failure.status == "unstable":
        return _flee(state, start)
    return None


def fall_back(state: State) -> State:
    """Go most of the way back to where the limits were met, since no slope leads there."""
    assert state.feasible is not None
    if state.retreats >= _MOST_RETREATS:
        return replace(state, x=state.feasible, status="budget", message=verdicts.STALLED)
    strayed = replace(state, move=state.x - state.feasible, slope=0)
    return replace(retreat(strayed), retreats=state.retreats + 1)
