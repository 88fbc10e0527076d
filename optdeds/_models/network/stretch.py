"""The two ends of a stretch: setting a path's clock and counts to zero, and reading them off."""

import math

import numpy as np

from optdeds._models.network.calendar import reschedule
from optdeds._models.network.formulas import refresh_watchers
from optdeds._models.network.layout import ENDLESS, Path, Plan, unsigned
from optdeds._simulation.jit import lean_helper, lean_kernel
from optdeds._types import Floats


@lean_kernel
def begin_stretch(plan: Plan, path: Path) -> bool:
    """Call the present time 0, and take up the plan's rates and costs. False if one is invalid."""
    head, outside = path.head[0], len(plan.nodes) - 1
    for slot in range(1, len(path.slots)):
        server = path.slots[slot]
        station, past = path.stations[server.station], head.now
        if plan.nodes[server.station].rate_stop:
            past = station.work + station.rate * (head.now - station.since)
        server.finish = max(server.finish - past, 0.0)
    head.age += head.steps
    head.now = head.cost = 0.0
    head.services = head.steps = head.traced = 0
    if path.present[outside]:
        path.present[outside] = ENDLESS
    for match in range(len(path.calendar)):
        path.calendar[match].time = np.float64(math.inf).view(np.int64)
    for place in range(outside + 1):
        station = path.stations[place]
        station.stayed = station.worked = station.waited = station.spent = 0.0
        station.rate = station.work = station.since = station.cost = 0.0
        station.finished = station.lost = 0
        reschedule(plan, path, unsigned(place))
    valid = True
    for place in range(outside):
        valid = valid and refresh_watchers(plan, path, unsigned(place))
    return valid


@lean_helper
def _ratio(amount: float, per: float) -> float:
    return max(amount, 0.0) / per if per > 0 else 0.0


@lean_helper
def _offered(plan: Plan, place: int, time: float) -> float:
    """The time of all a station's servers. A pure delay counts as one."""
    servers = plan.nodes[place].servers
    return time * servers if servers < ENDLESS else time


@lean_kernel
def measure(plan: Plan, path: Path, values: Floats) -> None:
    """Write the metrics of the stretch so far, in the order of `Network.metrics`."""
    head, outside = path.head[0], len(plan.nodes) - 1
    now, stayed_in_all, spent, lost = head.now, 0.0, 0.0, 0
    for place in range(outside):
        station, present, servers = (
            path.stations[place],
            path.present[place],
            plan.nodes[place].servers,
        )
        stayed = station.stayed + present * now
        worked = station.worked + (min(present, servers) - station.blocked) * now
        offered = _offered(plan, unsigned(place), now)
        stayed_in_all += stayed
        spent += station.spent
        lost += station.lost
        values[5 * place] = _ratio(station.finished, now)
        values[5 * place + 1] = _ratio(stayed, now)
        values[5 * place + 2] = _ratio(stayed, station.finished)
        values[5 * place + 3] = _ratio(worked, offered)
        values[5 * place + 4] = _ratio(station.waited + station.blocked * now, offered)
    for place in path.pending[: head.pending]:  # These hold a server, but have yet to start.
        if place != outside:
            busy = values[5 * place + 3] * _offered(plan, place, now) - now
            values[5 * place + 3] = _ratio(busy, _offered(plan, place, now))
    whole = values[5 * outside :]
    whole[0] = spent / now + head.cost if now > 0 else 0.0
    if len(whole) > 1:
        arrivals = path.stations[outside].finished
        exits = arrivals - lost + (path.present[outside] - ENDLESS)
        whole[1] = _ratio(exits, now)
        whole[2] = _ratio(stayed_in_all, now)
        whole[3] = _ratio(stayed_in_all, exits)
        whole[4] = _ratio(lost, arrivals)
