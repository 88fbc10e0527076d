import re

import numpy as np
import pytest
from scipy.linalg import expm

import optdeds
from optdeds._simulation.markov import nodes, stages
from tests.markov import answers, cases
from tests.markov.cases import agrees, chain, queue

LENGTH = {"length": {"average": "q"}}
ESTIMATORS = [{}, {"estimator": "markov-potentials"}, {"estimator": "likelihood-ratio"}]


def stopped(problem, **options):
    with pytest.raises(optdeds.Stopped) as caught:
        optdeds.evaluate(problem, **options)
    return caught.value


def test_all_four_kinds_of_metric_at_once():
    metrics = {
        "soon": {"reaches": "q > 7", "within": 100},
        "length": {"average": "q"},
        "wait": {"time_until": "q > 7"},
        "served": {"rate_of": "down"},
        "now": {"time_until": "q == 0"},
    }
    found = optdeds.evaluate(chain(queue(0.6), metrics), events=4_000_000).metrics
    agrees(found["soon"], 0.237758, 0.008)
    agrees(found["length"], 1.5, 0.015)
    agrees(found["wait"], 345.859, 8)
    agrees(found["served"], 0.6, 0.002)
    agrees(found["now"], 0, 0)


def test_new_values_all_come_from_the_old_state():
    events = {"swap": {"rate": "1 + a", "then": {"a": "b", "b": "a"}}}
    found = optdeds.evaluate(chain(events, {"a": {"average": "a"}}, {"a": 0, "b": 2}))
    agrees(found.metrics["a"], 0.5, 1e-3, slack=1e-4)


def test_short_stretches_do_not_bias_a_hitting_time():
    problem = chain(queue(0.96), {"wait": {"time_until": "q > 7"}})
    sampler = problem._model.simulator(problem._start_parameters, ["wait"])
    waits = np.array([sampler({}, seed, 200)[1].values[0] for seed in range(10_000)])
    error = waits.std() / 100
    assert error < 0.4
    assert abs(waits.mean() - answers.overflow_time(0.96)) < 4 * error


@pytest.mark.parametrize(
    ("holds", "tolerance"),
    [
        ([2.0], 1e-7),
        ([1.0] * 5, 1e-7),
        ([1e3, 1e-3, 1e-3, 300.0], 1e-7),
        ([0.625, 1 / 0.6] * 32, 1e-7),
        ([0.625, 0.625, 1 / 0.6] * 60, 3e-4),
        ([1.0] * 100 + [1000.0, 300.0], 1e-5),
    ],
)
def test_the_distribution_of_a_sum_of_exponentials(holds, tolerance):
    summary = np.zeros(stages.SIZE)
    for hold in holds:
        stages.add_stage(summary, hold)
    rates = 1 / np.array(holds)
    generator = np.diag(np.append(-rates, 0)) + np.diag(rates, 1)
    for time in sum(holds) * np.array([0.2, 0.8, 1.0, 1.15, 4.0]):
        truth = expm(generator * time)[0, -1]
        assert stages.chance_within(summary, time) == pytest.approx(truth, abs=tolerance)


def test_results_do_not_depend_on_the_states_remembered(monkeypatch):
    problem = cases.example("overflow")
    roomy = optdeds.evaluate(problem, events=50_000).metrics
    monkeypatch.setattr(nodes, "_NODES_PER_DESIGN", 4)
    assert optdeds.evaluate(problem, events=50_000).metrics == roomy


def test_an_absorbing_chain_has_hitting_metrics():
    events = {
        "fail": {"when": "q == 0", "rate": 1, "then": {"q": 1}},
        "retire": {"when": "q == 0", "rate": 3, "then": {"q": 2}},
    }
    metrics = {"fails": {"reaches": "q == 1", "within": 0.5}, "ends": {"time_until": "q > 0"}}
    found = optdeds.evaluate(chain(events, metrics), events=100_000).metrics
    agrees(found["fails"], (1 - np.exp(-2)) / 4, 0.002)
    agrees(found["ends"], 0.25, 1e-9)


@pytest.mark.parametrize("options", [*ESTIMATORS, {"estimator": "exact"}])
def test_a_chain_that_stops(options):
    error = stopped(chain(queue(0), LENGTH, {"q": 3}), **options)
    assert error.status == "deadlock"
    assert "q = 0" in error.message


@pytest.mark.parametrize("options", [{}, {"estimator": "exact"}])
def test_a_chain_that_stops_before_the_condition(options):
    problem = chain(queue(0), {"wait": {"time_until": "q > 5"}}, {"q": 3})
    assert stopped(problem, **options).status == "deadlock"


@pytest.mark.parametrize("options", [{}, {"estimator": "exact"}])
def test_a_condition_that_is_never_met(options):
    error = stopped(chain(queue(when="q < 5"), {"wait": {"time_until": "q > 5"}}), **options)
    assert error.status == "budget"
    assert "q > 5" in error.message


@pytest.mark.parametrize("condition", ["q < 0", "q == 2.5"])
def test_a_small_budget_soon_gives_up_on_a_condition(condition):
    error = stopped(chain(queue(), {"wait": {"time_until": condition}}), events=10_000)
    events = re.search(r"was not met in ([\d,]+) events", error.message)[1]
    assert int(events.replace(",", "")) <= 50_000


def test_a_rare_condition_outlasts_a_small_budget():
    problem = chain(queue(), {"wait": {"time_until": "q > 15"}})
    found = optdeds.evaluate(problem, events=1000).metrics["wait"]
    agrees(found, sum(2 ** (level + 2) - 2 for level in range(16)), 100_000)


def test_a_distant_condition_outlasts_a_small_budget():
    problem = chain(queue(3), {"wait": {"time_until": "q > 40000"}})
    agrees(optdeds.evaluate(problem, events=1000).metrics["wait"], 20_000, 100)


@pytest.mark.parametrize("options", ESTIMATORS)
def test_a_chain_that_drifts_away(options):
    error = stopped(chain(queue(1.2), LENGTH), **options)
    assert error.status == "unstable"
    assert "q drifts" in error.message


def test_a_chain_that_explodes():
    events = {"double": {"rate": 1, "then": {"q": "2 * q + 1"}}}
    assert stopped(chain(events, LENGTH)).status == "unstable"


def test_a_distant_steady_state_is_no_drift():
    found = optdeds.evaluate(chain(queue(3, when="q < 8000"), LENGTH), events=4_000_000)
    agrees(found.metrics["length"], 7999.5, 0.02)


def test_a_counter_is_no_drift():
    events = queue()
    events["down"]["then"]["served"] = "served + 1"
    metrics = LENGTH | {"first": {"time_until": "served == 1"}}
    found = optdeds.evaluate(chain(events, metrics, {"q": 0, "served": 0})).metrics
    agrees(found["length"], 1, 0.02)
    agrees(found["first"], 3, 0.01)


@pytest.mark.parametrize("options", [*ESTIMATORS, {"estimator": "exact"}])
@pytest.mark.parametrize(
    ("events", "message"),
    [
        (queue("1.5 - q"), r"events\.up\.rate.* is -0\.5 when q = 2"),
        (queue("sqrt(1.5 - q)"), r"events\.up\.rate.* is undefined when q = 2"),
        (queue(then={"q": "q + 0.5"}), r"events\.up\.then\.q.* is 0\.5 when q = 0"),
    ],
)
def test_a_formula_that_goes_wrong(events, message, options):
    with pytest.raises(optdeds.ProblemError, match=message):
        optdeds.evaluate(chain(events, LENGTH), **options)
