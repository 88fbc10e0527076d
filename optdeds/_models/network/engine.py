"""The event loop. It draws nothing: service times and routes come to it on tapes.

docs/models/network.md fixes the order of events.
"""

import math

from optdeds._models.network.calendar import merge, next_time, reschedule
from optdeds._models.network.deadlock import is_deadlocked, is_jammed
from optdeds._models.network.formulas import refresh_watchers
from optdeds._models.network.layout import Path, Plan, Status, Step, unsigned
from optdeds._simulation.jit import lean_helper, lean_inline
from optdeds._types import Array


@lean_inline
def advance(plan: Plan, path: Path, trace: Array, services: int, steps: int) -> Status:
    """Run until the stretch has had that many services, or steps, or something is needed.

    Unless `trace` is empty, all that happens is appended to it.
    """
    head, outside = path.head[0], len(plan.nodes) - 1
    while True:
        while head.pending:
            head.pending -= 1
            head.station = path.pending[head.pending]
            if not _start(plan, path, trace, head.station):
                return Status.STARVED if head.free else Status.CROWDED
        if head.services >= services or head.steps >= steps:
            return Status.DONE
        if len(trace) and head.traced + _longest_event(path) > len(trace):
            return Status.TRACE_FULL
        if next_time(path) == math.inf:
            return Status.HALTED
        place = unsigned(path.calendar[1].station)
        slot = path.stations[place].heap
        target = path.slots[slot].target
        if target > outside:
            head.station = place
            return Status.UNROUTED
        _finish(plan, path, place, slot)
        if path.present[target] < plan.nodes[target].capacity or target == place:
            _note(path, trace, Step.PASS, place, slot, target)
        elif place == outside:
            _note(path, trace, Step.LOSE, place, slot, target)
            path.stations[target].lost += 1
            target = place
        else:
            _note(path, trace, Step.HOLD, place, slot, target)
            _hold(path, place, slot, target)
            reschedule(plan, path, place)
            # A new deadlock runs through this station, so somebody must be waiting for it.
            suspect = path.stations[place].first_held and is_jammed(plan, path, place)
            if suspect and is_deadlocked(plan, path, place):
                head.station = place
                return Status.DEADLOCK
            continue
        starts_here, starts_there = _move(plan, path, place, slot, target)
        if (path.stations[place].first_held or len(plan.watchers)) and target != place:
            for changed in (_release(plan, path, trace, place), target):
                if not refresh_watchers(plan, path, changed):
                    return Status.INVALID
        if not (starts_here and _start(plan, path, trace, place)):
            reschedule(plan, path, place)
        if starts_there:
            _start(plan, path, trace, target)


@lean_helper
def _longest_event(path: Path) -> int:
    """The most entries that one event can add to a trace: a release and a start for each slot."""
    return 2 * len(path.slots)


@lean_helper
def _start(plan: Plan, path: Path, trace: Array, place: int) -> bool:
    """Begin a service with the next pair on the tape. With no pair or no slot, it is put off."""
    head, station, tapes = path.head[0], path.stations[place], path.tapes
    if station.read == station.written or not head.free:
        _put_off(path, place, unsigned(1))
        return False
    at = unsigned(station.read & (tapes.times.shape[1] - 1))
    time, link = tapes.times[place, at], tapes.links[place, at]
    slot = head.free
    server = path.slots[slot]
    head.free = server.left
    begun = head.now
    if plan.nodes[place].rate_stop:
        begun = station.work + station.rate * (head.now - station.since)
    server.finish, server.u = begun + time, tapes.u[place, at]
    server.station, server.target = place, plan.links[link].target
    server.left = server.right = 0
    if len(trace):
        entry = trace[head.traced]
        entry.time, entry.u, entry.draw = time, server.u, station.read
        _note(path, trace, Step.START, place, slot, link)
    station.read += 1
    station.worked -= head.now
    station.heap = merge(path.slots, station.heap, slot)
    reschedule(plan, path, place)
    return True


@lean_helper
def _put_off(path: Path, place: int, services: int) -> None:
    """List 0 or 1 services as pending."""
    path.pending[path.head[0].pending] = place
    path.head[0].pending += services


@lean_helper
def _finish(plan: Plan, path: Path, place: int, slot: int) -> None:
    """Move the clock to the end of the service in `slot`, the first in the calendar.

    The station is rescheduled later, once it is known whether another service begins there.
    """
    head, station = path.head[0], path.stations[place]
    head.now = next_time(path)
    head.steps += 1
    head.services += place != len(plan.nodes) - 1
    station.finished += 1
    station.worked += head.now
    station.heap = merge(path.slots, path.slots[slot].left, path.slots[slot].right)


@lean_helper
def _move(plan: Plan, path: Path, place: int, slot: int, target: int) -> tuple[int, int]:
    """Move a customer. Returns the services, 0 or 1, that can now begin at each of the stations."""
    head, present = path.head[0], path.present
    path.slots[slot].left, head.free = head.free, slot
    present[place] -= 1
    path.stations[place].stayed += head.now
    here = unsigned(present[place] >= plan.nodes[place].servers)
    present[target] += 1
    path.stations[target].stayed -= head.now
    return here, unsigned(present[target] <= plan.nodes[target].servers)


@lean_helper
def _hold(path: Path, place: int, slot: int, target: int) -> None:
    """Block a customer, behind those who already wait for `target`."""
    station, full = path.stations[place], path.stations[target]
    station.blocked += 1
    station.waited -= path.head[0].now
    path.slots[slot].left = 0
    if full.first_held:
        path.slots[full.last_held].left = slot
    else:
        full.first_held = slot
    full.last_held = slot


@lean_helper
def _release(plan: Plan, path: Path, trace: Array, place: int) -> int:
    """Hand a free place back along the blocked customers. Returns the station that keeps it."""
    while path.stations[place].first_held:
        slot = path.stations[place].first_held
        origin = path.slots[slot].station
        path.stations[place].first_held = path.slots[slot].left
        path.stations[origin].blocked -= 1
        path.stations[origin].waited += path.head[0].now
        _note(path, trace, Step.RELEASE, origin, slot, place)
        starts_there, starts_here = _move(plan, path, origin, slot, place)
        _put_off(path, origin, starts_there)
        _put_off(path, place, starts_here)
        place = origin
    return place


@lean_helper
def _note(path: Path, trace: Array, kind: Step, place: int, slot: int, to: int) -> None:
    if len(trace):
        head = path.head[0]
        entry = trace[head.traced]
        entry.clock, entry.cost = head.now, head.cost
        entry.kind, entry.station, entry.slot, entry.to = kind.value, place, slot, to
        head.traced += 1
