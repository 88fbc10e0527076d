"""The loop itself, on objectives whose optima are known in closed form."""

import numpy as np
import pytest

import optdeds
from optdeds._running.jobs import Job
from tests.solving.support import example, formula_problem, queue, vector, without_time

PAIR = {"x": {"start": [3, -2]}}
KNOWN_MINIMA = {
    "a narrow valley": (PAIR, "1 + (1 - x[1]) ** 2 + 100 * (x[2] - x[1] ** 2) ** 2", [], 1),
    "a start on a saddle": ({"x": {"start": [0, 0]}}, "2 + x[1]**2 + (x[2]**2 - 1) ** 2", [], 2),
    "unlike units": (
        {"x": {"start": [1, 1], "min": 0}},
        "sum([1e6, 1e-6] * x + [1e-6, 1e6] / x)",
        [],
        4,
    ),
    "a plateau": ({"x": {"start": 1e-7, "min": 1e-9}}, "10 - 4 * x / (1 + x) + x", [], 9),
    "a bound at zero": ({"x": {"start": 5, "min": 0}}, "(x + 1) ** 2", [], 1),
    "a kink of abs": (PAIR, "1 + sum(abs(x - [1, 2])) + sum(x ** 2) / 100", [], 1.05),
    "a kink of max": (
        {"x": {"start": [1, 2, 9], "min": 0.1, "sum": 6}},
        "max([1, 2, 3] / x)",
        [],
        1,
    ),
    "a linear program": (
        {"x": {"start": 0, "size": 2, "min": 0}},
        "-x[1] - x[2]",
        ["x[1] + 2 * x[2] <= 4", "3 * x[1] + x[2] <= 7"],
        -3,
    ),
    "a curved limit": (PAIR, "x[1] + x[2]", ["sum(x ** 2) <= 2"], -2),
    "a curved equality": (
        {"x": {"start": [3, 1], "min": 0.01}},
        "x[1] + 4 * x[2]",
        ["x[1] * x[2] == 1"],
        4,
    ),
    "a thousand shares": (
        {"x": {"start": np.arange(1, 1001), "min": 1e-6, "sum": 1}},
        "sum(1 / x)",
        [],
        1e6,
    ),
}


@pytest.mark.parametrize("name", KNOWN_MINIMA)
def test_known_minimum(name):
    variables, objective, limits, best = KNOWN_MINIMA[name]
    result = optdeds.solve(formula_problem(variables, objective, limits, tolerance=1e-5))
    assert result.status == "converged"
    assert result.objective.value == pytest.approx(best, rel=1e-5)


def test_prices_are_what_one_more_unit_is_worth():
    limits = ["sum(x) <= 2", "x[1] * x[2] <= 50", "x[3] == 1"]
    variables = {"x": {"start": [0.2, 0.3, 1], "min": 0.01}}
    result = optdeds.solve(formula_problem(variables, "sum([1, 4, 1] / x)", limits, tolerance=1e-8))
    # The first two share 1 in the ratio 1 to 2, at a cost of 9 / their total.
    assert [c.price for c in result.constraints] == pytest.approx([9, 0, 1 - 9], abs=1e-2)
    assert [c.slack for c in result.constraints] == pytest.approx([0, 50 - 2 / 9, 0], abs=1e-3)


@pytest.mark.parametrize("start", [[1, 2, 3], [5, 0.3, 0.7], [0.2, 2.9, 2.9]])
def test_a_kinked_objective_that_is_not_convex(start):
    stations = {f"s{i}": {"service": f"exponential(mean = work[{i}])"} for i in (1, 2, 3)}
    problem = optdeds.load(
        {
            "variables": {"work": {"start": start, "min": 0.1, "sum": 6}},
            "line": {"stations": stations},
            "objective": {"maximize": "throughput"},
        }
    )
    result = optdeds.solve(problem)
    assert result.status == "converged"
    assert 1 / vector(result).max() >= 0.5 * (1 - 1e-3)


