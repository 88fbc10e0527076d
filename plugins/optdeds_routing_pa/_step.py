"""The choice of ΔP for a derivative."""

import numpy as np

from optdeds.plugin import Floats, Request, Stencil
from optdeds.plugin.models import Network

_LONGEST_STEP, _STEP_AT_ONE_EVENT = 0.1, 0.6
_LARGE_CHANGE_OF_PROBABILITY, _LEAST_HEADROOM = 0.5, 0.3
_PROBE = 1e-6


def choose_stencils(network: Network, request: Request) -> list[Stencil]:
    """A difference formula for each direction.

    The variance goes as 1 / (ΔP · events) and the bias as ΔP², so the best ΔP goes as the fifth
    root of 1 / events. The factor keeps the bias well below the standard error.
    """
    directions = request.directions
    size = min(_LONGEST_STEP, _STEP_AT_ONE_EVENT * max(request.events, 1) ** -0.2)
    paces = _paces(network, request) if len(directions) else ()
    return [directions.stencil(d, size / pace) for d, pace in enumerate(paces)]


def _paces(network: Network, request: Request) -> Floats:
    """How much a large step in each direction changes the network; 1 if nothing can tell.

    A variable's own size is a poor guide: a small probability may bear a step larger than itself,
    and a large one may not if it feeds a station near saturation.
    """
    directions, parameters = request.directions, request.parameters
    paces = np.ones(len(directions))
    loads, flows = network.loads(parameters), network.flows(parameters)
    if flows is None or len(loads) < len(flows):
        return paces
    busy = np.array([load.value for load in loads])
    least = np.array([_PROBE if load.must_be_stable else _LEAST_HEADROOM for load in loads])
    headroom = np.maximum(abs(1 - busy), least)
    means = parameters[[station.service.mean for station in network.stations]]
    moving, along, slopes = directions.entries
    for direction, scale in enumerate(directions.scale):
        step = np.bincount(moving, slopes * (along == direction), len(parameters)) * scale
        moved = parameters + _PROBE * step
        shifted = abs(np.asarray(network.flows(moved)) - flows)
        pace = max(
            abs(step).max() / _LARGE_CHANGE_OF_PROBABILITY * _PROBE,
            shifted.sum() / flows.sum(),
            shifted @ means / (flows @ means or 1),
            (abs([load.value for load in network.loads(moved)] - busy) / headroom).max(),
        )
        paces[direction] = max(pace / _PROBE, _LONGEST_STEP)
    return paces
