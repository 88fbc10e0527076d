"""Deadlock: a set of stations whose servers are all blocked, each by a station of the set."""

from optdeds._models.network.layout import Path, Plan
from optdeds._simulation.jit import lean_helper
from optdeds._types import Array


@lean_helper
def is_jammed(plan: Plan, path: Path, place: int) -> bool:
    """Whether every server of a station is blocked."""
    return bool(path.stations[place].blocked == plan.nodes[place].servers)


@lean_helper
def waits_for(stations: Array, slots: Array, place: int, target: int) -> bool:
    """Whether a customer at `place` is blocked by `target`."""
    slot = stations[target].first_held
    while slot and slots[slot].station != place:
        slot = slots[slot].left
    return bool(slot)


@lean_helper
def is_deadlocked(plan: Plan, path: Path, start: int) -> bool:
    """Whether all that a jammed station waits for, directly or not, is jammed too."""
    # Nothing is pending when a customer is blocked, so that array is free for the search.
    reached, count, done = path.pending, 1, 0
    reached[0] = start
    stuck = True
    while stuck and done < count:
        place = reached[done]
        done += 1
        for link in range(plan.nodes[place].first_link, plan.nodes[place].stop_link):
            target = plan.links[link].target
            station = path.stations[target]
            if target == start or station.seen:
                continue
            if waits_for(path.stations, path.slots, place, target):
                stuck &= is_jammed(plan, path, target)
                station.seen, reached[count] = 1, target
                count += 1
    for entry in range(count):
        path.stations[reached[entry]].seen = 0
    return stuck