def test_crashing_a_project_to_a_deadline_is_a_linear_program():
    after = {"a": [], "b": ["a"], "c": ["a"], "d": [], "e": ["b", "c", "d"]}
    tasks = {n: {"duration": f"t[{i}]", "after": after[n]} for i, n in enumerate(after, start=1)}
    usual = [4, 5, 6, 9, 3]
    problem = optdeds.load(
        {
            "variables": {"t": {"start": usual, "min": [2, 2, 3, 4, 1], "max": usual}},
            "project": {"tasks": tasks},
            "objective": {
                "minimize": f"sum([3, 1, 2, 1.5, 6] * ({usual} - t))",
                "subject_to": ["makespan <= 9"],
            },
        }
    )
    result = optdeds.solve(problem, tolerance=1e-6)
    assert result.status == "converged"
    # One day off c, then three days off both paths, at 4.5 each.
    assert result.objective.value == pytest.approx(15.5)
    assert result.constraints[0].price == pytest.approx(4.5)


def test_a_limit_that_does_not_bind_has_no_price():
    result = optdeds.solve(queue("sojourn + mu", subject_to=["sojourn <= 5"]))
    assert result.status == "converged"
    assert result.constraints[0].price == 0
    assert result.constraints[0].slack == pytest.approx(4, abs=0.1)


def test_every_simulated_design_is_within_the_limits_and_stable(monkeypatch):
    rates, run = [], Job.run

    def spy(job, sampler):
        model, parameters = job.request.model, job.request.parameters
        rates.append([1 / parameters[station.service.mean] for station in model.stations])
        return run(job, sampler)

    monkeypatch.setattr(Job, "run", spy)
    stations = {
        name: {"service": f"exponential(rate = mu[{i}])"} for i, name in ((1, "a"), (2, "b"))
    }
    problem = optdeds.load(
        {
            "variables": {"mu": {"start": [0.2, 9], "max": [1.2, 9]}},
            "line": {"arrivals": "exponential(rate = 1)", "stations": stations},
            "objective": {"minimize": "sojourn", "subject_to": ["sum(mu) <= 2.5"]},
        }
    )
    result = optdeds.solve(problem, tolerance=1e-2)
    assert result.status == "converged"
    assert (1 / (vector(result) - 1)).sum() <= 1.01 * (1 / 0.2 + 1 / 0.3)
    rates = np.array(rates)
    assert len(rates) > 10
    assert (
        rates.min() > 1
        and rates[:, 0].max() <= 1.2 + 1e-9
        and rates.sum(axis=1).max() <= 2.5 + 1e-9
    )


def test_routing_rows_stay_probabilities_without_bounds():
    stations = {
        "hub": {
            "service": "exponential(rate = 5)",
            "routing": {"a": "p", "b": "q", "c": "1 - p - q"},
        },
        **{
            n: {"service": f"exponential(rate = {r})", "routing": {"hub": 1}}
            for n, r in (("a", 2), ("b", 2), ("c", 0.05))
        },
    }
    problem = optdeds.load(
        {
            "variables": {"p": 0.2, "q": 0.3},
            "network": {"customers": 3, "stations": stations},
            "objective": {"maximize": "hub.throughput"},
        }
    )
    result = optdeds.solve(problem)
    assert result.status == "converged"
    assert vector(result) == pytest.approx([0.5, 0.5], abs=0.03)
    assert vector(result).sum() <= 1 + 1e-9


@pytest.mark.parametrize("name", ["closed3", "san", "waiting_room"])
def test_a_result_depends_on_the_seed_and_not_on_the_workers(name):
    one, two, other = (
        without_time(optdeds.solve(example(name), seed=seed, workers=workers))
        for seed, workers in ((5, 1), (5, 2), (6, 2))
    )
    assert one == two
    assert one["variables"] != other["variables"]
