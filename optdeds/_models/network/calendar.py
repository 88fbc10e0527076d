"""Which service ends next: a skew heap within each station, and a tournament between stations."""

import math
from typing import Any

import numpy as np
from numba.extending import intrinsic

from optdeds._models.network.layout import Path, Plan
from optdeds._simulation.jit import lean_helper
from optdeds._types import Array


@lean_helper
def merge(slots: Array, a: int, b: int) -> int:
    """The root of the union of two heaps. At a single server, one of them is always empty."""
    return a | b if a == 0 or b == 0 else _meld(slots, a, b)


@lean_helper
def _meld(slots: Array, a: int, b: int) -> int:
    """Sleator and Tarjan's top-down meld, which takes amortized logarithmic time."""
    if slots[b].finish < slots[a].finish:
        a, b = b, a
    root = parent = a
    while b != 0:
        a = slots[parent].right
        slots[parent].right = slots[parent].left
        if a == 0 or slots[b].finish < slots[a].finish:
            a, b = b, a
        slots[parent].left = a
        parent = a
    return root


@lean_helper
def next_time(path: Path) -> float:
    """When the next service ends, or the next customer arrives."""
    return float(np.int64(path.calendar[1].time).view(np.float64))


@lean_helper
def reschedule(plan: Plan, path: Path, place: int) -> None:
    """Enter a station's next end of service. The empty slot 0 finishes at infinity."""
    station = path.stations[place]
    time = path.slots[station.heap].finish
    if plan.nodes[place].rate_stop:
        left = max(time - station.work, 0.0)
        time = station.since + left / station.rate if station.rate > 0 else math.inf
        time = max(time, path.head[0].now)
    _replay_matches(path.calendar, place, time)


@intrinsic  # type: ignore[untyped-decorator]
def _either(typing: Any, toss: Any, heads: Any, tails: Any) -> Any:
    """`heads if toss else tails`, marked so that the compiler does not make a branch of it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        choice = builder.select(*arguments)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return heads(toss, heads, tails), generate


@lean_helper
def _replay_matches(calendar: Array, place: int, time: float) -> None:
    # Times are never negative, so they sort as their bits do, and integers need no branch.
    best, winner = np.float64(time).view(np.int64), np.uint64(place)
    one = np.uint64(1)
    match = np.uint64(len(calendar) >> 1) + winner
    while match > one:
        calendar[match].time, calendar[match].station = best, winner
        rival = calendar[match ^ one].time
        beaten = rival < best + np.int64(match & one)  # A tie goes to the station listed first.
        best, winner = min(best, rival), _either(beaten, calendar[match ^ one].station, winner)
        match >>= one
    calendar[1].time, calendar[1].station = best, winner
