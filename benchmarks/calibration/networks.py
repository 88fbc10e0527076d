"""Generated networks."""

from typing import Any

import numpy as np

from benchmarks.calibration.case import Case, Twists, listed
from benchmarks.calibration.formulas import (
    Floats,
    birth_death,
    pollaczek_khinchine,
    product_form,
    visit_ratios,
)


def _random_routing(twists: Twists, count: int) -> Floats:
    """A ring, so that all stations are visited, and one more route from each."""
    routing = np.zeros((count, count))
    for row in range(count):
        share = twists.rng.uniform(0.3, 0.8)
        routing[row, (row + 1) % count] += share
        routing[row, twists.rng.integers(count)] += 1 - share
    return routing


def _row(chances: Floats) -> dict[str, float]:
    return {f"s{j}": float(p) for j, p in enumerate(chances) if p}


def closed_rates(twists: Twists) -> Case:
    """Buy speed for stations with several servers. Some speeds end on their upper bounds."""
    count, unit = twists.count(2, 12), twists.unit
    customers = int(twists.rng.integers(3, 4 * count))
    routing, servers = _random_routing(twists, count), twists.rng.integers(1, 4, count)
    visits = visit_ratios(routing)
    busy = np.minimum(np.arange(1, customers + 1), servers[:, None])
    guess = visits * count / servers / unit
    prices = twists.money * twists.spread(count) / guess / count
    upper = guess * np.where(twists.rng.random(count) < 0.25, 0.9, 1e3)
    stations = {
        f"s{i}": {
            "service": f"exponential(rate = mu[{i + 1}])",
            "servers": int(servers[i]),
            "routing": _row(routing[i]),
        }
        for i in range(count)
    }
    weight = twists.money * visits[0] * count / unit
    return Case(
        f"{count} stations, {customers} customers",
        {
            "variables": {"mu": {"start": twists.start(guess), "max": upper.tolist()}},
            "network": {"customers": customers, "stations": stations},
            "objective": {"minimize": f"{weight} / s0.throughput + sum({listed(prices)} * mu)"},
        },
        lambda mu: weight / (visits[0] * product_form(visits, mu[:, None] * busy)[0]) + prices @ mu,
        guess=0.8 * guess,
        upper=upper,
    )


def closed_by_state(twists: Twists) -> Case:
    """A rate for each station and queue length, with holding and running costs."""
    count, customers = twists.count(2, 5), twists.count(3, 10)
    routing, unit = _random_routing(twists, count), twists.unit
    visits, n = visit_ratios(routing), np.arange(1, customers + 1)
    running, holding = (
        twists.money * twists.spread(count) * unit,
        twists.money * twists.spread(count) / unit,
    )
    guess = np.full(customers, 1 / unit)
    stations = {
        f"s{i}": {
            "service": f"exponential(rate = mu{i}[n])",
            "routing": _row(routing[i]),
            "cost": f"{running[i]} * n * mu{i}[n] + {holding[i]} * n / mu{i}[n]",
        }
        for i in range(count)
    }

    def cost(x: Floats) -> float:
        mu = x.reshape(count, customers)
        chances = product_form(visits, mu)[1][:, 1:]
        return (chances * n * (running[:, None] * mu + holding[:, None] / mu)).sum()

    bounds = {"min": 0.3 / unit, "max": 3 / unit}
    return Case(
        f"{count * customers} rates",
        {
            "variables": {f"mu{i}": {"start": twists.start(guess), **bounds} for i in range(count)},
            "network": {"customers": customers, "stations": stations},
            "objective": {"minimize": "cost"},
        },
        cost,
        guess=np.tile(guess, count),
        lower=bounds["min"],
        upper=bounds["max"],
    )


