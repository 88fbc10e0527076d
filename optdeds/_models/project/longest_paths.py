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
_MOST_NUMBERS = 1_000_000


@inline
def lanes_for(graph: Graph, replications: int) -> int:
    """Few enough to fit the cache, but enough to pay for the visit to each node and tape."""
    nodes = len(graph.law)
    least = 64 if graph.draws == 1 and 64 * nodes <= _MOST_NUMBERS else 32
    return min(replications, max(least, min(_CACHED_NUMBERS // nodes // 32 * 32, 256)))


@inline
def _latest(graph: Graph, node: int, ends: Floats, lanes: int, start: Floats) -> None:
    """When the last of a node's predecessors ends."""
    for lane in range(lanes):
        start[lane] = 0.0
    for link in range(graph.first_link[node], graph.first_link[node + 1]):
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


@kernel
def _over_lanes(by_lane: Floats) -> Floats:
    sums = np.zeros(len(by_lane))
    for row in range(len(by_lane)):
        for lane in range(by_lane.shape[1]):
            sums[row] += by_lane[row, lane]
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
def _sweep(graph: Graph, coefficients: Floats, ends: Floats, lanes: int, adjoint: Floats) -> None:
    """Hand each node's weight back to the first predecessor that held it up.

    Afterwards `adjoint`, (nodes, lanes), is the derivative of `coefficients @ totals` by each
    node's duration.
    """
    for node in range(len(graph.law)):
        weight = node_weight(graph, node, coefficients)
        for lane in range(lanes):
            adjoint[node, lane] = weight
    start, rest = np.empty(lanes), np.empty(lanes)
    for node in range(len(graph.law) - 1, -1, -1):
        first, stop = graph.first_link[node], graph.first_link[node + 1]
        weighted = False
        for lane in range(lanes):
            rest[lane] = adjoint[np.uint64(node), lane]
            weighted |= rest[lane] != 0
        if first == stop or not weighted:
            continue
        if stop - first > 1:
            _latest(graph, node, ends, lanes, start)
        for link in range(first, stop - 1):
            before = np.uint64(graph.links[link])
            for lane in range(lanes):
                share = rest[lane] * (ends[before, lane] >= start[lane])
                adjoint[before, lane] += share
                rest[lane] -= share
        before = np.uint64(graph.links[stop - 1])
        for lane in range(lanes):
            adjoint[before, lane] += rest[lane]


@kernel
def _add_slopes(
    graph: Graph, tapes: Floats, adjoint: Floats, lanes: int, by_shift: Floats, by_scale: Floats
) -> None:
    """Weigh the derivatives of each duration into (laws, lanes) arrays."""
    draws = np.uint64(graph.draws)
    for node in range(len(graph.law)):
        law, draw = graph.law[node], np.uint64(graph.draw[node])
        if law != NONE:
            for lane in range(lanes):
                weight = adjoint[node, lane]
                by_shift[law, lane] += weight
                by_scale[law, lane] += weight * tapes[law, np.uint64(lane) * draws + draw]


@kernel
def _add_bends(
    graph: Graph,
    laws: Laws,
    seed: int,
    first: int,
    lanes: int,
    bent: Ints,
    tapes: Floats,
    adjoint: Floats,
    gradient: Floats,
) -> None:
    """Weigh the derivatives by shapes and discrete values into `gradient`."""
    weights = np.zeros(tapes.shape)
    for node in range(len(graph.law)):
        law = graph.law[node]
        if law != NONE and bent[law]:
            for lane in range(lanes):
                weights[law, lane * graph.draws + graph.draw[node]] = adjoint[node, lane]
    for law in range(len(bent)):
        if bent[law]:
            key = stream_key(seed, law)
            pull_bends(laws, law, key, first * graph.draws, weights[law], tapes[law], gradient)


@kernel
def differentiate_graph(
    graph: Graph, laws: Laws, seed: int, replications: int, coefficients: Floats, moving: Ints
) -> tuple[Floats, Floats]:
    """The totals, and the gradient of each row of `coefficients @ totals`, (rows, parameters)."""
    width, (rows, count) = lanes_for(graph, replications), coefficients.shape
    tapes = np.empty((len(laws.layout), width * graph.draws))
    ends, totals = np.empty((len(graph.law), width)), np.zeros((count, width))
    adjoint, gradient = np.empty(ends.shape), np.zeros((rows, len(moving)))
    slopes = np.zeros((2 * rows, len(tapes), width))
    bent, any_bent = np.zeros(len(tapes), dtype=np.int64), False
    for law in range(len(tapes)):
        bent[law] = bends(laws, law, moving)
        any_bent |= bent[law] != 0
    for first in range(0, replications, width):
        lanes = min(width, replications - first)
        run_lanes(graph, laws, seed, first, lanes, tapes, ends)
        _add_totals(graph, ends, lanes, totals)
        for row in range(rows):
            _sweep(graph, coefficients[row], ends, lanes, adjoint)
            _add_slopes(graph, tapes, adjoint, lanes, slopes[2 * row], slopes[2 * row + 1])
            if any_bent:
                _add_bends(graph, laws, seed, first, lanes, bent, tapes, adjoint, gradient[row])
    for row in range(rows):
        by_shift, by_scale = _over_lanes(slopes[2 * row]), _over_lanes(slopes[2 * row + 1])
        for law in range(len(tapes)):
            shift, scale = shift_and_scale(laws, law)
            gradient[row, shift] += by_shift[law]
            gradient[row, scale] += by_scale[law]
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
