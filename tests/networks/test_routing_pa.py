"""routing-pa on simulated paths."""

import numpy as np
import pytest

import optdeds
from optdeds.plugin import Decline, Need
from optdeds_routing_pa import RoutingPA
from optdeds_routing_pa._branches import _offsets, _weights
from tests.networks import cases
from tests.networks.cases import PROBLEMS, ROUTING_CASES, THROUGHPUTS, assert_near, load, station
from tests.networks.chain import Node, slopes, solve_chain

NAME = "routing-pa"


@pytest.mark.parametrize(
    ("name", "events", "exact", "error", "spread"),
    [
        ("routing3", 500_000, cases.TABLE_1, 0, 0.06e-3),
        ("routing3_blocking", 300_000, cases.TABLE_2, cases.TABLE_2_ERROR, 0.08e-3),
    ],
)
def test_the_papers_tables(name, events, exact, error, spread):
    problem = optdeds.load(PROBLEMS / f"{name}.toml")
    runs = [
        optdeds.whatif(problem, to=cases.MOVED, events=events, seed=s, workers=1) for s in range(50)
    ]
    changes = np.array([[run.changes[metric].value for metric in THROUGHPUTS] for run in runs])
    deviations = changes.std(axis=0, ddof=1)
    assert (deviations <= spread).all()
    assert (abs(changes.mean(axis=0) - exact) <= 3 * np.hypot(deviations / 50**0.5, error)).all()


@pytest.mark.parametrize("to", [0.03, -0.4])
@pytest.mark.parametrize("name", ROUTING_CASES)
def test_changes_of_every_metric_match_the_exact_chain(name, to):
    case = ROUTING_CASES[name]
    before, after = case.exact(case.start), case.exact(case.start + to)
    found = optdeds.whatif(case.problem(), to={"x": case.start + to}, events=5e5, estimator=NAME)
    for metric, change in found.changes.items():
        bound = 0.04 * abs(to) ** 0.5 * max(before[metric], after[metric], 0.1)
        assert_near(change, after[metric] - before[metric], stderr=bound, label=metric)


@pytest.mark.parametrize("name", ROUTING_CASES)
def test_no_change_leaves_the_very_same_path(name):
    case = ROUTING_CASES[name]
    found = optdeds.whatif(case.problem(), to={"x": case.start + 1e-13}, events=1e5, estimator=NAME)
    assert max(abs(change.value) for change in found.changes.values()) < 1e-9


@pytest.mark.parametrize("name", ROUTING_CASES)
def test_derivatives_match_the_exact_chain(name):
    case = ROUTING_CASES[name]
    exact = slopes(case.exact, case.start)
    found = optdeds.gradient(case.problem(), of="b.length", events=2_000_000, estimator=NAME)
    assert_near(found.gradient["x"], exact["b.length"], stderr=0.03 * abs(exact["b.length"]))


@pytest.mark.parametrize("start", [0.0, 1.0])
def test_derivative_at_a_bound(start):
    problem = load(cases.LOSSES.network, x={"start": start, "min": 0, "max": 1})
    exact = slopes(cases.LOSSES.exact, abs(start - 2e-5))["throughput"]
    found = optdeds.gradient(problem, of="throughput", events=6_000_000, estimator=NAME)
    assert_near(found.gradient["x"], exact, stderr=0.03)


def test_dispatch_takes_two_estimators():
    problem = optdeds.load(PROBLEMS / "dispatch.toml")
    found = optdeds.gradient(problem, events=4_000_000, estimator={"share": NAME})
    assert found.estimators == {"share": NAME, "speed": "network-ipa"}
    share = cases.partials(lambda x: cases.dispatch_sojourn(x, [2, 2, 2]), [0.3, 0.3, 0.4])
    assert_near(found.gradient["share"], share, stderr=0.06)
    assert_near(found.gradient["speed"], [-0.183084, -0.247934, -0.953125], stderr=0.01)


def _branches(share):
    """Three branches, with losses, blocking, costs, and a rate that follows the state."""
    nodes = {
        "a": Node(1.2, {"d": 0.8, "exit": 0.2}, capacity=3, cost=lambda n: n["a"] * n["d"]),
        "b": Node(0.5, servers=2, capacity=4, cost=2),
        "c": Node(lambda n: 0.4 + 0.2 * n["c"], capacity=2),
        "d": Node(1.5, capacity=1),
    }
    entry = dict(zip("abc", np.divide(share, np.sum(share)), strict=True))
    return solve_chain(nodes, arrival_rate=1.6, entry=entry)


@pytest.mark.parametrize("start", [[0.5, 0.3, 0.2], [0.6, 0.4, 0], [0, 1, 0]])
def test_one_pair_of_paths_serves_all_separate_branches(start):
    stations = {
        "a": station(1.2, {"d": 0.8, "exit": 0.2}, capacity=3, cost="n * d.n"),
        "b": station(0.5, servers=2, capacity=4, cost=2),
        "c": station("0.4 + 0.2 * n", capacity=2),
        "d": station(1.5, capacity=1),
    }
    entry = {name: f"share[{k}]" for k, name in enumerate("abc", 1)}
    network = {"arrivals": "exponential(rate = 1.6)", "entry": entry, "stations": stations}
    problem = load(network, share={"start": start, "min": 0, "sum": 1})
    here, ahead = _branches(start), [_branches(start + h) for h in 1e-6 * np.eye(3)]
    for metric in ("cost", "sojourn", "loss", "b.length"):
        found = optdeds.gradient(problem, of=metric, events=1_000_000, estimator=NAME)
        exact = [(there[metric] - here[metric]) / 1e-6 for there in ahead]
        assert_near(found.gradient["share"], exact, stderr=0.06 * np.abs(exact).max(), label=metric)
        assert found.events < 3.5e6


