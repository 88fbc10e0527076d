"""noisyopt's SPSA, with Ciw as its simulator, on routing3_blocking."""

from dataclasses import replace

import noisyopt
import numpy as np

from benchmarks.speed.models import ROUTING3_BLOCKING
from benchmarks.speed.peers import with_ciw
from benchmarks.speed.race import Trace

# noisyopt leaves the gains to the user, and its defaults of 1 span all of a probability's range.
# These ended best in a grid search on this problem and budget, whose time is not charged.
_STEP, _PERTURBATION, _EVENTS_PER_CALL = 1.0, 0.2, 1000


def _loss(p: np.ndarray, seed: int = 0) -> float:
    shop = replace(ROUTING3_BLOCKING, p=tuple(p))
    return -sum(with_ciw.simulate(shop, _EVENTS_PER_CALL, seed).throughputs)


def solve(events: int, seed: int) -> Trace:
    """One run on a budget of `events`. Both sides of a difference have the same seed."""
    np.random.seed(seed)  # noqa: NPY002 (noisyopt draws from NumPy's global stream)
    trace = Trace()
    noisyopt.minimizeSPSA(
        _loss,
        np.array(ROUTING3_BLOCKING.p),
        bounds=[(0.05, 0.95)] * 3,
        niter=events // (2 * _EVENTS_PER_CALL),
        paired=True,
        a=_STEP,
        c=_PERTURBATION,
        callback=trace.add,
    )
    return trace
