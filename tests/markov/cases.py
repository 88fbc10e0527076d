"""Problems that the tests share, and the check that they apply to an estimate."""

import tomllib
from pathlib import Path

import numpy as np

import optdeds
from tests.markov import answers

PROBLEMS = Path(__file__).parents[2] / "problems"

GRADIENTS = {
    "closed3": ("mu_a", [0.003813, 0.043235, 0.058357, 0.041796]),
    "routing3": ("p", [0.005510, -0.107994, -0.137640]),
    "bowl": ("work", [-0.215621, -0.167712, -0.050065]),
    "tandem": ("t", [-0.777778, -9.722222, -0.549092]),
}


def example(name, **settings):
    return optdeds.load(PROBLEMS / f"{name}.toml", set=settings)


def agrees(estimate, truth, stderr, sigmas=4.5, slack=1e-6):
    """Assert that an estimate is as near the truth as it claims, and claims to be near."""
    error, claimed = np.abs(np.subtract(estimate.value, truth)), np.array(estimate.stderr)
    assert (error <= sigmas * claimed + slack).all(), (estimate, truth)
    assert (claimed <= stderr).all(), estimate


def overflow(arrival_rate=0.6):
    """overflow.toml, with its arrival rate as a variable."""
    table = tomllib.loads((PROBLEMS / "overflow.toml").read_text())
    del table["constants"]
    table["variables"] = {"arrival_rate": {"start": arrival_rate, "min": 0.1, "max": 2}}
    return optdeds.load(table)


def chain(events, metrics, start=None, **tables):
    model = {"start": start or {"q": 0}, "events": events, "metrics": metrics}
    return optdeds.load({"chain": model, **tables})


def queue(up=0.5, down=1, **more):
    """The events of a birth-death chain."""
    return {
        "up": {"rate": up, "then": {"q": "q + 1"}, **more},
        "down": {"rate": down, "when": "q > 0", "then": {"q": "q - 1"}},
    }


def ring_routing(count):
    routing = np.zeros((count, count))
    for place in range(count):
        for step, chance in ((1, 0.6), (2, 0.25), (5, 0.15)):
            routing[place, (place + step) % count] += chance
    return routing


def ring_prices(count):
    return 0.3 + 0.5 * np.arange(count) / count


def ring(count, customers, start=1):
    """A closed network that trades throughput against the price of speed."""
    stations = {
        f"s{place}": {
            "service": f"exponential(rate = mu[{place + 1}])",
            "routing": {f"s{to}": chance for to, chance in enumerate(row.tolist()) if chance},
        }
        for place, row in enumerate(ring_routing(count))
    }
    return optdeds.load(
        {
            "constants": {"price": ring_prices(count).tolist()},
            "variables": {"mu": {"start": np.full(count, start).tolist(), "min": 0.05, "max": 10}},
            "network": {"customers": customers, "stations": stations},
            "objective": {"maximize": f"{2 * count} * s0.throughput - sum(price * mu ** 2)"},
        }
    )


def ring_objective(rates, customers):
    count = len(rates)
    flows, _ = answers.mean_value_analysis(rates, ring_routing(count), customers)
    return 2 * count * flows[0] - ring_prices(count) @ rates**2


def merge():
    """A closed network in which two stations can be blocked by a third."""
    stations = {
        "a": {"service": "exponential(rate = 1)", "servers": 2, "routing": {"c": 1}},
        "b": {"service": "exponential(rate = 3)", "routing": {"c": 1}},
        "c": {"service": "exponential(rate = 1.3)", "capacity": 1, "routing": {"a": 0.6, "b": 0.4}},
    }
    return optdeds.load({"network": {"customers": 4, "stations": stations}})
