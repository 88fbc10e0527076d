"""Pathwise derivatives: against differences on the same random numbers, and against theory."""

import math
from pathlib import Path

import numpy as np
import pytest

import optdeds
from optdeds.plugin import Decline
from tests.lines.support import (
    CRITICAL,
    LFE,
    assert_near,
    line,
    need,
    plain,
    project,
    request,
    stretches,
)

PROBLEMS = Path(__file__).parents[2] / "problems"
POISSON = "exponential(rate = 1)"
SAN = [
    *(0.972598, 0.157960, 0.279036, 0.867301, 0.126355, 0.335824, 0.669289),
    *(0.468920, 0.449088, 0.443000, 0.641951, 0.468920, 0.685778),
]
TIMES = {
    "exponential(mean = x[3])": [1.1],
    "exponential(rate = x[3])": [0.9],
    "deterministic(value = x[3])": [1.1],
    "uniform(low = x[3], high = x[4])": [0.3, 1.9],
    "triangular(low = x[3], mode = x[4], high = x[5])": [0.2, 0.7, 2.1],
    "erlang(k = 3, mean = x[3])": [1.1],
    "gamma(mean = x[3], cv = x[4])": [1.1, 1.4],
    "gamma(shape = x[3], scale = x[4])": [2.5, 0.4],
    "lognormal(mean = x[3], cv = x[4])": [1.1, 0.8],
    "weibull(shape = x[3], scale = x[4])": [1.5, 1.2],
    "discrete(values = [x[3], x[4], x[5]], probabilities = [0.2, 0.5, 0.3])": [0.41, 1.03, 1.77],
    "empirical(values = [x[3], 1.37])": [0.71],
    "empirical(values = [0.41, 1.03, 1.77])": [],
}


def crowded(time, x, **keys):
    """Overtaking, blocking and a delay, with `time` for the arrivals and at two stations."""
    return line(
        {"service": "exponential(mean = 0.9)", "servers": 2},
        {"service": time, "servers": 3, "capacity": 4},
        {"service": "uniform(low = 0.1, high = 1.2)", "capacity": 1},
        {"service": f"20 * ({time})", "servers": math.inf},
        "exponential(mean = 0.8)",
        arrivals=time,
        x=x,
        **keys,
    )


def serial(time, x, **keys):
    buffered = {"service": time, "capacity": 2}
    return line(POISSON, buffered, {"service": POISSON, "capacity": 1}, x=x, **keys)


SHAPES = {
    "long run": crowded,
    "batch": lambda time, x: crowded(time, x, jobs=40),
    "never starved": serial,
    "lanes": lambda time, x: serial(time, x, jobs=20, skip=5, arrivals=time),
    "project": lambda time, x: project(x=x, a=(time,), b=(POISSON,), c=(time, "b"), d=(1, "a")),
}


def assert_matches_differences(problem, x, count, events, metrics=None):
    """The derivatives in the last of several stretches, each at the same design."""
    metrics = metrics or problem._model.metrics
    sample = stretches(CRITICAL.sampler(request(problem, metrics)), count, events)[1][-1]

    def values(at):
        return stretches(plain(problem, metrics, at), count, events)[1][-1].values

    assert sample.values == pytest.approx(values(x), rel=1e-12)
    for slopes, step in zip(sample.derivatives.T, 1e-8 * np.eye(len(x)), strict=True):
        difference = (values(x + step) - values(x - step)) / 2e-8
        assert slopes == pytest.approx(difference, rel=2e-4, abs=2e-4)
        assert np.abs(slopes).max() > 1e-3


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("time", TIMES)
def test_one_path_has_the_derivative_of_a_small_difference(time, shape):
    x = [0.15, 1.05, *TIMES[time]]
    problem = SHAPES[shape](f"x[1] + x[2] * {time}", x)
    assert_matches_differences(problem, x, 3, 600, ["makespan"] if shape == "project" else None)


@pytest.mark.parametrize(("count", "events"), [(400, 6), (2, 60_000)])
def test_nothing_is_cut_off_between_blocks_or_stretches_in_heavy_traffic(count, events):
    x = [0.97, 1.9, 0.8, 1.0]
    second = {"service": "lognormal(mean = x[2], cv = x[3])", "servers": 2}
    problem = line("exponential(mean = x[1])", second, arrivals="exponential(rate = x[4])", x=x)
    assert_matches_differences(problem, x, count, events)


def test_nothing_is_cut_off_in_an_overloaded_batch_of_many_blocks():
    x = [1.0, 2.4, 0.5]
    second = {"service": "gamma(mean = x[2], cv = x[3])", "servers": 2}
    problem = line("exponential(mean = x[1])", second, jobs=12_000, x=x)
    assert_matches_differences(problem, x, 1, 48_000)


