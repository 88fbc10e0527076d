"""network-ipa: right wherever it offers, and declining wherever it would not be."""

import math

import numpy as np
import pytest

import optdeds
from optdeds._running.choice import gradient_need
from optdeds.plugin import Decline, Offer
from optdeds_network_ipa import NetworkIPA
from tests.networks import cases
from tests.networks.cases import PROBLEMS, Case, assert_near, load, station
from tests.networks.chain import Node, slopes, solve_chain

NAME = "network-ipa"
POISSON = "exponential(rate = 0.6)"

ONE_FEEDER = Case(
    {
        "customers": 6,
        "stations": {
            "a": station("x", {"b": 0.6, "c": 0.4}, servers=3, cost="x ** 2 * n"),
            "b": station("2 - x", {"a": 0.7, "b": 0.3}, servers=2, capacity=3, cost="x * a.n"),
            "c": station(0.5, {"a": 1}, capacity=1, cost="3 * x"),
        },
    },
    lambda x: solve_chain(
        {
            "a": Node(x, {"b": 0.6, "c": 0.4}, 3, cost=lambda n: x**2 * n["a"]),
            "b": Node(2 - x, {"a": 0.7, "b": 0.3}, 2, 3, cost=lambda n: x * n["a"]),
            "c": Node(0.5, {"a": 1}, capacity=1, cost=3 * x),
        },
        customers=6,
    ),
    1.0,
)

OPEN_BLOCKING = Case(
    {
        "arrivals": "exponential(rate = x / 2)",
        "entry": {"a": 1},
        "stations": {
            "a": station(1.5, {"b": 1}, servers=2),
            "b": station("1 + x", {"c": 0.8, "exit": 0.2}, capacity=2),
            "c": station(1.2, {"a": 0.2, "exit": 0.8}, capacity=1),
        },
    },
    lambda x: solve_chain(
        {
            "a": Node(1.5, {"b": 1}, 2),
            "b": Node(1 + x, {"c": 0.8, "exit": 0.2}, capacity=2),
            "c": Node(1.2, {"a": 0.2, "exit": 0.8}, capacity=1),
        },
        arrival_rate=x / 2,
        entry={"a": 1},
        most=50,
    ),
    1.0,
)


def verdict(problem):
    formulation = problem._formulation
    metrics, parameters = problem._model.metrics, problem._start_parameters
    need = gradient_need(formulation, formulation.variables[0], metrics, parameters)
    return NetworkIPA().assess(need)


def slope(problem, of, events=1_000_000, variable="x"):
    assert isinstance(verdict(problem), Offer)
    return optdeds.gradient(problem, of=of, events=events, estimator=NAME).gradient[variable]


@pytest.mark.parametrize(
    ("case", "events"),
    [(ONE_FEEDER, 1e6), (OPEN_BLOCKING, 3e6), (cases.SERVERS, 1e6), (cases.JACKSON, 1e6)],
)
def test_every_metric_matches_the_exact_chain(case, events):
    problem, values, exact = case.problem(), case.exact(case.start), slopes(case.exact, case.start)
    for metric in problem._model.metrics:
        bound = 0.02 * max(abs(exact[metric]), values[metric] / case.start)
        found = slope(problem, metric, events)
        assert_near(found, exact[metric], stderr=bound, label=metric, slack=1e-4)


def test_routing3():
    found = slope(optdeds.load(PROBLEMS / "routing3.toml"), None, 16_000_000, "p")
    assert_near(found, [0.005510, -0.107994, -0.137640], stderr=5e-4)


def test_routing_to_a_closed_networks_station_that_is_never_visited():
    problem = load(cases.SERVERS.network, x={"start": 1, "min": 0, "max": 1})
    exact = slopes(cases.SERVERS.exact, 1 - 2e-5)
    for metric in ("c.length", "c.throughput", "a.throughput", "b.sojourn", "cost"):
        assert_near(slope(problem, metric, 4_000_000), exact[metric], stderr=0.05, label=metric)


def test_entry_to_a_station_that_is_never_visited():
    stations = {"a": station(1.2), "b": station(1)}
    network = {"arrivals": POISSON, "entry": {"a": "x", "b": "1 - x"}, "stations": stations}
    problem = load(network, x={"start": 0, "min": 0, "max": 1})
    assert_near(slope(problem, "length"), 0.6 / 1.2 - 0.6 / 0.4**2, stderr=0.05)


def test_a_path_goes_on_calmly_when_a_probability_jumps_to_zero(monkeypatch):
    stations = {"a": station(1.2), "b": station(1)}
    network = {"arrivals": POISSON, "entry": {"a": "x", "b": "1 - x"}, "stations": stations}
    problems = (load(network, x={"start": start, "min": 0, "max": 1}) for start in (0.5, 0))
    before, after = (cases.sampler_for(p, NetworkIPA(), "length", monkeypatch) for p in problems)
    paths = (before({}, seed, 1000)[0] for seed in range(200))
    found = [after(state, 200 + k, 3000)[1].derivatives[0, 0] for k, state in enumerate(paths)]
    stderr = np.std(found, ddof=1) / len(found) ** 0.5
    assert abs(np.mean(found) - (0.6 / 1.2 - 0.6 / 0.4**2)) < 4 * stderr < 0.25


