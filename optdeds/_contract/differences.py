"""Tools for estimators that take differences between designs."""

from collections.abc import Callable, Sequence

import numpy as np

from optdeds._contract.model import Model
from optdeds._contract.sampling import PathState
from optdeds._contract.seeds import derive_seed
from optdeds._types import Array, Floats

_INTERPRETED = 100
"""Roughly the kernel events that take as long as one event simulated in plain Python."""


def difference_size(events: int, event_cost: int = 1) -> float:
    """A step, as a share of a variable's scale, for a central difference over so many events.

    Its bias goes as the square of the step. Where paths can jump, its variance goes as
    1 / (step * events). The fifth root keeps the bias well inside the standard error. A costly
    event is taken to be a whole run of a simulator in Python, and counts as the events in it.
    """
    return min(0.1, 0.6 * (max(events, 1) * max(event_cost / _INTERPRETED, 1)) ** -0.2)


def side_by_side(
    model: Model,
    nominal: Floats,
    others: Sequence[Floats],
    metrics: Sequence[str],
    *,
    lead_in: int | None = None,
) -> Callable[[PathState, int, int], tuple[PathState, Floats, Floats, int]]:
    """Plain simulations of several designs on common random numbers.

    The function returned is called as a sampler is. It gives the state, the nominal metrics, the
    others' metrics, and the events spent. Each design continues a path of its own. With a
    `lead_in`, they all branch off the nominal path instead, and run that many events unmeasured.
    """
    simulators = [model.simulator(parameters, metrics) for parameters in (nominal, *others)]

    def run(state: PathState, seed: int, events: int) -> tuple[PathState, Floats, Floats, int]:
        saved: dict[int, dict[str, Array]] = {0: {}}
        for key, array in state.items():
            place, _, name = key.partition("/")
            saved.setdefault(int(place), {})[name] = array
        ends: dict[str, Array] = {}
        values, spent = np.empty((len(simulators), len(metrics))), 0
        for design, simulate in enumerate(simulators):
            path: PathState = saved.get(design, saved[0])
            if lead_in:
                path, sample = simulate(path, derive_seed(seed, "lead-in"), lead_in)
                spent += sample.events
            path, sample = simulate(path, seed, events)
            values[design], spent = sample.values, spent + sample.events
            if lead_in is None or design == 0:
                ends |= {f"{design}/{name}": array for name, array in path.items()}
        return ends, values[0], values[1:], spent

    return run