def test_the_slowest_segment_has_the_derivative():
    x = [0.9, 1.0, 0.8, 2.2]
    stations = [{"service": f"exponential(mean = x[{i}])"} for i in range(1, 5)]
    stations[2]["capacity"] = 1
    stations[3] = {"service": "exponential(mean = x[1] + x[4])", "servers": 2}
    metrics = ["throughput", "cycle_time", "s1.utilization", "s2.utilization", "s4.utilization"]
    assert_matches_differences(line(*stations, x=x), x, 2, 4000, metrics)


@pytest.mark.parametrize(
    ("name", "estimator", "truth", "most_stderr"),
    [
        ("tandem", "tandem-lfe", [-0.777778, -9.722222, -0.549092], 0.015),
        ("bowl", "tandem-lfe", [-0.215621, -0.167712, -0.050065], 5e-4),
        ("bowl", "critical-path", [-0.215621, -0.167712, -0.050065], 5e-4),
    ],
)
def test_the_examples_have_their_known_gradients(name, estimator, truth, most_stderr):
    result = optdeds.gradient(optdeds.load(PROBLEMS / f"{name}.toml"), estimator=estimator)
    assert_near(*result.gradient.values(), truth, most_stderr)


def test_the_activity_network_has_its_known_gradient():
    problem = optdeds.load(PROBLEMS / "san.toml", set={"t": 1})
    result = optdeds.gradient(problem, of="makespan", events=20_000_000)
    assert result.estimators == {"t": "critical-path"}
    assert_near(result.gradient["t"], SAN, 0.0015)
    assert_near(optdeds.evaluate(problem).metrics["makespan"], 6.566019, 0.006)


def lognormal_moments(mean, cv):
    return mean, mean**2 * (1 + cv**2)


def weibull_moments(shape, scale):
    return scale * math.gamma(1 + 1 / shape), scale**2 * math.gamma(1 + 2 / shape)


@pytest.mark.parametrize(
    ("service", "moments", "x"),
    [
        ("lognormal(mean = x[1], cv = x[2])", lognormal_moments, [0.7, 0.8, 1.0]),
        ("weibull(shape = x[1], scale = x[2])", weibull_moments, [1.6, 0.8, 1.0]),
    ],
)
def test_one_queue_follows_pollaczek_and_khinchine(service, moments, x):
    def sojourn(first, second, rate):
        mean, square = moments(first, second)
        return mean + rate * square / (2 * (1 - rate * mean))

    slopes = np.array([(sojourn(*(x + h)) - sojourn(*(x - h))) / 2e-6 for h in 1e-6 * np.eye(3)])
    problem = line(service, arrivals="exponential(rate = x[3])", x=x)
    assert_near(optdeds.evaluate(problem).metrics["sojourn"], sojourn(*x), 0.005 * sojourn(*x))
    found = optdeds.gradient(problem, of="sojourn").gradient["x"]
    assert_near(found, slopes, 0.015 * np.abs(slopes))


def test_short_stretches_give_the_long_run_derivative_in_heavy_traffic():
    problem = line("exponential(mean = x[1])", arrivals=POISSON, x=[0.9])
    _, samples = stretches(LFE.sampler(request(problem, ["sojourn"])), 20_000, 100)
    batches = np.reshape([sample.derivatives for sample in samples], (20, -1)).mean(axis=1)
    stderr = batches.std(ddof=1) / math.sqrt(20)
    assert abs(batches.mean() - 1 / 0.1**2) < 4 * stderr < 20


TIME = "exponential(mean = x[1])"
COIN = "discrete(values = [1, 2], probabilities = [x[1], 1 - x[1]])"
PAIR = {"service": TIME, "servers": 2}


@pytest.mark.parametrize(
    ("estimator", "problem", "metric", "reason"),
    [
        (LFE, line({"service": TIME, "capacity": 3}, arrivals=1, x=[0.5]), "sojourn", "lost"),
        (CRITICAL, line({"service": TIME, "capacity": 3}, arrivals=1, x=[0.5]), "sojourn", "lost"),
        (LFE, line(COIN, x=[0.5]), "throughput", "probability"),
        (CRITICAL, project(a=(COIN,), x=[0.5]), "makespan", "probability"),
        (LFE, line(PAIR, TIME, jobs=9, skip=2, x=[0.5]), "sojourn", "overtake"),
        (CRITICAL, line(PAIR, x=[0.5]), "throughput", "several servers"),
        (CRITICAL, project(a=(TIME,), x=[0.5]), "a.criticality", "no derivative"),
        (LFE, project(a=(TIME,), x=[0.5]), "makespan", "[line]"),
    ],
)
def test_an_estimator_says_why_it_declines(estimator, problem, metric, reason):
    verdict = estimator.assess(need(problem, metric))
    assert isinstance(verdict, Decline)
    assert reason in verdict.reason
