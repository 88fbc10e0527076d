"""One-sided derivatives of longest paths.

Along a direction, the right derivative of a node's end is that of its duration, plus the largest
among the predecessors that tie for last. The left derivative takes the smallest.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optdeds.plugin import Array, Floats, Ints, Request
from optdeds.plugin.kernels import Laws, kernel, stream_key
from optdeds.plugin.recursions import (
    NONE,
    TIE,
    Graph,
    bend,
    node_weight,
    run_lanes,
    shift_and_scale,
)

_LANES = 16


class _Moves(NamedTuple):
    """How the parameters move along each direction, sparse."""

    first: Ints
    """(directions + 1,): where each direction's entries begin."""
    parameters: Ints
    slopes: Floats


class _Critical(NamedTuple):
    """The part of one replication's graph that lies on a longest path to a node with weight."""

    nodes: Ints
    """Latest first."""
    tied: Array
    """(links,): whether the predecessor ties for last."""
    parameters: Ints
    """(nodes, 3): those that the duration of each depends on."""
    slopes: Floats


def sides_along(request: Request) -> Callable[[Graph, Laws, int, int, Floats], Floats]:
    """The `sides` of `pathwise_sampler`, for the request's directions."""
    parameters, directions, slopes = request.directions.entries
    order = np.argsort(directions, kind="stable")
    first = np.searchsorted(directions[order], np.arange(len(request.directions) + 1))
    moves = _Moves(first, parameters[order], slopes[order])

    def sides(graph: Graph, laws: Laws, seed: int, count: int, coefficients: Floats) -> Floats:
        return _sides(graph, laws, seed, count, coefficients, moves).transpose(1, 2, 0)

    return sides


@kernel
def _trace(graph: Graph, ends: Floats, lane: int, weights: Floats, critical: _Critical) -> int:
    """Find the critical nodes and links, and return the number of those nodes."""
    reached, count = np.zeros(len(graph.law), dtype=np.bool_), 0
    for node in range(len(graph.law) - 1, -1, -1):
        for row in range(weights.shape[1]):
            reached[node] |= weights[node, row] != 0
        if not reached[node]:
            continue
        critical.nodes[count] = node
        count += 1
        start = 0.0
        for link in range(graph.first_link[node], graph.first_link[node + 1]):
            start = max(start, ends[graph.links[link], lane])
        for link in range(graph.first_link[node], graph.first_link[node + 1]):
            critical.tied[link] = ends[graph.links[link], lane] >= start * (1 - TIE)
            reached[graph.links[link]] |= critical.tied[link]
    return count


@kernel
def _differentiate_durations(
    graph: Graph,
    laws: Laws,
    seed: int,
    replication: int,
    tapes: Floats,
    count: int,
    critical: _Critical,
    last_used: Ints,
) -> None:
    """Fill in the slopes, and stamp the parameters that they are by with the replication."""
    parameters, slopes = critical.parameters, critical.slopes
    for node in critical.nodes[:count]:
        law, draw = graph.law[node], graph.draw[node]
        if law == NONE:
            continue
        x, k = (
            tapes[law, replication % _LANES * graph.draws + draw],
            replication * graph.draws + draw,
        )
        parameters[node, 0], parameters[node, 1] = shift_and_scale(laws, law)
        slopes[node, 0], slopes[node, 1] = 1.0, x
        parameters[node, 2], slopes[node, 2] = bend(laws, law, stream_key(seed, law), k, x)
        for term in range(3):
            last_used[parameters[node, term]] = replication


@kernel
def _push_sides(
    graph: Graph,
    count: int,
    critical: _Critical,
    move: Floats,
    weights: Floats,
    tangents: Floats,
    sums: Floats,
) -> None:
    """Carry both derivatives along one direction forward, and weigh them into (2, rows) sums."""
    for place in range(count - 1, -1, -1):
        node = critical.nodes[place]
        left, right = np.inf, -np.inf
        for link in range(graph.first_link[node], graph.first_link[node + 1]):
            if critical.tied[link]:
                left = min(left, tangents[graph.links[link], 0])
                right = max(right, tangents[graph.links[link], 1])
        if left > right:  # It has no predecessor.
            left = right = 0.0
        own = 0.0
        for term in range(3):
            own += critical.slopes[node, term] * move[critical.parameters[node, term]]
        tangents[node, 0], tangents[node, 1] = left + own, right + own
        for row in range(weights.shape[1]):
            sums[0, row] += weights[node, row] * (left + own)
            sums[1, row] += weights[node, row] * (right + own)


@kernel
def _sides(
    graph: Graph, laws: Laws, seed: int, replications: int, coefficients: Floats, moves: _Moves
) -> Floats:
    nodes, rows, directions = len(graph.law), len(coefficients), len(moves.first) - 1
    weights = np.empty((nodes, rows))
    for node in range(nodes):
        for row in range(rows):
            weights[node, row] = node_weight(graph, node, coefficients[row])
    critical = _Critical(
        np.empty(nodes, dtype=np.int64),
        np.empty(len(graph.links), dtype=np.bool_),
        np.zeros((nodes, 3), dtype=np.int64),
        np.zeros((nodes, 3)),
    )
    tapes, ends = np.empty((len(laws.layout), _LANES * graph.draws)), np.empty((nodes, _LANES))
    move, last_used = np.zeros(len(laws.parameters)), np.zeros(len(laws.parameters), dtype=np.int64)
    tangents, sums = np.empty((nodes, 2)), np.zeros((directions, 2, rows))
    for replication in range(replications):
        if replication % _LANES == 0:
            lanes = min(_LANES, replications - replication)
            run_lanes(graph, laws, seed, replication, lanes, tapes, ends)
        count = _trace(graph, ends, replication % _LANES, weights, critical)
        _differentiate_durations(graph, laws, seed, replication, tapes, count, critical, last_used)
        for direction in range(directions):
            entries, matters = range(moves.first[direction], moves.first[direction + 1]), False
            for entry in entries:
                move[moves.parameters[entry]] = moves.slopes[entry]
                matters |= last_used[moves.parameters[entry]] == replication
            if matters:
                _push_sides(graph, count, critical, move, weights, tangents, sums[direction])
            for entry in entries:
                move[moves.parameters[entry]] = 0.0
    return sums