@pytest.mark.parametrize(
    ("service", "moments"),
    [
        ("gamma(mean = 1, cv = x)", lambda x: (1, 1 + x * x)),
        (
            "x / 2 + lognormal(mean = 0.5, cv = x)",
            lambda x: ((1 + x) / 2, ((1 + x) ** 2 + x * x) / 4),
        ),
        (
            "weibull(shape = 2 * x, scale = 1)",
            lambda x: (math.gamma(1 + 0.5 / x), math.gamma(1 + 1 / x)),
        ),
        ("uniform(low = x, high = 1.2)", lambda x: (0.6 + x / 2, (x * x + 1.2 * x + 1.44) / 3)),
        ("deterministic(value = x)", lambda x: (x, x * x)),
        ("x * discrete(values = [0, 2], probabilities = [0.5, 0.5])", lambda x: (x, 2 * x * x)),
    ],
)
def test_shifts_scales_and_shapes(service, moments):
    def sojourn(x):
        mean, square = moments(x[0])
        return mean + 0.6 * square / (2 * (1 - 0.6 * mean))

    problem = load({"arrivals": POISSON, "stations": {"a": station(service)}}, x={"start": 0.8})
    (exact,) = cases.partials(sojourn, [0.8])
    assert_near(slope(problem, "sojourn"), exact, stderr=0.02 * abs(exact))


@pytest.mark.parametrize("service", ["exponential(mean = x)", "gamma(mean = 0.9, cv = x / 0.9)"])
def test_stretches_shorter_than_a_busy_period_lose_nothing(service, monkeypatch):
    problem = load(
        {"arrivals": "exponential(rate = 1)", "stations": {"a": station(service)}}, x={"start": 0.9}
    )
    sampler = cases.sampler_for(problem, NetworkIPA(), "length", monkeypatch)
    state, found, longest = {}, [], 0
    for seed in range(8000):
        state, sample = sampler(state, seed, 200)
        found.append(sample.derivatives[0, 0])
        longest = max(longest, state["history"].nbytes)
    assert np.mean(found) == pytest.approx(100 if "exp" in service else 9, rel=0.15)
    assert longest < 1_000_000


def test_three_hundred_stations_with_routing():
    count = 310
    stations = {f"s{i}": station(f"mu[{i + 1}]") for i in range(count)}
    entry = {f"s{i}": f"(1 + x * {(-1) ** i}) / {count}" for i in range(count)}
    network = {"arrivals": f"exponential(rate = {count})", "entry": entry, "stations": stations}
    problem = load(network, x={"start": 0.2}, mu={"start": 2, "size": count})
    found = optdeds.gradient(problem, of="length", events=4_000_000, estimator=NAME).gradient
    assert_near(found["x"], count * (1 / 0.8**2 - 1 / 1.2**2), stderr=3)
    assert np.mean(found["mu"].value[::2]) == pytest.approx(-1.2 / 0.8**2, rel=0.015)


def closed(**stations):
    return {"customers": 4, "stations": stations}


def opened(**stations):
    return {"arrivals": POISSON, "entry": {"a": 1}, "stations": stations}


SPLIT = {"b": "x", "exit": "1 - x"}


@pytest.mark.parametrize(
    ("network", "reason"),
    [
        (opened(a=station("x * (1 + n)")), "follows the state"),
        (opened(a=station("2 * x", {"a": "0.1 / n", "exit": "1 - 0.1 / n"})), "follows the state"),
        (opened(a=station("x", capacity=3)), "lost"),
        (
            closed(
                a=station("x", {"b": 0.5, "c": 0.5}),
                b=station(1, {"c": 1}),
                c=station(1, {"a": 1}, capacity=3),
            ),
            "Several stations feed 'c'",
        ),
        (closed(a=station("x", {"a": 1}), b=station(1, {"b": 1})), "separate loops"),
        (opened(a={"service": "x", "routing": {"b": 1}}, b={"service": 0.5}), "tie"),
        (opened(a=station(2, SPLIT), b=station("uniform(low = 0, high = 1)")), "not exponential"),
        (opened(a=station(2, SPLIT), b=station(2, capacity=2)), "can be full"),
        (opened(a=station(2, SPLIT), b=station(2)) | {"arrivals": 2}, "not Poisson"),
    ],
)
def test_it_declines_where_biased_and_runs_if_named(network, reason):
    problem = load(network, x={"start": 0.5, "min": 0.1, "max": 0.9})
    answer = verdict(problem)
    assert isinstance(answer, Decline)
    assert answer.only_biased
    assert reason in answer.reason
    found = optdeds.gradient(problem, of="a.length", events=50_000, estimator=NAME)
    assert math.isfinite(found.gradient["x"].value)
    assert any(reason in note for note in found.notes)


def test_room_for_everyone_is_no_limit():
    half = {"a": 0.5, "b": 0.5}
    network = closed(a=station("x", half, capacity=4), b=station(1, half, capacity=4))
    assert_near(slope(load(network, x={"start": 1}), "a.length"), -2, stderr=0.02)


def test_a_cost_alone_is_unbiased_in_any_network():
    table = station("1 + n", capacity=3, cost="x ** n")
    nodes = lambda x: {"a": Node(lambda n: 1 + n["a"], capacity=3, cost=lambda n: x ** n["a"])}  # noqa: E731
    exact = slopes(lambda x: solve_chain(nodes(x), arrival_rate=0.6, entry={"a": 1}), 2)
    assert_near(slope(load(opened(a=table), x={"start": 2}), "cost"), exact["cost"], stderr=0.005)
