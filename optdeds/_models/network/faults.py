"""Why a path cannot go on, in words for the user."""

import math

import numpy as np

from optdeds._errors import OptdedsError, ProblemError, Stopped
from optdeds._models.network.layout import ENDLESS, Path, Plan, Status
from optdeds._models.network.model import Network

_STATIONS_NAMED = 8
# After k steps, even a queue at load 1 is only a few times √k long.
_ALWAYS_BEARABLE, _ROOTS_BEARABLE = 10_000, 20


def fault(network: Network, path: Path, status: Status) -> OptdedsError:
    """The error for a status of HALTED, DEADLOCK or INVALID."""
    if status == Status.INVALID:
        return _invalid(network, path)
    if status == Status.DEADLOCK:
        return _deadlock(network, path)
    occupied = np.flatnonzero(path.present[:-1]).tolist()
    return Stopped(
        "deadlock",
        f"No service can ever end when {_describe(network, path, occupied)}: every rate in use "
        "is 0. Keep the rate above 0 at a station that holds customers.",
    )


def time_stands_still() -> Stopped:
    return Stopped(
        "unstable",
        "Customers go round and round while no time passes, so throughput is infinite. "
        "Give a station on their route a service time above 0.",
    )


def verify_queues(network: Network, plan: Plan, path: Path) -> None:
    """Raise if a queue of an open network is longer than chance can explain."""
    if network.arrivals is None or path.present[:-1].max() <= _ALWAYS_BEARABLE:
        return
    head, present, nodes = path.head[0], path.present[:-1], plan.nodes[:-1]
    waiting = np.where(nodes["capacity"] < ENDLESS, 0, present - nodes["servers"])
    if waiting.max() > _ALWAYS_BEARABLE + _ROOTS_BEARABLE * math.sqrt(head["age"] + head["steps"]):
        raise overflow(network, path, int(waiting.argmax()))


def overflow(network: Network, path: Path, place: int) -> Stopped:
    return Stopped(
        "unstable",
        f"Station {network.stations[place].name!r} holds {path.present[place]:,} customers, and "
        "the number keeps growing. Make it faster, add servers, send it fewer customers, or "
        "relieve a station that blocks it.",
    )


def _deadlock(network: Network, path: Path) -> Stopped:
    blockers = {}
    for target, slot in enumerate(path.stations["first_held"]):
        while slot:
            blockers[int(path.slots["station"][slot])] = target
            slot = path.slots["left"][slot]
    place, visited = int(path.head["station"][0]), dict[int, int]()
    while place not in visited:
        visited[place] = len(visited)
        place = blockers[place]
    cycle = list(visited)[visited[place] :]
    first = cycle.index(min(cycle))
    names = [network.stations[place].name for place in cycle[first:] + cycle[: first + 1]]
    remedy = "fewer customers" if network.arrivals is None else "no route back"
    return Stopped(
        "deadlock",
        f"Deadlock: {' -> '.join(names)}. Each of these stations is full, and its servers hold "
        f"customers who wait for a place at the next. Give one of them more capacity, or have "
        f"{remedy}.",
    )


def _invalid(network: Network, path: Path) -> ProblemError:
    start, value = int(path.head["formula"][0]), float(path.head["value"][0])
    formulas = [
        *((s.rate, [place], "0 or more") for place, s in enumerate(network.stations)),
        *((s.cost, [place], "a finite number") for place, s in enumerate(network.stations)),
        *((r.probability, [], "part of a row that adds up to 1") for w in network.rows for r in w),
    ]
    formula, own, expected = next((f, o, e) for f, o, e in formulas if f and f.start == start)
    return formula.invalid(value, _describe(network, path, list(formula.reads) or own), expected)


def _describe(network: Network, path: Path, places: list[int]) -> str:
    counts = [f"{network.stations[p].name}.n = {path.present[p]}" for p in places]
    more = ", ..." if len(counts) > _STATIONS_NAMED else ""
    return ", ".join(counts[:_STATIONS_NAMED]) + more or "the network runs"
