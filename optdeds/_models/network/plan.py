"""A network's structure and parameters, packed for the kernels."""

import functools
from dataclasses import dataclass

import numpy as np

from optdeds._models.network.layout import ENDLESS, LINK, NODE, Plan
from optdeds._models.network.model import EXIT, Network
from optdeds._types import Array, Floats, Ints

_REMEMBERED = 64


@dataclass(frozen=True)
class _Structure:
    nodes: Array
    links: Array
    watchers: Array
    room: Ints
    """(2, M): the parameters for servers and capacity."""
    rows: Ints
    """For each link but the last, the place that it leaves."""


def pack_plan(network: Network, parameters: Floats, *, costed: bool) -> Plan:
    """The plan of one design. Unless it is `costed`, its costs are left out."""
    structure = _structure(network, costed)
    nodes, rows = structure.nodes.copy(), structure.rows
    servers, capacity = np.rint(np.minimum(parameters[structure.room], ENDLESS))
    nodes["servers"][:-1] = np.minimum(servers, capacity)
    nodes["capacity"][:-1] = capacity
    chances = np.maximum(parameters[structure.links["parameter"]], 0)
    chances[np.append(nodes["routes_by_state"][rows] != 0, True)] = 1  # These are never read.
    # Dividing by the row's total makes its last bound exactly 1, so no draw falls beyond it.
    running = np.concatenate(([0.0], np.cumsum(chances[:-1])))
    before, after = running[nodes["first_link"][rows]], running[nodes["stop_link"][rows]]
    bounds = np.append((running[1:] - before) / (after - before), 1.0)
    memo = np.full((len(nodes), nodes["remembered"].max(), 2), np.nan)
    links, watchers = structure.links, structure.watchers
    return Plan(nodes, links, chances, bounds, watchers, network.code, parameters.copy(), memo)


@functools.lru_cache(maxsize=32)
def _structure(network: Network, costed: bool) -> _Structure:
    outside = len(network.stations)
    nodes = np.zeros(outside + 1, NODE)
    nodes["servers"], nodes["capacity"] = 1, 2 * ENDLESS
    sizes = [len(row) for row in network.rows]
    nodes["stop_link"] = np.cumsum(sizes)
    nodes["first_link"] = nodes["stop_link"] - sizes
    nodes["routes_by_state"] = [any(r.probability.reads for r in row) for row in network.rows]
    links = [
        (
            outside if route.target == EXIT else route.target,
            route.probability.start,
            route.probability.stop,
            next(iter(route.probability.parameters), 0),
        )
        for row in network.rows
        for route in row
    ]
    watchers: list[set[int]] = [set() for _ in nodes]
    for place, station in enumerate(network.stations):
        rate = station.rate if station.follows_state else None
        reads: set[int] = set()
        for name, formula in (("rate", rate), ("cost", station.cost if costed else None)):
            if formula is not None:
                nodes[f"{name}_start"][place] = formula.start
                nodes[f"{name}_stop"][place] = formula.stop
                reads.update((place, *formula.reads))
        nodes["remembered"][place] = _REMEMBERED if len(reads) == 1 else 0
        for read in reads:
            watchers[read].add(place)
    watched = list(map(len, watchers))
    nodes["stop_watcher"] = np.cumsum(watched)
    nodes["first_watcher"] = nodes["stop_watcher"] - watched
    return _Structure(
        nodes=nodes,
        links=np.array([*links, (outside + 1, 0, 0, 0)], LINK),
        watchers=np.array([place for each in watchers for place in sorted(each)], np.uint32),
        room=np.array([(s.servers, s.capacity) for s in network.stations]).T,
        rows=np.repeat(np.arange(outside + 1), sizes),
    )
