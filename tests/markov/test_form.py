"""The Markov form means by each metric what the network and line simulators do."""

import math
import subprocess
import sys

import pytest

import optdeds
from tests.markov import cases
from tests.markov.cases import agrees

ESTIMATORS = ["markov-potentials", "standard-clock", "likelihood-ratio"]


def station(rate, **more):
    return {"service": f"exponential(rate = {rate})", **more}


def open_network():
    stations = {
        "a": station("1 + 0.2 * n", capacity=3, routing={"a": 0.1, "c": 0.9}, cost="n * b.n"),
        "b": station(0.5, servers=math.inf, capacity=2, routing={"c": 0.7, "exit": 0.3}),
        "c": station(0.6, servers=2, capacity=2, routing={"d": "1 / n", "exit": "1 - 1 / n"}),
        "d": station(1, capacity=1, cost=2),
    }
    entry = {"a": "0.8 if a.n <= b.n else 0.4", "b": "0.2 if a.n <= b.n else 0.6"}
    network = {"arrivals": "exponential(rate = 1.5)", "entry": entry, "stations": stations}
    return optdeds.load({"network": network})


def line(**more):
    stations = {
        "a": station(0.6, servers=2, capacity=3),
        "b": station(1.1, capacity=2),
        "c": station(0.5, servers=2, capacity=2),
    }
    return optdeds.load({"line": {"stations": stations, **more}})


MODELS = {
    "open": open_network,
    "merge": cases.merge,
    "saturated line": line,
    "line with losses": lambda: line(arrivals="exponential(rate = 1)"),
}


@pytest.mark.parametrize("estimator", [None, *ESTIMATORS])
@pytest.mark.parametrize("model", MODELS)
def test_every_metric_agrees_with_the_exact_solution(model, estimator):
    problem = MODELS[model]()
    truth = optdeds.evaluate(problem, estimator="exact").metrics
    named = {"estimator": estimator} if estimator else {}
    for name, found in optdeds.evaluate(problem, events=400_000, **named).metrics.items():
        agrees(found, truth[name].value, 0.02 * abs(truth[name].value) + 1e-3)


@pytest.mark.parametrize("estimator", ["exact", *ESTIMATORS])
def test_a_deadlock_is_found_while_arrivals_go_on(estimator):
    stations = {
        "a": station(1, capacity=1, routing={"b": 1}),
        "b": station(1, capacity=1, routing={"a": 0.5, "exit": 0.5}),
    }
    network = {"arrivals": "exponential(rate = 1)", "entry": {"a": 1}, "stations": stations}
    with pytest.raises(optdeds.Stopped) as caught:
        optdeds.evaluate(optdeds.load({"network": network}), estimator=estimator)
    assert caught.value.status == "deadlock"


@pytest.mark.parametrize("estimator", ["exact", *ESTIMATORS])
def test_other_distributions_are_declined(estimator):
    with pytest.raises(optdeds.ProblemError, match="needs exponential service"):
        optdeds.gradient(cases.example("routing3_blocking"), estimator=estimator)


def test_assessing_imports_no_numba():
    plugins = "optdeds_exact, optdeds_likelihood_ratio, optdeds_markov_potentials"
    code = f"import sys, {plugins}, optdeds_standard_clock; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
