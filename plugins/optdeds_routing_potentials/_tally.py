"""Reads a trace into pieces, each with its totals, its drifts and the scores of its recent past."""

from typing import Any

import numpy as np

from optdeds.plugin import Array, Floats
from optdeds.plugin.kernels import lean_helper, lean_kernel
from optdeds.plugin.network import Plan, Step
from optdeds_routing_potentials._layout import (
    BLOCKS,
    COST,
    FINISHED,
    LOST,
    QUEUED,
    REFUSED,
    SERVED,
    STAYED,
    STEPS,
    TIME,
    WAITED,
    WORKED,
    Ledger,
    Moments,
    Pieces,
    Scratch,
)


@lean_kernel
def tally(
    plan: Plan,
    moments: Moments,
    trace: Array,
    now: float,
    block: int,
    ledger: Ledger,
    scratch: Scratch,
    pieces: Pieces,
) -> int:
    """Fill `pieces`, which start at 0, from a trace that begins at `now`. Returns their number."""
    (y, jumps), outside = scratch, len(plan.nodes) - 1
    piece = at = 0
    if now == 0:
        _read_levels(plan, moments, ledger, y)
    while at < len(trace):
        totals, offers = pieces.totals[piece], pieces.offers[piece]
        for i in range(len(y)):
            pieces.levels[piece, i] = y[i]
        while at < len(trace):
            entry = trace[np.uint64(at)]
            if entry.kind == Step.START:
                _start(moments, ledger, entry, scratch)
            elif entry.kind == Step.RELEASE:
                ledger.places[entry.station].blocked -= 1
                ledger.places[entry.station].present -= 1
                ledger.places[entry.to].present += 1
            elif ledger.filled[0] < block:
                time, now = entry.clock - now, entry.clock
                if moments.poisson:
                    time /= 2
                    _let_time_pass(moments, ledger, time, entry.cost, y, totals)
                    _offer(plan, ledger, outside, 2 * time * moments.poisson, y, totals, offers)
                _let_time_pass(moments, ledger, time, entry.cost, y, totals)
                _leave(plan, moments, ledger, entry, y)
                if entry.station != outside or not moments.poisson:
                    _offer(plan, ledger, entry.station, 1.0, y, totals, offers)
                _arrive(plan, moments, ledger, entry, scratch)
                totals[-1, STEPS] += 1
                ledger.filled[0] += 1
            else:
                break
            at += 1
        _take_off_means(plan, offers, totals, jumps)
        _write_drifts(pieces.levels[piece], y, jumps, pieces.drifts[piece])
        _slide_window(ledger, block, pieces.traces[piece])
        piece += 1
    return piece


@lean_helper
def _read_levels(plan: Plan, moments: Moments, ledger: Ledger, y: Floats) -> None:
    """A service that is next, but has yet to start, counts as its mean."""
    for i in range(len(ledger.places)):
        place = ledger.places[i]
        taken = min(place.due, plan.nodes[i].servers)
        left = place.left + (taken - place.serving) * moments.means[i]
        y[2 * i + SERVED], y[2 * i + QUEUED] = left * moments.speeds[i], place.due - taken
    y[-1] = 1.0


@lean_helper
def _let_time_pass(
    moments: Moments, ledger: Ledger, time: float, cost: float, y: Floats, totals: Floats
) -> None:
    for i in range(len(ledger.places)):
        place = ledger.places[i]
        work = place.serving * time
        place.left -= work
        y[np.uint64(2 * i + SERVED)] -= work * moments.speeds[i]
        totals[i, STAYED] += place.present * time
        totals[i, WORKED] += work
        totals[i, WAITED] += place.blocked * time
    totals[-1, TIME] += time
    totals[-1, COST] += cost * time


@lean_helper
def _jump(scratch: Scratch, j: np.uint64, size: float) -> None:
    y, jumps = scratch
    for i in range(len(y)):
        jumps[j, i] += size * y[i]
    jumps[j, j] += size * size / 2
    y[j] += size