@pytest.mark.parametrize("seed", range(5))
def test_offsets_of_a_split_keep_it_a_distribution(seed):
    rng = np.random.default_rng(seed)
    for count in rng.integers(2, 12, 100):
        chances = rng.dirichlet(np.full(count, rng.choice([0.05, 1, 1e9])))
        steps = 0.1 * np.maximum(chances, 1 / count) * rng.choice([0.25, 0.5, 1], count)
        offsets = _offsets(chances, steps)
        assert offsets.sum(axis=1) == pytest.approx([0, 0], abs=1e-12)
        assert (chances + offsets >= -1e-15).all()
        assert (abs(offsets) <= 2 * steps + 1e-15).all()
        # In these units the variance of a central difference is 0.5, and of a one-sided one 9.
        variance = (_weights(offsets) ** 2 * abs(offsets)).sum(axis=0) * abs(offsets).max(axis=0)
        assert (variance < 25).all()


def test_long_stretches_take_one_path_at_a_time_and_short_ones_follow_on(monkeypatch):
    case = cases.BLOCKING
    sampler = cases.sampler_for(case.problem(), RoutingPA(), "b.length", monkeypatch)
    state, long, short = {}, [], []
    for seed in range(100):
        state, sample = sampler(state, 2 * seed, 30_000)
        assert sample.events < 2.1 * 30_000
        long.append(sample.derivatives[0, 0])
        state, sample = sampler(state, 2 * seed + 1, 3000)
        short.append(sample.derivatives[0, 0])
    exact = slopes(case.exact, case.start)["b.length"]
    for found, precision in ((long, 0.015), (short, 0.04)):
        stderr = np.std(found, ddof=1) / 10
        assert abs(np.mean(found) - exact) < 4 * stderr < 4 * precision * abs(exact)


def test_the_overlap_stops_growing_in_a_very_long_stretch(monkeypatch):
    case = cases.BLOCKING
    sampler = cases.sampler_for(case.problem(), RoutingPA(), "b.length", monkeypatch)
    samples = [sampler({}, seed, 400_000)[1] for seed in range(16)]
    assert max(sample.events for sample in samples) < 2.015 * 400_000
    found = [sample.derivatives[0, 0] for sample in samples]
    exact, stderr = slopes(case.exact, case.start)["b.length"], np.std(found, ddof=1) / 4
    assert abs(np.mean(found) - exact) < 4 * stderr < 4 * 0.015 * abs(exact)


def test_short_stretches_carry_the_perturbation_on(monkeypatch):
    case = cases.STATE_ROUTING
    sampler = cases.sampler_for(case.problem(), RoutingPA(), "b.length", monkeypatch)
    state, found = {}, []
    for seed in range(2000):
        state, sample = sampler(state, seed, 300)
        found.append(sample.derivatives[0, 0])
    again = [sampler(state, 1, 300)[1].derivatives for _ in range(2)]
    assert np.array_equal(*again)
    assert np.mean(found) == pytest.approx(slopes(case.exact, case.start)["b.length"], rel=0.06)


def test_a_route_into_a_loop_that_the_nominal_path_never_visits():
    stations = {
        "a": station(1, {"a": "1 - x", "b": "x"}),
        "b": station(2, {"c": 1}),
        "c": station(2, {"b": "1 - x", "a": "x"}),
    }
    problem = load({"customers": 1, "stations": stations}, x={"start": 0, "min": 0, "max": 1})
    found = optdeds.whatif(problem, to={"x": 0.05}, events=1_000_000, estimator=NAME)
    assert_near(found.changes["a.length"], -0.5, stderr=0.01)


def test_many_stations_of_unlike_speeds():
    means, count = np.geomspace(0.01, 30, 150), 150
    stations = {f"s{i}": station(f"exponential(mean = {m})") for i, m in enumerate(means)}
    shares = 1 / means / (1 / means).sum()
    entry = {f"s{i}": f"{share} * (1 - x) + x * {i == 0:d}" for i, share in enumerate(shares)}
    rate = 0.3 * (1 / means).sum()
    network = {"arrivals": f"exponential(rate = {rate})", "entry": entry, "stations": stations}
    found = optdeds.whatif(
        load(network, x={"start": 0}), to={"x": 0.03}, events=4e6, estimator=NAME
    )
    loads = rate * means * (0.97 * shares + 0.03 * (np.arange(count) == 0))
    change = (loads / (1 - loads)).sum() - count * 0.3 / 0.7
    assert_near(found.changes["length"], change, stderr=0.3)


def test_it_declines_anything_but_routing():
    problem = cases.JACKSON.problem()
    network, parameters = problem._model, problem._start_parameters
    moving = frozenset({network.stations[0].service.scale})
    need = Need(model=network, parameters=parameters, metrics=("length",), moving=moving)
    verdict = RoutingPA().assess(need)
    assert isinstance(verdict, Decline)
    assert not verdict.only_biased
