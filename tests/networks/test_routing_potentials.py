"""routing-potentials, against exact chains, queueing formulas and a long simulation."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import optdeds
from optdeds_routing_potentials import RoutingPotentials
from tests.networks import cases
from tests.networks.cases import PROBLEMS, ROUTING_CASES, THROUGHPUTS, assert_near, load, station
from tests.networks.chain import Node, slopes, solve_chain

NAME = "routing-potentials"
STATE_FREE = ["servers", "blocking", "losses", "jackson"]


def split(arrivals, first, second, start):
    """An open network that sends a share `x` to station a, and the rest to b."""
    stations = {"a": station(first), "b": station(second)}
    network = {"arrivals": arrivals, "entry": {"a": "x", "b": "1 - x"}, "stations": stations}
    return load(network, x={"start": start, "min": 0, "max": 1})


@pytest.mark.parametrize("name", STATE_FREE)
def test_every_metric_and_its_derivative_match_the_exact_chain(name):
    case = ROUTING_CASES[name]
    values, exact = case.exact(case.start), slopes(case.exact, case.start)
    for metric in optdeds.evaluate(case.problem(), events=1000).metrics:
        value = values[metric]
        found = optdeds.gradient(case.problem(), of=metric, events=400_000, estimator=NAME)
        size = max(value, abs(exact[metric]), 0.1)
        assert_near(found.value, value, stderr=0.01 * size, label=metric, slack=1e-6)
        assert_near(
            found.gradient["x"], exact[metric], stderr=0.08 * size, label=metric, slack=1e-6
        )


_SIGMA = math.sqrt(math.log(1 + 1.2**2))
LAWS = {
    "deterministic(value = 0.8)": stats.rv_discrete(values=([0.8], [1])),
    "exponential(mean = 0.7) + 0.1": stats.expon(0.1, 0.7),
    "uniform(low = 0.2, high = 1.6)": stats.uniform(0.2, 1.4),
    "triangular(low = 0.1, mode = 0.4, high = 2)": stats.triang(0.3 / 1.9, 0.1, 1.9),
    "lognormal(mean = 0.8, cv = 1.2)": stats.lognorm(_SIGMA, scale=0.8 / math.exp(_SIGMA**2 / 2)),
    "weibull(shape = 0.8, scale = 0.7)": stats.weibull_min(0.8, scale=0.7),
    "gamma(shape = 0.5, scale = 1.6)": stats.gamma(0.5, scale=1.6),
    "discrete(values = [0, 3], probabilities = [0.7, 0.3])": stats.rv_discrete(
        values=([0, 3], [0.7, 0.3])
    ),
    "empirical(values = [0.25, 0.5, 2])": stats.rv_discrete(values=([0.25, 0.5, 2], [1 / 3] * 3)),
    "deterministic(value = 0)": stats.rv_discrete(values=([0], [1])),
}


@pytest.mark.parametrize("law", LAWS)
def test_every_distribution_matches_pollaczek_and_khinchine(law):
    mean, square = LAWS[law].mean(), LAWS[law].moment(2)

    def sojourn(x):
        here = mean + 1.2 * x[0] * square / (2 * (1 - 1.2 * x[0] * mean))
        return x[0] * here + (1 - x[0]) / (1 - 1.2 * (1 - x[0]))

    found = optdeds.gradient(
        split("exponential(rate = 1.2)", law, 1, 0.6), of="sojourn", events=1e6, estimator=NAME
    )
    assert_near(found.value, sojourn([0.6]), stderr=0.004)
    assert_near(found.gradient["x"], cases.partials(sojourn, [0.6])[0], stderr=0.12)


def test_arrivals_that_are_not_poisson_match_the_formula_for_gi_m_1():
    def stay(share):
        def transform(s):
            gap = (1 + s * 0.7 / 3) ** -3
            return share * gap / (1 - (1 - share) * gap)

        return 1 / (1 - optimize.brentq(lambda z: transform(1 - z) - z, 0, 1 - 1e-6, xtol=1e-15))

    def sojourn(x):
        return x[0] * stay(x[0]) + (1 - x[0]) * stay(1 - x[0])

    problem = split("erlang(k = 3, mean = 0.7)", 1, 1, 0.45)
    found = optdeds.gradient(problem, of="sojourn", events=2e6, estimator=NAME)
    assert_near(found.value, sojourn([0.45]), stderr=0.004)
    assert_near(found.gradient["x"], cases.partials(sojourn, [0.45])[0], stderr=0.08)


def test_routing3_blocking_matches_a_long_simulation():
    """A central derivative gives the paper's second table, up to terms of the third order."""
    problem = optdeds.load(PROBLEMS / "routing3_blocking.toml", set={"p": [0.505, 0.305, 0.605]})
    for metric, change in zip(THROUGHPUTS, cases.TABLE_2, strict=True):
        found = optdeds.gradient(problem, of=metric, events=2e6)
        assert found.estimators == {"p": NAME}
        stderr = 0.01 * sum(found.gradient["p"].stderr)
        assert stderr <= 0.02e-3
        error = abs(0.01 * sum(found.gradient["p"].value) - change)
        assert error <= 3 * math.hypot(stderr, cases.TABLE_2_ERROR)


