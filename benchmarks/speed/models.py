"""The problems that are timed, at any size."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import optdeds

ROOT = Path(__file__).parents[2]
Source = dict[str, Any]


def example(name: str, **settings: Any) -> optdeds.Problem:
    return optdeds.load(ROOT / "problems" / f"{name}.toml", set=settings)


@dataclass(frozen=True)
class Shop:
    """routing3 or routing3_blocking, in the terms that the peers need."""

    name: str
    means: tuple[float, float, float]
    capacity: int | None
    """With a capacity, service times are uniform from 0. Without, they are exponential."""
    p: tuple[float, ...] = (0.5, 0.3, 0.6)
    customers_each: int = 3

    @property
    def routing(self) -> list[list[float]]:
        a, b, c = map(float, self.p)
        return [[0.0, a, 1 - a], [b, 0.0, 1 - b], [c, 1 - c, 0.0]]

    def horizon(self, events: int) -> float:
        """A time in which about this many services end."""
        return events / 0.3


ROUTING3 = Shop("routing3", (10, 8, 6), None)
ROUTING3_BLOCKING = Shop("routing3_blocking", (8, 10, 6), 5)


@dataclass(frozen=True)
class Run:
    """What a peer's simulation of a shop did."""

    events: int
    seconds: float
    throughputs: list[float]


def ring_routing(count: int) -> np.ndarray:
    """Each station sends 70% to the next, and 30% to the one after that."""
    return 0.7 * np.roll(np.eye(count), 1, axis=1) + 0.3 * np.roll(np.eye(count), 2, axis=1)


def _ring(rates: list[str], customers: int) -> Source:
    stations = {
        f"s{i}": {
            "service": f"exponential(rate = {rate})",
            "routing": {f"s{j}": float(row[j]) for j in np.flatnonzero(row)},
        }
        for i, (rate, row) in enumerate(zip(rates, ring_routing(len(rates)), strict=True))
    }
    return {"customers": customers, "stations": stations}


def ring(count: int, customers: int | None = None) -> Source:
    """A closed network with a rate to decide for each station."""
    return {
        "variables": {"mu": {"start": 1, "size": count, "min": 0.05}},
        "network": _ring([f"mu[{i + 1}]" for i in range(count)], customers or 3 * count),
        "objective": {"maximize": "s0.throughput"},
    }


def ring_by_state(count: int) -> Source:
    """Three stations, with a rate to decide for each queue length: `count` rates in all."""
    return {
        "variables": {f"mu{i}": {"start": 1, "size": count // 3, "min": 0.05} for i in range(3)},
        "network": _ring([f"mu{i}[n]" for i in range(3)], count // 3),
        "objective": {"maximize": "s0.throughput"},
    }


def line(count: int) -> Source:
    """An open line with a mean time to decide for each station."""
    stations = {f"s{i}": {"service": f"exponential(mean = t[{i + 1}])"} for i in range(count)}
    return {
        "variables": {"t": {"start": 0.6, "size": count, "min": 0.05, "max": 0.95}},
        "line": {"arrivals": "exponential(rate = 1)", "stations": stations},
        "objective": {"minimize": "sojourn"},
    }


def project(count: int, width: int = 2) -> Source:
    """Phases in series, each of `width` tasks side by side, with a mean to decide for each."""
    tasks = {}
    for task in range(count):
        first = task - task % width
        tasks[f"t{task}"] = {
            "duration": f"exponential(mean = t[{task + 1}])",
            "after": [f"t{before}" for before in range(max(first - width, 0), first)],
        }
    return {
        "variables": {"t": {"start": 1, "size": count, "min": 0.01}},
        "project": {"tasks": tasks},
        "objective": {"minimize": "makespan"},
    }


GRADIENT_MODELS = (
    ("markov-potentials", "closed network", ring),
    ("tandem-lfe", "open line", line),
    ("critical-path", "project", project),
    ("network-ipa", "closed network", ring),
)
"""Each estimator, and a model that it covers with one variable for each station or task."""
