"""The engine on random tapes: one stream for each place's times, and one for its routes."""

import numpy as np

from optdeds._models.network.engine import advance
from optdeds._models.network.formulas import pick_link, weigh_row
from optdeds._models.network.layout import Path, Plan, Status, signed
from optdeds._simulation.jit import lean_helper, lean_kernel
from optdeds._simulation.streams import stream_key, uniform
from optdeds._simulation.tapes import Laws, fill_tape
from optdeds._types import Array

_SCANNED_UP_TO = 12


@lean_helper
def time_key(place: int) -> np.uint64:
    """The key of a place's service times.

    The seed chooses where in the streams a stretch begins, not their keys, so that a place and a
    number are enough to have any draw again.
    """
    return stream_key(0, 2 * place)


@lean_helper
def _find_link(plan: Plan, place: int, u: float) -> int:
    """The link for the draw `u`, by bisection; the undecided one if the row follows the state."""
    node = plan.nodes[place]
    if node.routes_by_state:
        return len(plan.links) - 1
    low, high = signed(node.first_link), node.stop_link - 1
    while low < high:
        middle = (low + high) >> 1
        if u < plan.bounds[middle]:
            high = middle
        else:
            low = middle + 1
    return low


@lean_kernel
def simulate(plan: Plan, laws: Laws, path: Path, trace: Array, services: int, steps: int) -> Status:
    """As `advance`, with empty tapes refilled and undecided routes decided."""
    while True:
        status = advance(plan, path, trace, services, steps)
        place = signed(path.head[0].station)
        if status == Status.STARVED:
            _refill(plan, laws, path, place)
        elif status != Status.UNROUTED:
            return status
        elif weigh_row(plan, path, place, path.chances):
            server = path.slots[path.stations[place].heap]
            server.target = plan.links[pick_link(plan, place, path.chances, server.u)].target
        else:
            return Status.INVALID


@lean_helper
def _refill(plan: Plan, laws: Laws, path: Path, place: int) -> None:
    node, first = plan.nodes[place], path.stations[place].written
    key = stream_key(0, 2 * place + 1)
    u, links = path.tapes.u[place], path.tapes.links[place]
    fill_tape(laws, place, time_key(place), first, path.tapes.times[place])
    path.stations[place].written += len(u)
    for k in range(len(u)):
        u[k] = uniform(key, first + k)
    if node.routes_by_state or node.stop_link - node.first_link > _SCANNED_UP_TO:
        for k in range(len(u)):
            links[k] = _find_link(plan, place, u[k])
        return
    # For a short row, counting the bounds below each draw runs in vector lanes.
    start = node.first_link
    for k in range(len(u)):
        links[k] = start
    for link in range(start, node.stop_link - 1):
        bound = plan.bounds[link]
        for k in range(len(u)):
            links[k] += u[k] >= bound
