"""Left and right derivatives where paths tie."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest

import optdeds
from tests.lines import reference
from tests.lines.support import CRITICAL, LFE, assert_near, line, need, project, request

COIN = "discrete(values = [1, 2], probabilities = [0.5, 0.5])"
RANDOM = "exponential(mean = x[1])"


@pytest.mark.parametrize("estimator", ["critical-path", "tandem-lfe"])
def test_the_kink_example_has_its_known_sides(estimator):
    problem = optdeds.load(Path(__file__).parents[2] / "problems/kink.toml", set={"t": [1, 1]})
    result = optdeds.gradient(problem, of="cycle_time", estimator=estimator)
    assert result.left["t"].value == pytest.approx([0.1, 0.1])
    assert result.right["t"].value == pytest.approx([1, 1])


def enumerated(x, servers, capacities, jobs):
    """The mean of makespan + sojourn, over every outcome of the coins."""
    total, outcomes = 0.0, list(itertools.product([1, 2], repeat=len(x) * jobs))
    for outcome in outcomes:
        services = np.reshape(outcome, (len(x), jobs)) * x[:, None]
        times = reference.simulate(services, servers, capacities, jobs)
        total += times.max() + (times[:, -1] - times[:, 0]).mean()
    return total / len(outcomes)


@pytest.mark.parametrize(
    ("estimator", "servers"),
    [("critical-path", [1, 1, 1]), ("tandem-lfe", [1, 1, 1]), ("tandem-lfe", [2, 1, 1])],
)
def test_both_sides_match_a_full_enumeration(estimator, servers):
    x, capacities = np.ones(3), [math.inf, 2, 1]
    stations = [
        {"service": f"x[{i + 1}] * {COIN}", "servers": servers[i], "capacity": capacities[i]}
        for i in range(3)
    ]
    centre = enumerated(x, servers, capacities, 3)
    left, right = (
        np.array([enumerated(x + h * e, servers, capacities, 3) - centre for e in np.eye(3)]) / h
        for h in (-1e-6, 1e-6)
    )
    problem = line(*stations, jobs=3, x=list(x))
    result = optdeds.gradient(problem, of="makespan + sojourn", estimator=estimator, events=10**6)
    assert_near(result.left["x"], left, 0.01)
    assert_near(result.right["x"], right, 0.01)
    assert np.abs(right - left).min() > 0.3


def test_sums_that_differ_by_rounding_tie():
    problem = project(
        a=("x[1]",), b=("x[2]", "a"), c=("x[3]",), d=("x[4]", "b", "c"), x=[0.1, 0.2, 0.3, 1]
    )
    result = optdeds.gradient(problem, of="makespan")
    assert (result.left["x"].value, result.right["x"].value) == ([0, 0, 0, 1], [1, 1, 1, 1])


def test_a_direction_that_moves_both_tied_paths_is_not_the_sum_of_its_parts():
    result = optdeds.gradient(project(a=("2 * x[1]",), b=("3 - x[1]",), x=[1]), of="makespan")
    assert (result.left["x"].value, result.right["x"].value) == ([-1], [2])


@pytest.mark.parametrize("capacity", [1, 3, math.inf])
def test_a_balanced_long_run_has_a_kink(capacity):
    problem = line("x[1]", {"service": "x[2]", "capacity": capacity}, x=[0.3, 0.1 + 0.2])
    result = optdeds.gradient(problem, of="cycle_time", events=200_000)
    assert result.estimators == {"x": "critical-path"}
    assert result.left["x"].value == pytest.approx([0, 0], abs=1e-9)
    assert result.right["x"].value == pytest.approx([1, 1])


def test_the_gradient_at_a_tie_is_a_subgradient_on_the_same_random_numbers():
    stations = [{"service": f"x[{i}] * {COIN}", "capacity": 2} for i in (1, 2, 3)]
    problem = line(*stations, jobs=6, x=[1, 1, 1])

    def sample(x):
        return CRITICAL.sampler(request(problem, ["makespan"], x))({}, 7, 900)[1]

    centre = sample([1, 1, 1])
    for step in np.random.default_rng(0).normal(size=(40, 3)) * 0.01:
        assert sample(1 + step).values >= centre.values + centre.derivatives @ step - 1e-12


@pytest.mark.parametrize(
    ("problem", "kinks"),
    [
        (project(a=(1,), b=(RANDOM, "a"), c=(RANDOM, "a"), d=(2, "b", "c"), x=[1]), False),
        (project(a=(RANDOM,), b=(COIN, "a"), c=(1, "a"), x=[1]), True),
        (line(RANDOM, 1, jobs=5, x=[1]), False),
        (line(RANDOM, 1, COIN, jobs=5, x=[1]), True),
    ],
)
def test_kinks_are_announced_only_where_paths_can_tie(problem, kinks):
    assert CRITICAL.assess(need(problem, "makespan")).kinks == kinks


def test_without_ties_both_sides_are_the_derivative():
    asked = request(line(RANDOM, arrivals=2, x=[1]), ["sojourn"], one_sided=True)
    _, sample = LFE.sampler(asked)({}, 1, 1000)
    assert sample.left == sample.right == sample.derivatives > 1


@pytest.mark.parametrize("capacity", [2, math.inf])
def test_a_path_goes_on_whether_or_not_both_sides_are_wanted(capacity):
    stations = [{"service": f"x[1] * {COIN}", "capacity": room} for room in (1, 1, capacity)]
    problem, ends = line(*stations, x=[1]), []
    for wishes in ([False, False, False], [False, True, False]):
        state = {}
        for seed, one_sided in enumerate(wishes):
            sampler = LFE.sampler(request(problem, ["cycle_time"], one_sided=one_sided))
            state, sample = sampler(state, seed, 300)
        ends.append((sample.values.item(), sample.derivatives.item()))
    assert ends[0] == ends[1]
