"""The choice of ΔP for a derivative.

A step is measured against a large one, which would change something by its own size. Its bias
goes as the square of that share, and its variance as memory / (share · events), where the memory
is the number of events over which the thing changed forgets its past. The best share thus goes as
the fifth root of memory / events.
"""

import numpy as np

from optdeds.plugin import Floats, Request, Stencil
from optdeds.plugin.models import Network

_LONGEST_SHARE, _SHARE_AT_ONE_MEMORY = 0.14, 0.7
"""The second keeps the bias well below the standard error."""
_LARGE_CHANGE_OF_PROBABILITY = 0.5
_BEND, _WIDEST_BEND = 3, 0.3
"""A queue of at most K customers bends over about _BEND / K of load, on either side of 1."""
_VISITS_REMEMBERED = 5
"""The memory of the flows, in visits to each station."""
_MOST_STRETCH = 10
"""A step is at most this many times what the variable's own scale suggests."""
_PROBE = 1e-6


def best_share(request: Request, memory: Floats | float = 1.0) -> Floats:
    """The share of a large step to take."""
    share = _SHARE_AT_ONE_MEMORY * np.power(memory / max(request.events, 1), 0.2)
    return np.asarray(np.minimum(share, _LONGEST_SHARE))


def bearable_loads(network: Network, request: Request) -> Floats | None:
    """How far a step may move each station's load. None if loads follow the state."""
    loads, flows = network.loads(request.parameters), network.flows(request.parameters)
    if flows is None or len(loads) < len(flows):
        return None
    room = request.parameters[[station.capacity for station in network.stations]]
    if network.customers is not None:
        room = np.minimum(room, request.parameters[network.customers])
    bends = np.where(np.isinf(room), _WIDEST_BEND, np.minimum(_BEND / room, _WIDEST_BEND))
    least = np.where([load.must_be_stable for load in loads], _PROBE, bends)
    headroom = np.maximum([abs(1 - load.value) for load in loads], least)
    events_per_visit = flows.sum() / np.maximum(flows, _PROBE * flows.max())
    return headroom * best_share(request, events_per_visit / np.minimum(headroom, 1) ** 2)


def loads_at(network: Network, parameters: Floats) -> Floats:
    return np.array([load.value for load in network.loads(parameters)])


def choose_stencils(network: Network, request: Request) -> list[Stencil]:
    """A difference formula for each direction."""
    sizes = _sizes(network, request) if len(request.directions) else ()
    return [request.directions.stencil(d, size) for d, size in enumerate(sizes)]


def _sizes(network: Network, request: Request) -> Floats:
    """The step in each direction, as a share of the variable's scale.

    That scale is a poor guide: a small probability may bear a step larger than itself, and a
    large one may not if it feeds a station near saturation.
    """
    directions, parameters = request.directions, request.parameters
    share = float(best_share(request, _VISITS_REMEMBERED * len(network.stations)))
    sizes = np.full(len(directions), best_share(request))
    bearable, flows = bearable_loads(network, request), network.flows(parameters)
    if bearable is None or flows is None:
        return sizes
    loads = loads_at(network, parameters)
    means = parameters[[station.service.mean for station in network.stations]]
    moving, along, slopes = directions.entries
    for direction, scale in enumerate(directions.scale):
        step = np.bincount(moving, slopes * (along == direction), len(parameters)) * scale
        moved = parameters + _PROBE * step
        shifted = abs(np.asarray(network.flows(moved)) - flows) / _PROBE
        pace = max(
            abs(step).max() / _LARGE_CHANGE_OF_PROBABILITY,
            shifted.sum() / flows.sum(),
            shifted @ means / (flows @ means or 1),
            1 / _MOST_STRETCH,
        )
        strain = (abs(loads_at(network, moved) - loads) / _PROBE / bearable).max()
        sizes[direction] = 1 / max(pace / share, strain)
    return sizes
