"""Markov networks with one variable `x`, each written twice: as a problem and as an exact chain."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import optdeds
from tests.networks.chain import Node, solve_chain

PROBLEMS = Path(__file__).parents[2] / "problems"


def load(network, **variables):
    return optdeds.load({"network": network, "variables": variables})


def station(service, routing=None, **more):
    """A station's table. A `service` that names no distribution is an exponential rate."""
    text = service if "=" in str(service) else f"exponential(rate = {service})"
    return {"service": text, **({"routing": routing} if routing else {}), **more}


def assert_near(estimate, exact, *, stderr, label="", slack=1e-9):
    """Within 4.5 standard errors, which are themselves at most `stderr`."""
    error, spread = np.abs(np.subtract(estimate.value, exact)), np.asarray(estimate.stderr)
    assert (error <= 4.5 * spread + slack).all(), f"{label}: {estimate} against {exact}"
    assert (spread <= stderr).all(), f"{label}: {estimate}"


@dataclass
class Case:
    network: dict
    exact: Callable
    start: float

    def __post_init__(self):
        self.exact = functools.cache(self.exact)

    def problem(self):
        return load(self.network, x={"start": self.start, "min": 0, "max": max(1, 2 * self.start)})


SERVERS = Case(
    {
        "customers": 6,
        "stations": {
            "a": station(1, {"b": "x", "c": "1 - x"}, servers=2, cost="n * b.n"),
            "b": station(0.4, {"a": 0.7, "b": 0.3}, servers=3),
            "c": station(0.5, {"a": 0.5, "b": 0.5}, servers=math.inf, cost=2),
        },
    },
    lambda x: solve_chain(
        {
            "a": Node(1, {"b": x, "c": 1 - x}, servers=2, cost=lambda n: n["a"] * n["b"]),
            "b": Node(0.4, {"a": 0.7, "b": 0.3}, servers=3),
            "c": Node(0.5, {"a": 0.5, "b": 0.5}, servers=math.inf, cost=2),
        },
        customers=6,
    ),
    0.4,
)

BLOCKING = Case(
    {
        "customers": 5,
        "stations": {
            "a": station(1, {"b": "x", "c": "1 - x"}, servers=2, capacity=4),
            "b": station(0.8, {"a": 0.3, "b": 0.2, "c": 0.5}, servers=2, capacity=4),
            "c": station(1.1, {"a": 0.4, "b": 0.4, "c": 0.2}, capacity=2),
        },
    },
    lambda x: solve_chain(
        {
            "a": Node(1, {"b": x, "c": 1 - x}, servers=2, capacity=4),
            "b": Node(0.8, {"a": 0.3, "b": 0.2, "c": 0.5}, servers=2, capacity=4),
            "c": Node(1.1, {"a": 0.4, "b": 0.4, "c": 0.2}, capacity=2),
        },
        customers=5,
    ),
    0.5,
)


def _towards_shorter(n, x):
    chance = x if n["b"] <= n["c"] else x / 4
    return {"b": chance, "c": 1 - chance}


STATE_ROUTING = Case(
    {
        "customers": 5,
        "stations": {
            "a": station(
                2, {"b": "x if b.n <= c.n else x / 4", "c": "1 - (x if b.n <= c.n else x / 4)"}
            ),
            "b": station(1, {"a": 1}),
            "c": station(0.5, {"a": 1}, servers=2),
        },
    },
    lambda x: solve_chain(
        {
            "a": Node(2, lambda n: _towards_shorter(n, x)),
            "b": Node(1, {"a": 1}),
            "c": Node(0.5, {"a": 1}, servers=2),
        },
        customers=5,
    ),
    0.6,
)

STATE_RATES = Case(
    {
        "customers": 5,
        "stations": {
            "a": station("1 + b.n / 2", {"b": "x", "c": "1 - x"}, servers=2, cost="sqrt(n)"),
            "b": station("sqrt(n) * (c.n < 2)", {"a": 1}, capacity=3),
            "c": station("3 / n", {"a": 1}, servers=2),
        },
    },
    lambda x: solve_chain(
        {
            "a": Node(
                lambda n: 1 + n["b"] / 2, {"b": x, "c": 1 - x}, 2, cost=lambda n: n["a"] ** 0.5
            ),
            "b": Node(lambda n: n["b"] ** 0.5 * (n["c"] < 2), {"a": 1}, capacity=3),
            "c": Node(lambda n: 3 / n["c"], {"a": 1}, servers=2),
        },
        customers=5,
    ),
    0.5,
)

