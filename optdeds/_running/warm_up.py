"""Finds how long new paths must run before they have forgotten their start.

A pilot runs all the paths, and doubles its length until no metric differs between the pilot's
second quarter and its second half by more than the spread between the paths explains. The whole
pilot is then discarded, which is at least four times the stretch where a trend was last seen.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from optdeds._contract.seeds import derive_seed
from optdeds._running.runner import Order, Runner
from optdeds._types import Floats

_SEGMENTS = 8
_SHORTEST_SEGMENT = 16


@dataclass(frozen=True)
class WarmUp:
    orders: Sequence[Order]
    """The same orders, on paths that are warm."""
    events: int
    """For each path."""
    settled: bool


def warm_up(runner: Runner, orders: Sequence[Order], given: int | None) -> WarmUp:
    """Warm the orders' paths alike: for the `given` events each, or for as long as they need."""
    if not orders or not orders[0].request.model.long_run or given == 0:
        return WarmUp(orders, 0, True)
    if given is not None:
        return WarmUp(_advance(runner, orders, 0, given)[0], given, True)
    run, span = orders[0].events, max(order.span for order in orders)
    # A long run can afford a warm-up of 1%, whatever the pilot would say.
    length = max(min(max(span // 2, run // (100 * _SEGMENTS)), run // _SEGMENTS), _SHORTEST_SEGMENT)
    segments: list[Floats] = []
    spent = 0
    while True:
        while len(segments) < _SEGMENTS:
            orders, values = _advance(runner, orders, spent, length)
            segments.append(values)
            spent += length
        settled = _has_settled(np.array(segments))
        if settled or spent >= run or runner.out_of_time:
            return WarmUp(orders, spent, settled)
        segments = [(a + b) / 2 for a, b in zip(segments[::2], segments[1::2], strict=True)]
        length *= 2


def _advance(
    runner: Runner, orders: Sequence[Order], spent: int, events: int
) -> tuple[list[Order], Floats]:
    """Run one segment. Returns the orders on its ends, and every metric: (paths, metrics)."""
    pilots = [replace(o, seed=derive_seed(o.seed, "pilot", spent), events=events) for o in orders]
    draws = runner.draw(pilots, partial=True)
    columns = [np.hstack([d.values, d.alternatives.reshape(len(d.values), -1)]) for d in draws]
    moved = [replace(order, states=d.states) for order, d in zip(orders, draws, strict=True)]
    return moved, np.hstack(columns)


def _has_settled(segments: Floats) -> bool:
    """Whether no metric still trends, in (segments, paths, metrics)."""
    half, paths = len(segments) // 2, segments.shape[1]
    early, late = segments[half // 2 : half].mean(axis=0), segments[half:].mean(axis=0)
    change = late - early
    error = change.std(axis=0, ddof=1) / np.sqrt(paths)
    # The more metrics there are, the further one of them strays by chance.
    allowed = np.sqrt(2 * np.log(segments.shape[2])) + 1.5
    return bool(
        (np.abs(change.mean(axis=0)) <= allowed * error + 1e-3 * np.abs(late).mean(0)).all()
    )
