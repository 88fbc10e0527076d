import numpy as np
import pytest
from scipy.optimize import minimize

import optdeds
from optdeds._running.requests import plain_request
from optdeds_markov_potentials import MarkovPotentials
from tests.markov import answers, cases
from tests.markov.cases import agrees

NAME = "markov-potentials"


@pytest.mark.parametrize(
    ("name", "stderr"), [("closed3", 5e-4), ("routing3", 1e-3), ("bowl", 4e-4), ("tandem", 0.06)]
)
def test_gradients_of_the_examples(name, stderr):
    variable, truth = cases.GRADIENTS[name]
    found = optdeds.gradient(cases.example(name), estimator=NAME, events=1_000_000)
    agrees(found.gradient[variable], truth, stderr)


@pytest.mark.parametrize("name", ["closed3", "routing3"])
def test_standard_errors_are_honest(name):
    variable, truth = cases.GRADIENTS[name]
    problem = cases.example(name)
    runs = [
        optdeds.gradient(problem, estimator=NAME, events=40_000, seed=seed).gradient[variable]
        for seed in range(60)
    ]
    scores = np.array([(np.array(run.value) - truth) / run.stderr for run in runs])
    assert 0.8 < scores.std() < 1.25
    assert np.abs(scores.mean(axis=0)).max() < 0.5


def test_the_potentials_control_the_values():
    problem = cases.example("closed3")
    plain = optdeds.evaluate(problem, events=200_000).metrics["cost"]
    controlled = optdeds.evaluate(problem, estimator=NAME, events=200_000).metrics["cost"]
    agrees(controlled, 1.1269382, plain.stderr / 10, slack=1e-7)


def test_a_ratio_of_means():
    def sojourn(p):
        routing = [[0, p[0], 1 - p[0]], [p[1], 0, 1 - p[1]], [p[2], 1 - p[2], 0]]
        flows, lengths = answers.mean_value_analysis(1 / np.array([10, 8, 6]), routing, 9)
        return lengths[1] / flows[1]

    found = optdeds.gradient(cases.example("routing3"), of="b.sojourn", estimator=NAME)
    agrees(found.gradient["p"], answers.differentiate(sojourn, [0.5, 0.3, 0.6]), 0.3)


def test_one_rate_for_each_state():
    rates = 1 + np.arange(25).reshape(5, 5) / 20
    stations = {
        "a": {"service": "exponential(rate = mu[a.n + 1, b.n + 1])", "routing": {"b": 1}},
        "b": {"service": "exponential(rate = 1.2)", "routing": {"c": 1}},
        "c": {"service": "exponential(rate = 0.9)", "routing": {"a": 1}},
    }
    problem = optdeds.load(
        {
            "variables": {"mu": {"start": rates.tolist(), "min": 0.1}},
            "network": {"customers": 4, "stations": stations},
        }
    )

    def length(mu):
        def moves(state):
            a, b = state
            yield from [(mu[a, b], (a - 1, b + 1))] * (a > 0) + [(1.2, (a, b - 1))] * (b > 0)
            yield from [(0.9, (a + 1, b))] * (a + b < 4)

        return sum(chance * b for (_, b), chance in answers.stationary((4, 0), moves).items())

    found = optdeds.gradient(problem, of="b.length", estimator=NAME, events=400_000)
    agrees(found.gradient["mu"], answers.differentiate(length, rates), 1e-3)


def test_a_route_whose_chance_is_zero():
    stations = {
        "a": {"service": "exponential(rate = 1)", "routing": {"b": "1 - p", "c": "p"}},
        "b": {"service": "exponential(rate = 0.7)", "routing": {"a": 1}},
        "c": {"service": "exponential(rate = 0.4)", "routing": {"a": 1}},
    }
    problem = optdeds.load(
        {
            "variables": {"p": {"start": 0, "min": 0, "max": 1}},
            "network": {"customers": 4, "stations": stations},
        }
    )

    def throughput(p):
        routing = [[0, 1 - p, p], [1, 0, 0], [1, 0, 0]]
        return answers.mean_value_analysis(np.array([1, 0.7, 0.4]), routing, 4)[0][0]

    found = optdeds.gradient(problem, of="a.throughput", estimator=NAME, events=200_000)
    agrees(found.gradient["p"], answers.differentiate(throughput, 0), 2e-3)


