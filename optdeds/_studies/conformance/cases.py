"""Small problems of every kind, each with a formula whose value is known in closed form."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from optdeds._problem.custom import from_simulator
from optdeds._problem.problem import Problem, load
from optdeds._types import Floats

_STEP = 1e-6


@dataclass(frozen=True)
class Case:
    """Its one variable is the list `x`, and its objective is the formula."""

    name: str
    load: Callable[[], Problem]
    truth: Callable[[Floats], float]
    tie: bool = False
    """Whether the start lies on a kink. The formula is then proportional to the size of `x`."""

    def slopes(self, x: Floats, side: int = 0) -> Floats:
        """The true derivatives: from the left for a `side` of -1, and from the right for 1."""
        steps = _STEP * np.eye(len(x))
        ahead, behind = steps * (side >= 0), steps * (side <= 0)
        rises = [self.truth(x + a) - self.truth(x - b) for a, b in zip(ahead, behind, strict=True)]
        return np.array(rises) / (_STEP * (2 - abs(side)))


def _problem(start: list[float], formula: str, **model: Any) -> Callable[[], Problem]:
    variables = {"x": {"start": start, "min": 0.01}}
    tables = {"variables": variables, "objective": {"minimize": formula}, **model}
    return functools.partial(load, tables)


def _mean(place: int) -> str:
    return f"exponential(mean = x[{place}])"


def _birth_and_death(births: list[float], deaths: list[float]) -> Floats:
    weights = np.cumprod([1.0, *np.divide(births, deaths)])
    return weights / weights.sum()


def _loop(first: str, second: str) -> dict[str, Any]:
    stations = {
        "a": {"service": first, "routing": {"b": 1}},
        "b": {"service": second, "routing": {"a": 1}},
    }
    return {"customers": 3, "stations": stations}


def _loop_truth(rates: list[float], other: float) -> float:
    chances = _birth_and_death([other] * 3, rates)
    return float(2 * chances[1:] @ rates + chances @ np.arange(4))


_HUB = {
    "customers": 2,
    "stations": {
        "a": {"service": "exponential(mean = 1)", "routing": {"b": "x[1]", "c": "1 - x[1]"}},
        "b": {"service": "exponential(mean = 3)", "routing": {"a": "x[2]", "c": "1 - x[2]"}},
        "c": {"service": "exponential(mean = 0.5)", "routing": {"a": 1}},
    },
}


def _hub_truth(x: Floats) -> float:
    """By the product form: the throughput of `a` is G(1) / G(2)."""
    work = [1.0, 3 * x[0], 0.5 * (1 - x[0] * x[1])]
    pairs = itertools.combinations_with_replacement(work, 2)
    return (1 + 4 * x[0]) * sum(work) / sum(map(math.prod, pairs))


def _pollaczek_khinchine(x: Floats) -> float:
    load = 0.5 * x[0]
    return x[0] + x[0] * load * (1 + x[1] ** 2) / (2 * (1 - load))


def _erlang_loss(x: Floats) -> float:
    return x[0] * (1 - _birth_and_death([x[0]] * 2, [1 / x[1], 2 / x[1]])[-1])


def _longer(a: float, b: float) -> float:
    """The mean of the longer of two exponential times."""
    return a + b - a * b / (a + b)


_QUEUE = {
    "start": {"q": 0},
    "events": {
        "arrive": {"when": "q < 3", "rate": "x[1]", "then": {"q": "q + 1"}},
        "depart": {"when": "q > 0", "rate": "x[2]", "then": {"q": "q - 1"}},
    },
}


def _queue_truth(x: Floats) -> float:
    chances = _birth_and_death([x[0]] * 3, [x[1]] * 3)
    return chances @ np.arange(4) + 2 * x[1] * (1 - chances[0])


def _race(variables: dict[str, Any], rng: np.random.Generator) -> tuple[float, dict[str, Floats]]:
    draws = rng.exponential(size=2)
    times = variables["x"] * draws
    return times.max(), {"x": draws * (times == times.max())}


def _in_series(*services: str, **rest: Any) -> dict[str, Any]:
    return {"stations": {f"s{i}": {"service": s} for i, s in enumerate(services)}, **rest}


def _in_parallel(*durations: str) -> dict[str, Any]:
    return {"tasks": {f"t{i}": {"duration": d} for i, d in enumerate(durations)}}


_LOOP_FORMULA = "2 * a.throughput + a.length"

CASES = (
    Case(
        "closed network",
        _problem([1.0, 0.7], _LOOP_FORMULA, network=_loop(_mean(1), _mean(2))),
        lambda x: _loop_truth([1 / x[0]] * 3, 1 / x[1]),
    ),
    Case(
        "rates that follow the state",
        _problem(
            [0.6, 1.0, 1.5],
            _LOOP_FORMULA,
            network=_loop("exponential(rate = x[n])", "exponential(rate = 1)"),
        ),
        lambda x: _loop_truth(list(x), 1.0),
    ),
    Case(
        "routing",
        _problem([0.4, 0.6], "a.throughput + 4 * b.throughput", network=_HUB),
        _hub_truth,
    ),
    Case(
        "open network with general service",
        _problem(
            [0.8, 0.7],
            "sojourn",
            network=_in_series(
                "gamma(mean = x[1], cv = x[2])", arrivals="exponential(rate = 0.5)", entry={"s0": 1}
            ),
        ),
        _pollaczek_khinchine,
    ),
    Case(
        "line in the long run",
        _problem(
            [0.4, 0.9],
            "sojourn",
            line={
                "arrivals": "exponential(rate = 1)",
                "stations": {"a": {"service": _mean(1)}, "b": {"service": _mean(2), "servers": 2}},
            },
        ),
        lambda x: x[0] / (1 - x[0]) + x[1] / (1 - (x[1] / 2) ** 2),
    ),
    Case(
        "line with a batch",
        _problem([1.0, 0.6], "makespan", line=_in_series(_mean(1), _mean(2), jobs=2)),
        lambda x: x.sum() + _longer(*x),
    ),
    Case(
        "line that loses arrivals",
        _problem(
            [1.5, 1.0],
            "throughput",
            line={
                "arrivals": "exponential(rate = x[1])",
                "stations": {
                    "a": {
                        "service": "x[2] * uniform(low = 0, high = 2)",
                        "servers": 2,
                        "capacity": 2,
                    }
                },
            },
        ),
        _erlang_loss,
    ),
    Case(
        "line with tied paths",
        _problem([1.0] * 3, "makespan", line=_in_series("x[1]", "x[2]", "x[3]", jobs=4)),
        lambda x: x.sum() + 3 * x.max(),
        tie=True,
    ),
    Case(
        "project",
        _problem([1.0, 2.0], "makespan", project=_in_parallel(_mean(1), _mean(2))),
        lambda x: _longer(*x),
    ),
    Case(
        "criticality",
        _problem([1.0, 2.0], "t0.criticality", project=_in_parallel(_mean(1), _mean(2))),
        lambda x: x[0] / x.sum(),
    ),
    Case(
        "discrete probabilities",
        _problem(
            [0.3, 2.0],
            "makespan",
            project=_in_parallel(
                "discrete(values = [0, 3], probabilities = [1 - x[1], x[1]])", _mean(2)
            ),
        ),
        lambda x: (1 - x[0]) * x[1] + x[0] * (3 + x[1] * math.exp(-3 / x[1])),
    ),
    Case(
        "project with tied paths",
        _problem(
            [1.0, 2.0],
            "makespan",
            project=_in_parallel(
                "x[1] * discrete(values = [1, 2], probabilities = [0.5, 0.5])", "x[2]"
            ),
        ),
        lambda x: (max(x[0], x[1]) + max(2 * x[0], x[1])) / 2,
        tie=True,
    ),
    Case(
        "chain",
        _problem(
            [0.8, 1.0],
            "length + 2 * served",
            chain={
                **_QUEUE,
                "metrics": {"length": {"average": "q"}, "served": {"rate_of": "depart"}},
            },
        ),
        _queue_truth,
    ),
    Case(
        "hitting time",
        _problem(
            [0.8, 1.0], "full", chain={**_QUEUE, "metrics": {"full": {"time_until": "q > 1"}}}
        ),
        lambda x: 2 / x[0] + x[1] / x[0] ** 2,
    ),
    Case(
        "own simulator",
        functools.partial(
            from_simulator,
            _race,
            variables={"x": {"start": [1.0, 2.0], "min": 0.01}},
            seconds_per_call=5e-6,
        ),
        lambda x: _longer(*x),
    ),
)