@pytest.mark.parametrize("start", [0.0, 1e-5, 1.0])
def test_a_route_that_is_never_or_hardly_ever_taken(start):
    problem = load(cases.LOSSES.network, x={"start": start, "min": 0, "max": 1})
    exact = slopes(cases.LOSSES.exact, abs(start - 2e-5))["throughput"]
    found = optdeds.gradient(problem, of="throughput", events=2e6, estimator=NAME)
    assert_near(found.gradient["x"], exact, stderr=0.03)


def test_a_slow_station_that_nobody_visits():
    def chain(x):
        nodes = {"a": Node(1, {"b": x, "c": 1 - x}), "b": Node(0.02, {"a": 1})}
        return solve_chain(nodes | {"c": Node(1.2, {"a": 1})}, customers=4)

    stations = {"a": station(1, {"b": "x", "c": "1 - x"}), "b": station(0.02, {"a": 1})}
    network = {"customers": 4, "stations": stations | {"c": station(1.2, {"a": 1})}}
    problem = load(network, x={"start": 0, "min": 0, "max": 1})
    exact = slopes(chain, 2e-7, step=1e-7)["a.throughput"]
    found = optdeds.gradient(problem, of="a.throughput", events=4e6, estimator=NAME)
    assert_near(found.gradient["x"], exact, stderr=0.3 * abs(exact))


def test_no_bias_over_many_short_runs_in_heavy_traffic():
    def sojourn(x):
        def stay(share, variation):
            return 1 + 1.8 * share * (1 + variation) / (2 * (1 - 1.8 * share))

        return x[0] * stay(x[0], 1 / 3) + (1 - x[0]) * stay(1 - x[0], 2)

    services = "uniform(low = 0, high = 2)", "gamma(shape = 0.5, scale = 2)"
    problem = split("exponential(rate = 1.8)", *services, 0.5)
    runs = [
        optdeds.gradient(problem, of="sojourn", events=4e5, seed=seed, estimator=NAME).gradient["x"]
        for seed in range(20)
    ]
    (exact,) = cases.partials(sojourn, [0.5])
    values, errors = np.array([(run.value, run.stderr) for run in runs]).T
    assert abs(values.mean() - exact) <= 4 * values.std(ddof=1) / 20**0.5
    assert errors.mean() <= 0.03 * abs(exact)
    assert (abs(values - exact) <= 2.1 * errors).sum() >= 16


def test_a_path_in_stretches_of_a_few_events_has_the_same_mean(monkeypatch):
    case = cases.BLOCKING
    sampler = cases.sampler_for(case.problem(), RoutingPotentials(), "b.throughput", monkeypatch)
    state, samples = {}, []
    for seed in range(2000):
        state, sample = sampler(state, seed, 100)
        samples.append(sample.derivatives[0, 0])
    batches = np.reshape(samples, (40, -1)).mean(axis=1)
    found = optdeds.Estimate(batches.mean(), batches.std(ddof=1) / 40**0.5)
    exact = slopes(case.exact, case.start)["b.throughput"]
    assert_near(found, exact, stderr=0.03 * abs(exact))


@pytest.mark.parametrize("name", sorted(set(ROUTING_CASES) - set(STATE_FREE)))
def test_it_leaves_what_follows_the_state_to_others(name):
    with pytest.raises(optdeds.ProblemError, match="follows the state"):
        optdeds.gradient(ROUTING_CASES[name].problem(), of="b.length", estimator=NAME)


def test_it_leaves_large_networks_to_routing_pa():
    names = [f"s{place}" for place in range(13)]
    network = {
        "arrivals": "exponential(rate = 1)",
        "entry": {name: f"share[{place}]" for place, name in enumerate(names, 1)},
        "stations": dict.fromkeys(names, station("uniform(low = 0, high = 2)")),
    }
    problem = load(network, share={"start": 1 / 13, "size": 13, "min": 0, "sum": 1})
    assert optdeds.gradient(problem, of="sojourn", events=1e4).estimators == {"share": "routing-pa"}