@pytest.mark.parametrize("failure", [30, 1000, 1e6])
def test_holding_times_far_apart(failure):
    events = cases.queue(f"{failure} * (5 - q)", "rate")
    variables = {"rate": {"start": 1, "min": 0.1}}
    problem = cases.chain(events, {"up": {"average": "5 - q"}}, variables=variables)
    working = 5 - np.arange(6)

    def up(rate):
        return answers.birth_death(failure * working[:-1], np.full(5, rate)) @ working

    truth = answers.differentiate(up, 1)
    found = optdeds.gradient(problem, of="up", estimator=NAME, events=200_000)
    agrees(found.gradient["rate"], truth, 0.01 * truth, slack=1e-4 * truth)


def test_an_unbounded_queue_near_saturation():
    found = optdeds.gradient(cases.overflow(0.96), of="length", estimator=NAME, events=4_000_000)
    agrees(found.gradient["arrival_rate"], 1 / 0.04**2, 35)
    agrees(found.value, 24, 0.1)


def test_short_stretches_of_a_busy_queue():
    variables = {"rate": {"start": 0.8, "min": 0.1, "max": 0.99}}
    problem = cases.chain(cases.queue("rate"), {"length": {"average": "q"}}, variables=variables)
    found = optdeds.gradient(problem, of="length", estimator=NAME, events=8_000)
    agrees(found.gradient["rate"], 1 / 0.2**2, 0.5)


def test_errors_are_honest_where_a_quadratic_fits_poorly():
    events = cases.queue("rate", "min(q, 10)")
    variables = {"rate": {"start": 9, "min": 1, "max": 9.9}}
    problem = cases.chain(events, {"length": {"average": "q"}}, variables=variables)
    levels = np.arange(501)

    def length(rate):
        return answers.birth_death(np.full(500, rate), np.minimum(levels[1:], 10)) @ levels

    truth = answers.differentiate(length, 9)
    for seed in range(4):
        found = optdeds.gradient(problem, of="length", estimator=NAME, events=400_000, seed=seed)
        agrees(found.gradient["rate"], truth, 0.015 * truth)


def test_states_too_many_for_a_table():
    truth = answers.differentiate(lambda rates: cases.ring_objective(rates, 40), np.ones(12))
    found = optdeds.gradient(cases.ring(12, 40), estimator=NAME, events=2_000_000)
    agrees(found.gradient["mu"], truth, 0.15)


def test_plain_gradient_steps_find_the_optimum_of_twelve_stations():
    bounds = [(0.05, 10)] * 12
    best = -minimize(lambda rates: -cases.ring_objective(rates, 40), np.ones(12), bounds=bounds).fun
    rates, iterates = np.ones(12), []
    for step in range(24):
        problem = cases.ring(12, 40, start=rates.tolist())
        found = optdeds.gradient(problem, estimator=NAME, events=500_000, seed=step).gradient["mu"]
        slope = np.array(found.value)
        # Raising all the rates together is far less curved than unbalancing them.
        rates = rates + 0.05 * slope + 0.3 * slope.mean()
        iterates.append(rates)
    assert cases.ring_objective(np.mean(iterates[8:], axis=0), 40) > best * (1 - 1e-3)


@pytest.mark.parametrize("customers", [4, 60])
def test_a_sampler_is_pure_and_its_state_does_not_grow(customers):
    problem = cases.ring(4, customers)
    request = plain_request(problem._model, problem._start_parameters, ("s0.length",), 1000)
    sampler = MarkovPotentials().sampler(request)
    state, _ = sampler({}, 1, 1000)
    kept = {name: array.copy() for name, array in state.items()}
    (later, first), (_, second) = sampler(state, 2, 200_000), sampler(state, 2, 200_000)
    assert first.values == second.values
    assert all(np.array_equal(state[name], array) for name, array in kept.items())
    assert sum(a.nbytes for a in later.values()) == sum(a.nbytes for a in kept.values())


def test_hitting_metrics_are_declined():
    with pytest.raises(optdeds.ProblemError, match="long-run metrics only"):
        optdeds.gradient(cases.overflow(), of="overflow_time", estimator=NAME)
