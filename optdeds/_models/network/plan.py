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
    sources: Ints
    """For each link, the parameter that is its probability."""
    unread: Ints
    """The links whose probability follows the state, and the last."""
    rows: Ints
    """(2, links): where each link's row starts and stops. The last is a row by itself."""
    memo: Floats


def pack_plan(network: Network, parameters: Floats, *, costed: bool) -> Plan:
    """The plan of one design. Unless it is `costed`, its costs are left out."""
    structure = _structure(network, costed)
    nodes = structure.nodes.copy()
    room = np.rint(np.minimum(parameters[structure.room], ENDLESS))
    nodes["servers"][:-1], nodes["capacity"][:-1] = np.minimum(room[0], room[1]), room[1]
    chances = np.maximum(parameters[structure.sources], 0.0)
    chances[structure.unread] = 1.0
    # Dividing by the row's total makes its last bound exactly 1, so no draw falls beyond it.
    running = np.zeros(len(chances) + 1)
    np.add.accumulate(chances, out=running[1:])
    ends = running[structure.rows]
    bounds = (running[1:] - ends[0]) / (ends[1] - ends[0])
    links, watchers, memo = structure.links, structure.watchers, structure.memo.copy()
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
    packed, lengths = np.array([*links, (outside + 1, 0, 0, 0)], LINK), [*sizes, 1]
    stops = np.cumsum(lengths)
    return _Structure(
        nodes=nodes,
        links=packed,
        watchers=np.array([place for each in watchers for place in sorted(each)], np.uint32),
        room=np.array([(s.servers, s.capacity) for s in network.stations]).T,
        sources=packed["parameter"].astype(np.int64),
        unread=np.flatnonzero(np.repeat([*nodes["routes_by_state"], 1], lengths)),
        rows=np.repeat([stops - lengths, stops], lengths, axis=1),
        memo=np.full((len(nodes), nodes["remembered"].max(), 2), np.nan),
    )
