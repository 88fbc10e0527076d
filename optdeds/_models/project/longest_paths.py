"""Longest paths through a graph, for many replications side by side in vector lanes.

Replication `r` takes draws `r * graph.draws`, ... from the stream of each distribution, so no
result depends on the number of lanes.
"""

import numpy as np

from optdeds._models.project.graph import NONE, Graph
from optdeds._simulation.jit import inline, kernel
from optdeds._simulation.streams import stream_key
from optdeds._simulation.tapes import Laws, bends, fill_standard, pull_bends, shift_and_scale
from optdeds._types import Floats, Ints

TIE = 1e-10
"""Times this close, relative to their size, are tied: 0.1 + 0.2 ties with 0.3."""

_CACHED_NUMBERS = 32_768
_MOST_NUMBERS = 131_072


@inline
def lanes_for(graph: Graph, replications: int) -> int:
    """Few enough to fit the cache, but enough to pay for the visit to each node and tape."""
    nodes = len(graph.law)
    least = 64 if graph.draws == 1 and 64 * nodes <= _MOST_NUMBERS else 32
    return min(replications, max(least, min(_CACHED_NUMBERS // nodes // 32 * 32, 256)))


@inline
def _latest(graph: Graph, node: int, ends: Floats, lanes: int, start: Floats) -> None:
    """When the last of a node's predecessors ends."""
    first, last = graph.first_link[node], graph.first_link[node + 1] - 1
    if last < first:
        for lane in range(lanes):
            start[lane] = 0.0
        return
    one, other = np.uint64(graph.links[first]), np.uint64(graph.links[last])
    for lane in range(lanes):
        start[lane] = max(ends[one, lane], ends[other, lane])
    for link in range(first + 1, last):
        before = np.uint64(graph.links[link])
        for lane in range(lanes):
            start[lane] = max(start[lane], ends[before, lane])


@kernel
def run_lanes(
    graph: Graph, laws: Laws, seed: int, first: int, lanes: int, tapes: Floats, ends: Floats
) -> None:
    """Simulate replications `first`, ..., `first + lanes - 1`: end = duration + max(ends before).

    Fills `tapes`, (laws, lanes * draws), with standard draws, and `ends`, (nodes, lanes).
    """
    draws = np.uint64(graph.draws)
    for law in range(len(tapes)):
        tape = tapes[law, : lanes * graph.draws]
        fill_standard(laws, law, stream_key(seed, law), first * graph.draws, tape)
    start = np.empty(lanes)
    for node in range(len(graph.law)):
        _latest(graph, node, ends, lanes, start)
        law, draw = graph.law[node], np.uint64(graph.draw[node])
        if law == NONE:
            for lane in range(lanes):
                ends[node, lane] = start[lane]
            continue
        by_shift, by_scale = shift_and_scale(laws, law)
        shift, scale = laws.parameters[by_shift], laws.parameters[by_scale]
        for lane in range(lanes):
            x = tapes[law, np.uint64(lane) * draws + draw]
            ends[node, lane] = start[lane] + (shift + scale * x)


@kernel
def _add_totals(graph: Graph, ends: Floats, lanes: int, totals: Floats) -> None:
    for node in range(len(graph.law)):
        plus, minus = graph.plus[node], graph.minus[node]
        if plus != NONE:
            for lane in range(lanes):
                totals[plus, lane] += ends[node, lane]
        if minus != NONE:
            for lane in range(lanes):
                totals[minus, lane] -= ends[node, lane]


@inline
def _sum(terms: Floats, count: int) -> float:
    """In four strands, so that no addition waits for the one before."""
    a = b = c = d = 0.0
    for quarter in range(count >> 2):
        a, b = a + terms[4 * quarter], b + terms[4 * quarter + 1]
        c, d = c + terms[4 * quarter + 2], d + terms[4 * quarter + 3]
    for place in range(count & ~3, count):
        a += terms[place]
    return (a + b) + (c + d)


@kernel
def _over_lanes(by_lane: Floats) -> Floats:
    sums = np.zeros(len(by_lane))
    for row in range(len(by_lane)):
        sums[row] = _sum(by_lane[row], by_lane.shape[1])
    return sums


@kernel
def simulate_graph(graph: Graph, laws: Laws, seed: int, replications: int, count: int) -> Floats:
    """The `count` totals, summed over the replications."""
    width = lanes_for(graph, replications)
    tapes = np.empty((len(laws.layout), width * graph.draws))
    ends, totals = np.empty((len(graph.law), width)), np.zeros((count, width))
    for first in range(0, replications, width):
        lanes = min(width, replications - first)
        run_lanes(graph, laws, seed, first, lanes, tapes, ends)
        _add_totals(graph, ends, lanes, totals)
    return _over_lanes(totals)


@inline
def node_weight(graph: Graph, node: int, coefficients: Floats) -> float:
    """The weight of a node's time in `coefficients @ totals`."""
    plus, minus = graph.plus[node], graph.minus[node]
    return (coefficients[plus] if plus != NONE else 0.0) - (
        coefficients[minus] if minus != NONE else 0.0
    )


@kernel
def _sweep(graph: Graph, coefficients: Floats, ends: Floats, lanes: int, adjoint: Floats) -> Ints:
    """Hand each node's weight back to the first predecessor that held it up.

    Returns the nodes that got any. For those `adjoint`, (nodes, lanes), is then
    the derivative of `coefficients @ totals` by the duration. Others are never visited.
    """
    nodes = len(graph.law)
    reached, weighted, count = np.zeros(nodes, dtype=np.bool_), np.empty(nodes, dtype=np.int64), 0
    start, rest = np.empty(lanes), np.empty(lanes)
    for node in range(nodes - 1, -1, -1):
        own, row, any_weight = node_weight(graph, node, coefficients), np.uint64(node), False
        if own == 0 and not reached[row]:
            continue
        for lane in range(lanes):
            rest[lane] = own + adjoint[row, lane] if reached[row] else own
        for lane in range(lanes):
            adjoint[row, lane] = rest[lane]
            any_weight |= rest[lane] != 0
        if not any_weight:
            continue
        weighted[count] = node
        count += 1
        first, stop = graph.first_link[node], graph.first_link[node + 1]
        if stop - first > 1:
            _latest(graph, node, ends, lanes, start)
        for link in range(first, stop):
            before = np.uint64(graph.links[link])
            if not reached[before]:
                reached[before] = True
                for lane in range(lanes):
                    adjoint[before, lane] = 0.0
            if link == stop - 1:
                for lane in range(lanes):
                    adjoint[before, lane] += rest[lane]
                break
            for lane in range(lanes):
                share = rest[lane] * (ends[before, lane] >= start[lane])
                adjoint[before, lane] += share
                rest[lane] -= share
    return weighted[:count]


@kernel
def _add_slopes(
    graph: Graph,
    laws: Laws,
    nodes: Ints,
    moving: Ints,
    tapes: Floats,
    adjoint: Floats,
    lanes: int,
    gradient: Floats,
) -> None:
    """Weigh the derivatives of the nodes' durations by shift and scale into `gradient`."""
    draws, weighted = np.uint64(graph.draws), np.empty(lanes)
    for node in nodes:
        law, draw = graph.law[node], np.uint64(graph.draw[node])
        if law != NONE:
            row = np.uint64(node)
            for lane in range(lanes):
                weighted[lane] = adjoint[row, lane] * tapes[law, np.uint64(lane) * draws + draw]
            shift, scale = shift_and_scale(laws, law)
            gradient[shift] += _sum(adjoint[row], lanes) if moving[shift] else 0.0
            gradient[scale] += _sum(weighted, lanes)


@kernel
def _add_bends(
    graph: Graph,
    laws: Laws,
    seed: int,
    first: int,
    lanes: int,
    nodes: Ints,
    moving: Ints,
    tapes: Floats,
    adjoint: Floats,
    gradient: Floats,
) -> None:
    """Weigh the derivatives by shapes and discrete values into `gradient`."""
    slot_of, slots = np.zeros(len(tapes), dtype=np.int64), 0
    weights = np.zeros((1 + min(len(nodes), len(tapes)), lanes * graph.draws))
    for node in nodes:
        law = graph.law[node]
        if law != NONE:
            if slot_of[law] == 0:
                slot_of[law] = slots = slots + 1
            for lane in range(lanes):
                weights[slot_of[law], lane * graph.draws + graph.draw[node]] = adjoint[node, lane]
    for law in range(len(tapes)):
        if slot_of[law] and bends(laws, law, moving):
            key, own = stream_key(seed, law), weights[slot_of[law]]
            pull_bends(laws, law, key, first * graph.draws, own, tapes[law], gradient)


@kernel
def differentiate_graph(
    graph: Graph, laws: Laws, seed: int, replications: int, coefficients: Floats, moving: Ints
) -> tuple[Floats, Floats]:
    """The totals, and the gradient of each row of `coefficients @ totals`, (rows, parameters)."""
    width, (rows, count) = lanes_for(graph, replications), coefficients.shape
    tapes = np.empty((len(laws.layout), width * graph.draws))
    ends, totals = np.empty((len(graph.law), width)), np.zeros((count, width))
    adjoint, gradient = np.empty(ends.shape), np.zeros((rows, len(moving)))
    bent = False
    for law in range(len(tapes)):
        bent |= bends(laws, law, moving)
    for first in range(0, replications, width):
        lanes = min(width, replications - first)
        run_lanes(graph, laws, seed, first, lanes, tapes, ends)
        _add_totals(graph, ends, lanes, totals)
        for row in range(rows):
            nodes, own = _sweep(graph, coefficients[row], ends, lanes, adjoint), gradient[row]
            _add_slopes(graph, laws, nodes, moving, tapes, adjoint, lanes, own)
            if bent:
                _add_bends(graph, laws, seed, first, lanes, nodes, moving, tapes, adjoint, own)
    return _over_lanes(totals), gradient


@kernel
def count_critical(graph: Graph, laws: Laws, seed: int, replications: int) -> tuple[Floats, Floats]:
    """For a project: the sum of makespans, and how often each node was on any longest path."""
    width, nodes = lanes_for(graph, replications), len(graph.law)
    tapes, ends = np.empty((len(laws.layout), width)), np.empty((nodes, width))
    critical, counts = np.zeros((nodes, width), dtype=np.bool_), np.zeros(nodes)
    start, totals = np.empty(width), np.zeros((1, width))
    for first in range(0, replications, width):
        lanes = min(width, replications - first)
        run_lanes(graph, laws, seed, first, lanes, tapes, ends)
        _add_totals(graph, ends, lanes, totals)
        for lane in range(lanes):
            critical[nodes - 1, lane] = True
        for node in range(nodes - 1, -1, -1):
            count = 0
            for lane in range(lanes):
                count += critical[np.uint64(node), lane]
            if count == 0:
                continue
            counts[node] += count
            _latest(graph, node, ends, lanes, start)
            for link in range(graph.first_link[node], graph.first_link[node + 1]):
                before = np.uint64(graph.links[link])
                for lane in range(lanes):
                    tied = ends[before, lane] >= start[lane] * (1 - TIE)
                    critical[before, lane] |= critical[np.uint64(node), lane] & tied
            for lane in range(lanes):
                critical[node, lane] = False
    return _over_lanes(totals), counts