def closed_routing(twists: Twists) -> Case:
    """Route for the most operations. Only visit ratios matter, so there are flat directions."""
    count, customers = twists.count(3, 6), int(twists.rng.integers(4, 14))
    means = twists.unit * twists.spread(count, 1.4)
    stations = {
        f"s{i}": {
            "service": f"exponential(mean = {means[i]})",
            "routing": {
                f"s{(i + 1) % count}": f"p[{i + 1}]",
                f"s{(i + 2) % count}": f"1 - p[{i + 1}]",
            },
        }
        for i in range(count)
    }

    def operations(p: Floats) -> float:
        routing = np.roll(np.diag(p), 1, axis=1) + np.roll(np.diag(1 - p), 2, axis=1)
        return product_form(visit_ratios(routing), np.tile(1 / means[:, None], customers))[0]

    start = twists.rng.uniform(0.1, 0.9, count)
    return Case(
        f"{count} stations, {customers} customers",
        {
            "variables": {"p": {"start": start.tolist(), "min": 0.05, "max": 0.95}},
            "network": {"customers": customers, "stations": stations},
            "objective": {"maximize": " + ".join(f"{name}.throughput" for name in stations)},
        },
        operations,
        maximize=True,
        guess=start,
        lower=0.05,
        upper=0.95,
    )


def dispatch(twists: Twists) -> Case:
    """Split a stream over unlike M/G/1 stations. The slowest may be best left out."""
    count, unit = twists.count(2, 8), twists.unit
    means, cvs = unit * twists.spread(count, 2.5), twists.rng.uniform(0.4, 1.5, count)
    rate = twists.rng.uniform(0.4, 0.85) * (1 / means).sum()
    laws = twists.rng.choice(["gamma", "lognormal"], count)
    stations = {
        f"s{i}": {"service": f"{laws[i]}(mean = {means[i]}, cv = {cvs[i]})"} for i in range(count)
    }
    guess = 1 / means / (1 / means).sum()
    start = np.array(twists.start(guess))
    return Case(
        f"{count} stations",
        {
            "variables": {
                "share": {"start": (start / start.sum()).tolist(), "min": 0.01, "sum": 1}
            },
            "network": {
                "arrivals": f"exponential(rate = {rate})",
                "entry": {name: f"share[{i + 1}]" for i, name in enumerate(stations)},
                "stations": stations,
            },
            "objective": {"minimize": "sojourn"},
        },
        lambda share: share @ pollaczek_khinchine(rate * share, means, cvs),
        guess=guess,
        lower=0.01,
        equalities=[lambda share: share.sum() - 1],
    )


def loss_station(x: Floats, rate: float) -> tuple[float, float]:
    """The throughput and length of an M/M/c/K station, from (servers, spare places, speed)."""
    n = np.arange(round(x[0] + x[1]) + 1)
    chances = birth_death(np.full(len(n) - 1, rate), x[2] * np.minimum(n[1:], x[0]))
    return rate * (1 - chances[-1]), chances @ n


def staffing(twists: Twists) -> Case:
    """Servers, places and speed for a station that loses callers."""
    unit, money = twists.unit, twists.money
    rate, (fee, wage, delay) = (
        twists.count(2, 8) / unit,
        money * twists.spread(3, 1.4) * [6 * unit, 1, 0.8],
    )
    variables: dict[str, Any] = {
        "agents": {"start": int(twists.rng.integers(1, 12)), "min": 1, "max": 12, "integer": True},
        "spare": {"start": int(twists.rng.integers(0, 14)), "min": 0, "max": 14, "integer": True},
        "mu": {
            "start": twists.start(np.array([1.5 / unit]))[0],
            "min": 0.5 / unit,
            "max": 4 / unit,
        },
    }
    desk = {"servers": "agents", "capacity": "agents + spare", "service": "exponential(rate = mu)"}

    def profit(x: Floats) -> float:
        throughput, length = loss_station(x, rate)
        return (
            fee * throughput
            - wage * x[0] * (1 + 0.5 * (x[2] * unit) ** 2)
            - delay * length
            - 0.2 * money * x[1]
        )

    text = (
        f"{fee} * throughput - {wage} * agents * (1 + 0.5 * (mu * {unit}) ** 2)"
        f" - {delay} * length - {0.2 * money} * spare"
    )
    return Case(
        f"{rate * unit:g} calls",
        {
            "variables": variables,
            "network": {"arrivals": f"exponential(rate = {rate})", "stations": {"desk": desk}},
            "objective": {"maximize": text},
        },
        profit,
        maximize=True,
        guess=np.array([1, 1, 1.5 / unit]),
        lower=0.5 / unit,
        upper=4 / unit,
        whole=[range(1, 13), range(15)],
    )


FAMILIES = (closed_rates, closed_by_state, closed_routing, dispatch, staffing)
