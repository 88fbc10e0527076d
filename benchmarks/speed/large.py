"""Large problems whose best designs are known exactly."""

import numpy as np

from benchmarks.calibration.case import Case, Twists
from benchmarks.calibration.formulas import Floats, expected_longest, visit_ratios
from benchmarks.calibration.lines import priced_speed
from benchmarks.speed import models


def _cycle_time(demands: Floats, customers: int) -> float:
    """1 / throughput of a closed network of single servers, by mean value analysis."""
    lengths = np.zeros(len(demands))
    for present in range(1, customers + 1):
        residences = demands * (1 + lengths)
        lengths = present * residences / residences.sum()
    return float(residences.sum() / customers)


def closed_network(count: int = 12, customers: int = 40) -> Case:
    """The time between services against the price of speed, over about 5e10 states."""
    visits, prices = visit_ratios(models.ring_routing(count)), np.geomspace(0.3, 3, count) / count
    source = models.ring(count, customers) | {
        "constants": {"price": prices.tolist()},
        "objective": {"minimize": "1 / s0.throughput + sum(price * mu)"},
    }
    return Case(
        f"a closed network of {count} stations and {customers} customers",
        source,
        lambda mu: _cycle_time(visits / visits[0] / mu, customers) + prices @ mu,
        guess=np.ones(count),
    )


def long_line() -> Case:
    case = priced_speed(Twists(np.random.default_rng(1), unit=1, money=1, far=False, size=1))
    return Case(f"a line of {case.name}", case.source, case.objective, case.best)


def long_project(count: int, width: int = 4) -> Case:
    """Tasks of one phase have one price, so by symmetry and convexity one best mean."""
    means = np.random.default_rng(1).uniform(1, 4, count // width).repeat(width)
    prices = means**2 * expected_longest(np.ones(width)) / width
    source = models.project(count, width) | {
        "constants": {"price": prices.tolist()},
        "objective": {"minimize": "makespan + sum(price / t)"},
    }

    def cost(t: Floats) -> float:
        return sum(map(expected_longest, t.reshape(-1, width))) + (prices / t).sum()

    return Case(f"a project of {count:,} tasks", source, cost, cost(means))
