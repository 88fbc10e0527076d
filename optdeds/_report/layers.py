"""Arranges a directed graph in layers, after Sugiyama, Tagawa and Toda, "Methods for Visual
Understanding of Hierarchical System Structures"."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

Link = tuple[int, int]

_SWEEPS = 6


@dataclass(frozen=True)
class Layers:
    rows: list[list[int]]
    """The nodes of each layer, in order. Those past the graph's own are bends in long links."""
    routes: list[list[int]]
    """For each link, its nodes from the earlier layer to the later, whichever way it points."""


def arrange(count: int, links: Sequence[Link]) -> Layers:
    """Lay out `count` nodes. No link may lead from a node to itself."""
    depth = _depths(count, links)
    routes = []
    for link in links:
        first, last = sorted(link, key=depth.__getitem__)
        between = range(depth[first] + 1, depth[last])
        routes.append([first, *range(len(depth), len(depth) + len(between)), last])
        depth += between
    rows = [[n for n, d in enumerate(depth) if d == layer] for layer in range(max(depth) + 1)]
    steps = [step for route in routes for step in itertools.pairwise(route)]
    return Layers(_untangled(rows, steps), routes)


def _flow_order(count: int, links: Sequence[Link]) -> list[int]:
    """The nodes in an order that only the links which close a cycle run against."""
    following: list[list[int]] = [[] for _ in range(count)]
    for source, target in links:
        following[source].append(target)
    seen: set[int] = set()
    finished: list[int] = []

    def visit(node: int) -> None:
        if node not in seen:
            seen.add(node)
            for target in following[node]:
                visit(target)
            finished.append(node)

    for node in range(count):
        visit(node)
    return finished[::-1]


def _depths(count: int, links: Sequence[Link]) -> list[int]:
    """The longest path to each node, with the links that close a cycle turned round."""
    place = {node: place for place, node in enumerate(_flow_order(count, links))}
    forward = (sorted(link, key=place.__getitem__) for link in links)
    depth = [0] * count
    for first, last in sorted(forward, key=lambda link: place[link[0]]):
        depth[last] = max(depth[last], depth[first] + 1)
    return depth


def _untangled(rows: list[list[int]], steps: Sequence[Link]) -> list[list[int]]:
    """Sort each layer by its neighbours' mean place, down and up; keep the fewest crossings."""
    tries = [rows]
    for sweep in range(_SWEEPS):
        down = sweep % 2 == 0
        pulls = steps if down else [(last, first) for first, last in steps]
        rows, place = [list(row) for row in rows], _places(rows)
        for row in rows if down else rows[::-1]:
            pull = {n: fmean([place[a] for a, b in pulls if b == n] or [place[n]]) for n in row}
            row.sort(key=pull.__getitem__)
            place |= _places([row])
        tries.append(rows)
    return min(tries, key=lambda tried: _crossings(tried, steps))


def _places(rows: Sequence[Sequence[int]]) -> dict[int, float]:
    return {node: place - len(row) / 2 for row in rows for place, node in enumerate(row)}


def _crossings(rows: Sequence[Sequence[int]], steps: Sequence[Link]) -> int:
    place = _places(rows)
    leaving = ([step for step in steps if step[0] in row] for row in map(set, rows))
    return sum(
        (place[a] - place[c]) * (place[b] - place[d]) < 0
        for some in leaving
        for (a, b), (c, d) in itertools.combinations(some, 2)
    )
