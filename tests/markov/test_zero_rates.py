"""Derivatives by a chance or rate that is 0 or nearly, so that some states are never seen."""

import numpy as np
import pytest

import optdeds
from tests.markov import answers, cases
from tests.markov.cases import agrees

CHANCES = [0, 1e-9, 1e-4]


def hub(customers, rest):
    """The route to the slow station gets what the other two leave."""
    rates = {"a": 2, "b": 2, "c": 0.05}
    routing = {"a": "p", "b": "q", "c": "1 - p - q"}
    stations = {"hub": {"service": "exponential(rate = 5)", "routing": routing}} | {
        name: {"service": f"exponential(rate = {rate})", "routing": {"hub": 1}}
        for name, rate in rates.items()
    }
    share = {"min": 0, "max": 1}
    problem = optdeds.load(
        {
            "variables": {"p": {"start": 0.5, **share}, "q": {"start": 0.5 - rest, **share}},
            "network": {"customers": customers, "stations": stations},
        }
    )

    def throughput(p):
        routing = [[0, p, 0.5 - rest, 0.5 + rest - p], *[[1, 0, 0, 0]] * 3]
        speeds = np.array([5, *rates.values()])
        return answers.mean_value_analysis(speeds, routing, customers)[0][0]

    return problem, answers.differentiate(throughput, 0.5, step=1e-7)


def batches(rate):
    """An unbounded queue that may also get 30 customers at once."""
    events = cases.queue() | {"batch": {"rate": "r", "then": {"q": "q + 30"}}}
    variables = {"r": {"start": rate, "min": 0, "max": 0.01}}
    problem = cases.chain(events, {"length": {"average": "q"}}, variables=variables)
    return problem, answers.differentiate(lambda r: (0.5 + 465 * r) / (0.5 - 30 * r), rate, 1e-8)


@pytest.mark.parametrize("rest", CHANCES)
def test_exact_by_a_route(rest):
    problem, truth = hub(3, rest)
    found = optdeds.gradient(problem, of="hub.throughput", estimator="exact")
    assert found.gradient["p"].value == pytest.approx(truth, rel=1e-6)


@pytest.mark.parametrize("rate", [0, 1e-15, 1e-6])
def test_exact_looks_far_enough_behind_a_rate(rate):
    problem, truth = batches(rate)
    found = optdeds.gradient(problem, of="length", estimator="exact")
    assert found.gradient["r"].value == pytest.approx(truth, rel=1e-6)


@pytest.mark.parametrize("rest", CHANCES)
@pytest.mark.parametrize("customers", [3, 20], ids=["table", "no table"])
@pytest.mark.parametrize("estimator", ["markov-potentials", "likelihood-ratio"])
def test_by_a_route(estimator, customers, rest):
    problem, truth = hub(customers, rest)
    found = optdeds.gradient(problem, of="hub.throughput", estimator=estimator, events=1_000_000)
    agrees(found.gradient["p"], truth, 0.5)


def test_a_difference_on_the_bound_is_one_sided():
    problem, truth = hub(3, 0)
    found = optdeds.gradient(problem, of="hub.throughput", estimator="standard-clock", events=10**6)
    agrees(found.gradient["p"], truth, 2)


@pytest.mark.parametrize("rate", [0, 1e-9])
@pytest.mark.parametrize("estimator", ["markov-potentials", "likelihood-ratio"])
def test_by_a_rate(estimator, rate):
    problem, truth = batches(rate)
    found = optdeds.gradient(problem, of="length", estimator=estimator, events=400_000)
    agrees(found.gradient["r"], truth, 0.02 * truth)
