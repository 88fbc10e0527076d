"""Generated projects."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize

from benchmarks.calibration.case import Case, Twists, listed
from benchmarks.calibration.formulas import Floats, expected_longest, network_makespan


def _project(duration: str, predecessors: list[list[int]]) -> dict[str, Any]:
    tasks = {
        f"t{i}": {"duration": duration.format(i + 1), "after": [f"t{j}" for j in before]}
        for i, before in enumerate(predecessors)
    }
    return {"tasks": tasks}


def _random_graph(twists: Twists, count: int) -> list[list[int]]:
    return [
        sorted({int(j) for j in twists.rng.integers(i - 4, i, 2) if j >= 0}) for i in range(count)
    ]


def phases(twists: Twists) -> Case:
    """Phases in series, each of up to four exponential tasks side by side; up to 100 tasks."""
    count, unit = twists.count(3, 100), twists.unit
    ends = np.cumsum(twists.rng.integers(1, 5, count))
    groups = [g.tolist() for g in np.split(np.arange(count), ends[ends < count])]
    predecessors = [
        before for before, group in zip([[], *groups], groups, strict=False) for _ in group
    ]
    prices, guess = unit**2 * twists.spread(count, 5), np.full(count, unit)
    return Case(
        f"{count} tasks",
        {
            "variables": {"t": {"start": twists.start(guess)}},
            "project": _project("exponential(mean = t[{}])", predecessors),
            "objective": {"minimize": f"makespan + sum({listed(prices)} / t)"},
        },
        lambda t: sum(expected_longest(t[group]) for group in groups) + (prices / t).sum(),
        best=unit * sum(_least_phase_cost(prices[group] / unit**2) for group in groups),
    )


def _least_phase_cost(prices: Floats) -> float:
    def cost(logs: Floats) -> float:
        return expected_longest(np.exp(logs)) + prices @ np.exp(-logs)

    return optimize.minimize(cost, np.zeros(len(prices))).fun


def crew_budget(twists: Twists) -> Case:
    """A budget of effort over a random graph of exponential tasks."""
    count, unit = twists.count(4, 12), twists.unit
    predecessors, wages = _random_graph(twists, count), twists.money * twists.spread(count)
    guess, budget = np.full(count, 1 / unit), wages.sum() / unit
    return Case(
        f"{count} tasks",
        {
            "variables": {
                "speed": {"start": twists.start(guess), "min": 1e-3 / unit, "max": 1.3 / unit}
            },
            "project": _project("exponential(rate = speed[{}])", predecessors),
            "objective": {
                "minimize": "makespan",
                "subject_to": [f"sum({listed(wages)} * speed) <= {budget}"],
            },
        },
        lambda speed: network_makespan(1 / speed, predecessors),
        guess=guess,
        lower=1e-3 / unit,
        upper=1.3 / unit,
        limits=[lambda speed: wages @ speed / budget - 1],
    )


def deadline(twists: Twists) -> Case:
    """The cheapest project whose expected length meets a deadline."""
    count, unit = twists.count(3, 10), twists.unit
    predecessors, guess = _random_graph(twists, count), np.full(count, unit)
    prices, limit = twists.money * twists.spread(count, 3), network_makespan(guess, predecessors)
    return Case(
        f"{count} tasks",
        {
            "variables": {"t": {"start": twists.start(guess)}},
            "project": _project("exponential(mean = t[{}])", predecessors),
            "objective": {
                "minimize": f"sum({listed(prices)} / t)",
                "subject_to": [f"makespan <= {limit}"],
            },
        },
        lambda t: (prices / t).sum(),
        guess=guess,
        limits=[lambda t: network_makespan(t, predecessors) / limit - 1],
    )


def _scenarios(twists: Twists, count: int, duration: str, factors: Floats) -> Case:
    """Tasks whose times are `t` times each row of `factors`, with equal chances."""
    predecessors, unit = _random_graph(twists, count), twists.unit
    prices = twists.spread(count, 5)

    def cost(t: Floats) -> float:
        finish = np.zeros(factors.shape)
        for task, before in enumerate(predecessors):
            finish[:, task] = factors[:, task] * t[task] + finish[:, before].max(axis=1, initial=0)
        return finish.max(axis=1).mean() + unit**2 * (prices / t).sum()

    case = Case(
        f"{count} tasks",
        {
            "variables": {"t": {"start": twists.start(np.full(count, unit)), "min": unit / 1e4}},
            "project": _project(duration, predecessors),
            "objective": {"minimize": f"makespan + sum({listed(unit**2 * prices)} / t)"},
        },
        cost,
    )
    return replace(case, best=unit * _least_cost(predecessors, factors, prices))


def _least_cost(predecessors: list[list[int]], factors: Floats, prices: Floats) -> float:
    """By duality: each scenario sends a unit flow along paths, and a task that carries f in all
    costs 2 sqrt(price * f) at its best time."""
    paths: list[list[list[int]]] = []
    for task, before in enumerate(predecessors):
        paths.append([[*path, task] for other in before for path in paths[other]] or [[task]])
    inner = {task for before in predecessors for task in before}
    whole = [path for task, ending in enumerate(paths) if task not in inner for path in ending]
    uses = np.array([np.isin(np.arange(len(prices)), path) for path in whole], dtype=float)

    def worth(logits: Floats) -> tuple[float, Floats]:
        logits = logits.reshape(len(factors), -1)
        flows = np.exp(logits - logits.max(axis=1, keepdims=True))
        flows /= flows.sum(axis=1, keepdims=True)
        carried = (flows @ uses * factors).mean(axis=0)
        lengths = (factors * np.sqrt(prices / carried)) @ uses.T / len(factors)
        slopes = flows * (lengths - (flows * lengths).sum(axis=1, keepdims=True))
        return -2 * np.sqrt(prices * carried).sum(), -slopes.ravel()

    options = {"ftol": 1e-15, "gtol": 1e-12, "maxiter": 5000}
    start = np.zeros(len(factors) * len(whole))
    return -optimize.minimize(worth, start, jac=True, method="L-BFGS-B", options=options).fun


def fixed_durations(twists: Twists) -> Case:
    """Crashing a project with fixed times: at the optimum every task is on a critical path."""
    count = twists.count(3, 24)
    return _scenarios(twists, count, "t[{}]", np.ones((1, count)))


def discrete_durations(twists: Twists) -> Case:
    """Each task goes well or badly, so the objective is both noisy and kinked."""
    count = twists.count(3, 8)
    factors = np.array(list(itertools.product([0.5, 1.5], repeat=count)))
    duration = "t[{}] * discrete(values = [0.5, 1.5], probabilities = [0.5, 0.5])"
    return _scenarios(twists, count, duration, factors)


FAMILIES = (phases, crew_budget, deadline, fixed_durations, discrete_durations)
