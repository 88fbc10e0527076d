"""One-sided derivatives as the pathwise derivatives just beside the design.

A sample path is piecewise smooth. On the same random numbers, a step along a direction that is
far above rounding error and far below anything else breaks each tie as that direction would.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from optdeds._contract.estimator import Request
from optdeds._contract.sampling import PathState, Sample, Sampler
from optdeds._models.line.layout import join_states, split_state

_NUDGE = 1e-8
"""Relative to the scale of a direction. A kink nearer than this counts as being at the design."""


def nudged_sampler(request: Request, build: Callable[[Request], Sampler]) -> Sampler:
    """Add `left` and `right` to the samples of `build`, at the cost of two paths a direction."""
    count = len(request.directions)
    moved, direction_of, slopes = request.directions.entries
    nominal = build(request)

    def beside(direction: int, sign: int) -> Sampler:
        parameters, own = request.parameters.copy(), direction_of == direction
        parameters[moved[own]] += sign * _NUDGE * request.directions.scale[direction] * slopes[own]
        return build(replace(request, parameters=parameters))

    def sample(state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
        states = split_state("beside", state, 2 * count)
        end, centre = nominal(state, seed, events)
        sides, spent = np.empty((2, len(request.weights), count)), centre.events
        for place in range(2 * count):
            side, direction = divmod(place, count)
            sampler = beside(direction, 2 * side - 1)
            states[place], near = sampler(states[place] or state, seed, events)
            assert near.derivatives is not None
            sides[side, :, direction], spent = near.derivatives[:, direction], spent + near.events
        both = replace(centre, events=spent, left=sides[0], right=sides[1])
        return {**end, **join_states("beside", states)}, both

    return sample