LOSSES = Case(
    {
        "arrivals": "exponential(rate = 2)",
        "entry": {"a": "x", "b": "1 - x"},
        "stations": {
            "a": station(0.7, {"b": 0.4, "exit": 0.6}, servers=2, capacity=4),
            "b": station(1.5, capacity=3),
        },
    },
    lambda x: solve_chain(
        {"a": Node(0.7, {"b": 0.4, "exit": 0.6}, 2, 4), "b": Node(1.5, capacity=3)},
        arrival_rate=2,
        entry={"a": x, "b": 1 - x},
    ),
    0.5,
)

STATE_ENTRY = Case(
    {
        "arrivals": "exponential(rate = 1.5)",
        "entry": {"b": "x if b.n <= c.n else x / 4", "c": "1 - (x if b.n <= c.n else x / 4)"},
        "stations": {"b": station(1, capacity=6), "c": station(0.6, servers=2, capacity=6)},
    },
    lambda x: solve_chain(
        {"b": Node(1, capacity=6), "c": Node(0.6, servers=2, capacity=6)},
        arrival_rate=1.5,
        entry=lambda n: _towards_shorter(n, x),
    ),
    0.6,
)

JACKSON = Case(
    {
        "arrivals": "exponential(rate = 0.6)",
        "entry": {"a": "x", "b": "1 - x"},
        "stations": {
            "a": station(1.2, {"b": "x / 2", "exit": "1 - x / 2"}),
            "b": station(0.6, {"a": 0.3, "exit": 0.7}, servers=2),
        },
    },
    lambda x: solve_chain(
        {
            "a": Node(1.2, {"b": x / 2, "exit": 1 - x / 2}),
            "b": Node(0.6, {"a": 0.3, "exit": 0.7}, servers=2),
        },
        arrival_rate=0.6,
        entry={"a": x, "b": 1 - x},
        most=36,
    ),
    0.5,
)

ROUTING_CASES = {
    "servers": SERVERS,
    "blocking": BLOCKING,
    "state routing": STATE_ROUTING,
    "state rates": STATE_RATES,
    "losses": LOSSES,
    "state entry": STATE_ENTRY,
    "jackson": JACKSON,
}

MOVED = {"p": [0.51, 0.31, 0.61]}
TABLE_1 = np.array([0.487508, -0.757832, -2.144045]) * 1e-3
"""The changes in routing3's throughputs at MOVED, by product form."""
TABLE_2, TABLE_2_ERROR = np.array([1.119, -0.196, -1.500]) * 1e-3, 0.007e-3
"""Those of routing3_blocking, by a long simulation apart from the product."""
THROUGHPUTS = ("a.throughput", "b.throughput", "c.throughput")


def dispatch_sojourn(share, speed):
    """By Pollaczek and Khinchine's formula, with the shares rescaled to add up to 1."""
    share, mean = np.divide(share, np.sum(share)), 1 / np.asarray(speed, dtype=float)
    busy = 3 * share * mean
    return share @ (mean + busy * mean * (1 + np.array([0.25, 1, 2.25])) / (2 * (1 - busy)))


def partials(function, at, step=1e-6):
    at = np.asarray(at, dtype=float)
    return [(function(at + h) - function(at - h)) / (2 * step) for h in step * np.eye(len(at))]


def sampler_for(problem, estimator, of, monkeypatch):
    """The sampler that `optdeds.gradient` gets from an estimator."""
    made, make = [], type(estimator).sampler
    monkeypatch.setattr(type(estimator), "sampler", lambda *a: made.append(make(*a)) or made[-1])
    optdeds.gradient(problem, of=of, events=1_000_000, estimator=estimator.name, workers=1)
    return made[-1]
