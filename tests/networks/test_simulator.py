"""The simulator against theory, exact chains and Ciw."""

import math

import ciw
import numpy as np
import pytest

import optdeds
from tests.networks import peer
from tests.networks.cases import PROBLEMS, ROUTING_CASES, assert_near, load, station


def check(problem, exact, events=1_000_000, relative=0.02):
    metrics = optdeds.evaluate(problem, events=events).metrics
    for name, value in exact.items():
        assert_near(metrics[name], value, stderr=relative * max(value, 0.05), label=name)


@pytest.mark.parametrize("name", ROUTING_CASES)
def test_every_metric_matches_the_exact_chain(name):
    case = ROUTING_CASES[name]
    problem, exact = case.problem(), case.exact(case.start)
    check(problem, {metric: exact[metric] for metric in problem._model.metrics}, 2_000_000)


@pytest.mark.parametrize(("servers", "places"), [(1, 1), (2, 3), (5, 12), (40, 45)])
def test_mmck(servers, places):
    load_offered = 0.95 * servers
    ratios = [load_offered / min(n, servers) for n in range(1, places + 1)]
    shares = np.cumprod([1, *ratios])
    shares /= shares.sum()
    length, throughput = shares @ np.arange(places + 1), load_offered * (1 - shares[-1])
    desk = station(1, servers=servers, capacity=places)
    problem = load({"arrivals": f"exponential(rate = {load_offered})", "stations": {"a": desk}})
    exact = {"loss": shares[-1], "length": length, "sojourn": length / throughput}
    check(problem, {**exact, "a.utilization": throughput / servers})


def test_jackson_network_with_long_rows():
    count, rng = 20, np.random.default_rng(1)
    routing = 0.7 * rng.dirichlet(np.ones(count), count)
    entry, loads = rng.dirichlet(np.ones(count)), rng.uniform(0.2, 0.7, count)
    flows = np.linalg.solve(np.eye(count) - routing.T, entry)
    names = [f"s{i}" for i in range(count)]
    stations = {
        name: station(flow / busy, {**dict(zip(names, row, strict=True)), "exit": 0.3})
        for name, flow, busy, row in zip(names, flows, loads, routing, strict=True)
    }
    entry = dict(zip(names, entry, strict=True))
    problem = load({"arrivals": "exponential(rate = 1)", "entry": entry, "stations": stations})
    lengths = loads / (1 - loads)
    exact = {f"{name}.length": length for name, length in zip(names, lengths, strict=True)}
    check(problem, {**exact, "sojourn": lengths.sum()}, 2_000_000)


@pytest.mark.parametrize("customers", [1, 30, 3000])
def test_mean_value_analysis_with_a_delay(customers):
    think, demands, lengths = 0.8 * customers, np.array([1.0, 0.6]), np.zeros(2)
    for n in range(1, customers + 1):
        stays = demands * (1 + lengths)
        throughput = n / (think + stays.sum())
        lengths = throughput * stays
    stations = {
        "away": station(f"lognormal(mean = {think}, cv = 1)", {"a": 1}, servers=math.inf),
        "a": station("exponential(mean = 0.7)", {"b": 0.3, "away": 0.7}),
        "b": station("exponential(mean = 1.4)", {"a": 1}),
    }
    exact = {"away.throughput": throughput, "a.length": lengths[0], "b.length": lengths[1]}
    check(load({"customers": customers, "stations": stations}), exact, 4_000_000)


@pytest.mark.parametrize(
    ("service", "mean", "square"),
    [
        ("deterministic(value = 1)", 1, 1),
        ("uniform(low = 0, high = 2)", 1, 4 / 3),
        ("triangular(low = 0, mode = 1, high = 2)", 1, 7 / 6),
        ("erlang(k = 4, mean = 1)", 1, 1.25),
        ("gamma(mean = 1, cv = 1.5)", 1, 3.25),
        ("lognormal(mean = 1, cv = 0.5)", 1, 1.25),
        ("weibull(shape = 2, scale = 1)", math.gamma(1.5), 1),
        ("discrete(values = [0, 2], probabilities = [0.5, 0.5])", 1, 2),
        ("0.5 + empirical(values = [0, 0.5, 1])", 1, 3.5 / 3),
    ],
)
def test_pollaczek_khinchine(service, mean, square):
    problem = load({"arrivals": "exponential(rate = 0.6)", "stations": {"a": station(service)}})
    check(problem, {"sojourn": mean + 0.6 * square / (2 * (1 - 0.6 * mean))})


def test_a_delay_grows_to_hold_its_customers():
    away = station("uniform(low = 0, high = 1000)", servers=math.inf)
    problem = load({"arrivals": "exponential(rate = 2)", "stations": {"a": away}})
    check(problem, {"length": 1000, "a.utilization": 1000, "sojourn": 500}, 2_000_000)


def agree_with_ciw(problem, theirs):
    ours = optdeds.evaluate(problem, events=1_000_000).metrics
    for name, batches in theirs.items():
        stderr = math.hypot(batches.std(ddof=1) / math.sqrt(len(batches)), ours[name].stderr)
        assert abs(batches.mean() - ours[name].value) <= 4 * stderr, name
        assert stderr <= 0.03 * max(ours[name].value, 0.25), name


def test_closed_blocking_agrees_with_ciw():
    services = [ciw.dists.Uniform(0, high) for high in (16, 20, 12)]
    records = peer.run_closed(services, peer.ROUTING3, 9, 150_000, seed=1, capacity=5)
    problem = optdeds.load(PROBLEMS / "routing3_blocking.toml")
    agree_with_ciw(problem, peer.batch_metrics(records, [1, 1, 1], 150_000))


def test_open_blocking_with_several_servers_agrees_with_ciw():
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1.2), ciw.dists.Exponential(0.8), None],
        service_distributions=[
            ciw.dists.Gamma(2, 0.6),
            ciw.dists.Triangular(0.2, 0.5, 1.4),
            ciw.dists.Uniform(0.5, 2.5),
        ],
        routing=[[0.0, 0.3, 0.6], [0.0, 0.0, 0.7], [0.0, 0.0, 0.0]],
        number_of_servers=[3, 1, 2],
        queue_capacities=[2, 2, 1],
    )
    stations = {
        "a": station(
            "gamma(shape = 2, scale = 0.6)",
            {"b": 0.3, "c": 0.6, "exit": 0.1},
            servers=3,
            capacity=5,
        ),
        "b": station(
            "triangular(low = 0.2, mode = 0.5, high = 1.4)", {"c": 0.7, "exit": 0.3}, capacity=3
        ),
        "c": station("uniform(low = 0.5, high = 2.5)", servers=2, capacity=3),
    }
    arrivals = {"arrivals": "exponential(rate = 2)", "entry": {"a": 0.6, "b": 0.4}}
    theirs = peer.batch_metrics(peer.run(network, 15_000, seed=1), [3, 1, 2], 15_000)
    agree_with_ciw(load({**arrivals, "stations": stations}), theirs)
