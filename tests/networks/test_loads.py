"""Flows and loads, which are known without a simulation."""

import numpy as np
import pytest

import optdeds
from optdeds.plugin.network import traffic_solver
from tests.networks.cases import load, station

SHORTER = {"a": "x if a.n <= b.n else 1 - x", "b": "1 - x if a.n <= b.n else x"}
SHARE = {"start": 0.7, "min": 0.5, "max": 1}


def _pair(rate, *, routed=False, **more):
    """Two stations that serve 2 in all, chosen by their queues on entry or by a fast router."""
    stations = {"a": station(1, **more), "b": station(1, **more)}
    if routed:
        stations["router"] = station(50, SHORTER)
    entry = {"router": 1} if routed else SHORTER
    return {"arrivals": f"exponential(rate = {rate})", "entry": entry, "stations": stations}


@pytest.mark.parametrize("routed", [False, True])
def test_too_little_capacity_is_unstable_whatever_the_routing(routed):
    source = {"network": _pair(2.01, routed=routed), "variables": {"x": SHARE}}
    problem = optdeds.load({**source, "objective": {"minimize": "sojourn"}})
    with pytest.raises(optdeds.Stopped, match=r"'a \+ b' has a load of 1\.005") as stopped:
        optdeds.evaluate(problem)
    assert stopped.value.status == "unstable"
    result = optdeds.solve(problem)
    assert (result.status, result.events) == ("unstable", 0)


def test_losses_keep_an_overloaded_pair_stable():
    found = optdeds.evaluate(load(_pair(3, capacity=5), x=SHARE), events=50_000)
    assert 1.8 < found.metrics["throughput"].value < 2.05


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("shape", ["random", "ring", "grid"])
def test_the_flows_of_a_large_network_balance(shape, closed):
    count, rng = 10_000, np.random.default_rng(0)
    hops = {"random": [1, *rng.integers(0, count, (2, count))], "ring": [1, 2, 3]}
    hops = hops.get(shape, [1, -1, 100, -100])
    sources = np.tile(np.arange(count), len(hops))
    targets = np.concatenate([(np.arange(count) + hop) % count for hop in hops])
    chances = rng.dirichlet(np.full(len(hops), 3), count).T.ravel() * (1 if closed else 0.99)
    inflow = np.ones(count) if closed else np.eye(1, count)[0]
    flows = traffic_solver(sources, targets, chances, count, closed=closed)(inflow)
    arriving = np.bincount(targets, chances * flows[sources], count) + (0 if closed else inflow)
    assert flows.sum() > 0
    assert abs(arriving - flows).max() < 1e-8 * flows.max()
