import math
import tracemalloc

import numpy as np
import pytest
from scipy.stats import gamma

import optdeds
from tests.markov import answers, cases


def exact(problem):
    result = optdeds.evaluate(problem, estimator="exact")
    assert result.events == 0
    return {name: estimate.value for name, estimate in result.metrics.items()}


@pytest.mark.parametrize("name", list(cases.GRADIENTS))
def test_gradients_of_the_examples(name):
    variable, truth = cases.GRADIENTS[name]
    found = optdeds.gradient(cases.example(name), estimator="exact").gradient[variable]
    assert found.value == pytest.approx(truth, abs=1e-6)


def test_product_form_with_several_servers_and_a_delay():
    routing = [[0.1, 0.5, 0.4], [1, 0, 0], [0.3, 0.7, 0]]
    servers, rates = [2, 1, math.inf], [1.0, 1.5, 0.4]
    stations = {
        name: {
            "service": f"exponential(rate = {rates[i]})",
            "servers": servers[i],
            "routing": dict(zip("abc", routing[i], strict=True)),
        }
        for i, name in enumerate("abc")
    }
    found = exact(optdeds.load({"network": {"customers": 6, "stations": stations}}))
    chances = answers.product_form(lambda i, n: min(n, servers[i]) * rates[i], routing, 6)
    for i, name in enumerate("abc"):
        length = sum(p * state[i] for state, p in chances.items())
        busy = sum(p * min(state[i], servers[i]) for state, p in chances.items())
        assert found[f"{name}.length"] == pytest.approx(length)
        assert found[f"{name}.throughput"] == pytest.approx(busy * rates[i])
        assert found[f"{name}.sojourn"] == pytest.approx(length / (busy * rates[i]))
        assert found[f"{name}.utilization"] == pytest.approx(busy / [2, 1, 1][i])


@pytest.mark.parametrize(("count", "customers"), [(3, 100), (5, 14)])
def test_mean_value_analysis(count, customers):
    found = optdeds.gradient(cases.ring(count, customers), estimator="exact").gradient["mu"]
    truth = answers.differentiate(lambda mu: cases.ring_objective(mu, customers), np.ones(count))
    assert found.value == pytest.approx(truth, abs=1e-6)


def test_alternatives_with_other_servers_and_places():
    vary = {"agents": [1, 4], "spare": [0, 5]}
    for row in optdeds.sweep(cases.example("waiting_room"), vary=vary, estimator="exact").rows:
        agents, places = row.settings["agents"], row.settings["agents"] + row.settings["spare"]
        deaths = [2.5 * min(n, agents) for n in range(1, round(places) + 1)]
        chances = answers.birth_death([5] * len(deaths), deaths)
        assert row.metrics["loss"].value == pytest.approx(chances[-1])
        assert row.metrics["length"].value == pytest.approx(chances @ np.arange(len(chances)))


def test_first_blocked_first_moved():
    """Two stations feed one with a single place; its queue of blocked feeders is in the state."""

    def moves(state):
        a, b, c, blocked = state
        for feeder, present, servers, rate in (("a", a, 2, 1.0), ("b", b, 1, 3.0)):
            if busy := min(present, servers) - blocked.count(feeder):
                moved = (a - (feeder == "a"), b - (feeder == "b"), 1, "")
                yield busy * rate, (a, b, c, blocked + feeder) if c else moved
        for back, chance in (("a", 0.6), ("b", 0.4)) if c else ():
            first = blocked[:1]
            a_next, b_next = a + (back == "a") - (first == "a"), b + (back == "b") - (first == "b")
            yield 1.3 * chance, (a_next, b_next, len(first), blocked[1:])

    chances = answers.stationary((4, 0, 0, ""), moves)
    found = exact(cases.merge())
    assert found["a.length"] == pytest.approx(sum(p * s[0] for s, p in chances.items()))
    blocked = sum(p * s[3].count("a") for s, p in chances.items())
    assert found["a.blocked"] == pytest.approx(blocked / 2)


@pytest.mark.parametrize("rate", [0.6, 0.96])
def test_overflow(rate):
    found = exact(cases.example("overflow", arrival_rate=rate))
    assert found["length"] == pytest.approx(rate / (1 - rate), rel=1e-7)
    assert found["overflow_time"] == pytest.approx(answers.overflow_time(rate), rel=1e-9)
    assert found["overflow_by_100"] == pytest.approx(answers.overflow_by(rate, 100), abs=1e-9)


def test_derivatives_of_hitting_metrics():
    problem = cases.chain(
        cases.queue("rate"),
        {"mean": {"time_until": "q > 7"}, "chance": {"reaches": "q > 7", "within": "t"}},
        variables={"rate": {"start": 0.6}, "t": {"start": 80}},
    )
    mean = optdeds.gradient(problem, of="mean", estimator="exact").gradient
    chance = optdeds.gradient(problem, of="chance", estimator="exact").gradient
    truth = answers.differentiate(lambda x: answers.overflow_by(*x), [0.6, 80])
    assert mean["rate"].value == pytest.approx(answers.differentiate(answers.overflow_time, 0.6))
    assert [chance["rate"].value, chance["t"].value] == pytest.approx(truth)


def test_a_sharp_hitting_time():
    problem = cases.chain(cases.queue(1, 0), {"p": {"reaches": "q >= 400", "within": 410}})
    assert exact(problem)["p"] == pytest.approx(gamma.cdf(410, 400), abs=1e-8)


def test_a_steady_state_far_from_the_start():
    assert exact(cases.chain(cases.queue(900, "q"), {"m": {"average": "q"}}))["m"] == pytest.approx(
        900
    )


def test_a_large_network_is_declined_before_memory_is_used():
    problem = cases.ring(12, 40)
    tracemalloc.start()
    with pytest.raises(optdeds.ProblemError, match=r"4\.8e\+10 states"):
        exact(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_exploring_stops_at_the_limit():
    with pytest.raises(optdeds.Stopped, match="too many to solve exactly") as caught:
        exact(cases.chain(cases.queue(2), {"m": {"average": "q"}}))
    assert caught.value.status == "budget"


def test_two_long_runs_are_an_error():
    events = {
        "left": {"when": "q == 0", "rate": 1, "then": {"q": -1}},
        "right": {"when": "q == 0", "rate": 1, "then": {"q": 1}},
        "stay": {"rate": 1, "then": {"q": "q"}},
    }
    with pytest.raises(optdeds.Stopped, match="depends on chance"):
        exact(cases.chain(events, {"m": {"average": "q"}}))