@lean_helper
def _start(moments: Moments, ledger: Ledger, entry: Any, scratch: Scratch) -> None:
    i, j = entry.station, np.uint64(2 * entry.station + SERVED)
    ledger.places[i].serving += 1
    ledger.places[i].left += entry.time
    _jump(scratch, j, (entry.time - moments.means[i]) * moments.speeds[i])
    scratch.jumps[j, j] -= moments.variations[i] / 2
    scratch.y[j] *= moments.speeds[i] > 0


@lean_helper
def _leave(plan: Plan, moments: Moments, ledger: Ledger, entry: Any, y: Floats) -> None:
    """The first who waits takes the server. Outside, someone always does."""
    i, place = entry.station, ledger.places[entry.station]
    place.serving -= 1
    if i == len(plan.nodes) - 1:
        y[np.uint64(2 * i + SERVED)] += moments.speeds[i] > 0
        return
    place.due -= 1
    place.blocked += entry.kind == Step.HOLD
    place.present -= entry.kind == Step.PASS
    follows = place.due >= plan.nodes[i].servers
    y[np.uint64(2 * i + SERVED)] += follows
    y[np.uint64(2 * i + QUEUED)] -= follows


@lean_helper
def _offer(
    plan: Plan, ledger: Ledger, origin: int, moves: float, y: Floats, totals: Floats, offers: Floats
) -> None:
    """Note what so many customers from a place would meet, at the end of each of its links."""
    node, outside = plan.nodes[origin], len(plan.nodes) - 1
    totals[origin, FINISHED] += moves
    for link in range(np.uint64(node.first_link), np.uint64(node.stop_link)):
        target = plan.links[link].target
        if target == outside:
            continue
        place, room = ledger.places[target], plan.nodes[target]
        if origin == outside and place.present >= room.capacity:
            offers[link, REFUSED, -1] += moves
            continue
        fate = np.uint64(place.due >= room.servers)
        for i in range(len(y)):
            offers[link, fate, i] += moves * y[i]
        offers[link, fate, np.uint64(2 * target) + fate] += moves / 2


@lean_helper
def _arrive(plan: Plan, moments: Moments, ledger: Ledger, entry: Any, scratch: Scratch) -> None:
    """Score the route that a customer took, and bring it there."""
    node, target = plan.nodes[entry.station], entry.to
    for link in range(np.uint64(node.first_link), np.uint64(node.stop_link)):
        taken = plan.links[link].target == target
        ledger.scores[0, link] += (taken - plan.chances[link]) * moments.surprises[link]
    if entry.kind != Step.LOSE and target != len(plan.nodes) - 1:
        place = ledger.places[target]
        _jump(scratch, np.uint64(2 * target + (place.due >= plan.nodes[target].servers)), 1.0)
        place.due += 1
        place.present += entry.kind == Step.PASS


@lean_helper
def _take_off_means(plan: Plan, offers: Floats, totals: Floats, jumps: Floats) -> None:
    for link in range(len(offers)):
        target, chance = plan.links[link].target, plan.chances[link]
        totals[-1, LOST] += chance * offers[link, REFUSED, -1]
        for fate in range(REFUSED if target != len(plan.nodes) - 1 else 0):
            for i in range(len(jumps)):
                jumps[np.uint64(2 * target + fate), i] -= chance * offers[link, fate, i]


@lean_helper
def _write_drifts(before: Floats, after: Floats, jumps: Floats, drifts: Floats) -> None:
    pair = 0
    for i in range(len(after) - 1):
        for j in range(i, len(after)):
            change = after[i] * after[j] - before[i] * before[j]
            drifts[pair] = change - jumps[i, j] - jumps[j, i]
            jumps[i, j] = jumps[j, i] = 0.0
            pair += 1


@lean_helper
def _slide_window(ledger: Ledger, block: int, traces: Floats) -> None:
    """Add up the scores in the window, and open a new block if this one is full."""
    scores, full = ledger.scores, ledger.filled[0] >= block
    for link in range(len(traces)):
        newer = 0.0
        for age in range(BLOCKS + 1):
            traces[link] += scores[age, link]
            if full:
                scores[age, link], newer = newer, scores[age, link]
    if full:
        ledger.filled[0] = 0
