"""Generated lines."""

from typing import Any

import numpy as np

from benchmarks.calibration.case import Case, Twists, listed
from benchmarks.calibration.formulas import (
    Floats,
    erlang_sojourn,
    pollaczek_khinchine,
    unbuffered_throughput,
)


def _exponential_line(rate: float, servers: Floats) -> dict[str, Any]:
    stations = {
        f"s{i}": {"service": f"exponential(mean = t[{i + 1}])", "servers": int(count)}
        for i, count in enumerate(servers)
    }
    return {"arrivals": f"exponential(rate = {rate})", "stations": stations}


def _sojourns(rate: float, means: Floats, servers: Floats) -> Floats:
    return np.array([erlang_sojourn(rate, t, int(c)) for t, c in zip(means, servers, strict=True)])


def _prices(rate: float, means: Floats, servers: Floats) -> Floats:
    """The price of each station's speed at which these means are the best."""
    ahead, behind = (_sojourns(rate, means * factor, servers) for factor in (1.00001, 0.99999))
    return (ahead - behind) / 2e-5 * means


def priced_speed(twists: Twists) -> Case:
    """Time in the system against the price of speed, for up to 100 stations."""
    count, rate = twists.count(2, 100), 1 / twists.unit
    servers = twists.rng.integers(1, 4, count)
    guess = twists.rng.uniform(0.3, 0.8, count) * servers / rate
    prices = _prices(rate, guess, servers)
    lower = guess * np.where(twists.rng.random(count) < 0.2, 1.1, 1e-4)
    return Case(
        f"{count} stations",
        {
            "variables": {"t": {"start": twists.start(guess), "min": lower.tolist()}},
            "line": _exponential_line(rate, servers),
            "objective": {"minimize": f"sojourn + sum({listed(prices)} / t)"},
        },
        lambda t: _sojourns(rate, t, servers).sum() + (prices / t).sum(),
        best=(
            _sojourns(rate, np.maximum(guess, lower), servers) + prices / np.maximum(guess, lower)
        ).sum(),
    )


def heavy_traffic(twists: Twists) -> Case:
    """One M/G/1 station whose best load is from 0.85 to 0.95."""
    rate, load, cv = 1 / twists.unit, 0.85 + 0.1 * twists.size, twists.rng.uniform(0.5, 1.5)
    law = twists.rng.choice(["gamma", "lognormal"])

    def sojourn(mu: Floats) -> float:
        return pollaczek_khinchine(np.array(rate), 1 / mu, np.array(cv))[0]

    guess = np.array([rate / load])
    price = (sojourn(0.99999 * guess) - sojourn(1.00001 * guess)) / (2e-5 * guess[0])
    return Case(
        f"load {load:.2f}",
        {
            "variables": {"mu": {"start": twists.start(guess)[0]}},
            "line": {
                "arrivals": f"exponential(rate = {rate})",
                "stations": {"s": {"service": f"{law}(mean = 1 / mu, cv = {cv})"}},
            },
            "objective": {"minimize": f"sojourn + {price} * (mu - {0.8 * rate})"},
        },
        lambda mu: sojourn(mu) + price * (mu[0] - 0.8 * rate),
        best=sojourn(guess) + price * (guess[0] - 0.8 * rate),
    )


def service_level(twists: Twists) -> Case:
    """The cheapest line that meets a limit on the time in the system."""
    count, rate = twists.count(1, 8), 1 / twists.unit
    servers = twists.rng.integers(1, 4, count)
    guess = twists.rng.uniform(0.3, 0.7, count) * servers / rate
    prices, limit = (
        twists.money * _prices(rate, guess, servers),
        _sojourns(rate, guess, servers).sum(),
    )
    return Case(
        f"{count} stations",
        {
            "variables": {"t": {"start": twists.start(guess)}},
            "line": _exponential_line(rate, servers),
            "objective": {
                "minimize": f"sum({listed(prices)} / t)",
                "subject_to": [f"sojourn <= {limit}"],
            },
        },
        lambda t: (prices / t).sum(),
        best=(prices / guess).sum(),
        limits=[lambda t: _sojourns(rate, t, servers).sum() / limit - 1],
    )


def shared_work(twists: Twists) -> Case:
    """A fixed total of work, over three unlike machines with no buffers."""
    slowness, total = twists.spread(3, 1.5), 3 * twists.unit
    stations: dict[str, dict[str, Any]] = {
        f"s{i}": {"service": f"exponential(mean = {slowness[i]} * work[{i + 1}])", "capacity": 1}
        for i in range(3)
    }
    guess = np.full(3, twists.unit)
    return Case(
        "3 machines",
        {
            "variables": {"work": {"start": twists.start(guess), "min": total / 100, "sum": total}},
            "line": {"stations": stations},
            "objective": {"maximize": "throughput"},
        },
        lambda work: unbuffered_throughput(slowness * work),
        maximize=True,
        guess=guess,
        lower=total / 100,
        equalities=[lambda work: work.sum() / total - 1],
    )


def fixed_times(twists: Twists) -> Case:
    """A batch through machines with fixed times. Several tie for slowest at the optimum."""
    count, jobs, unit = twists.count(2, 20), int(twists.rng.integers(5, 50)), twists.unit
    prices = unit**2 * twists.spread(count, 10) * jobs / count

    def cost(t: Floats) -> float:
        return t.sum() + (jobs - 1) * t.max() + (prices / t).sum()

    # With the slowest time given, each machine's best time is plain.
    slowest = np.sqrt(prices.max()) * np.geomspace(1e-2, 1, 20_000)
    return Case(
        f"{count} machines",
        {
            "variables": {"t": {"start": twists.start(np.full(count, unit)), "min": unit / 1e4}},
            "line": {
                "jobs": jobs,
                "stations": {f"s{i}": {"service": f"t[{i + 1}]"} for i in range(count)},
            },
            "objective": {"minimize": f"makespan + sum({listed(prices)} / t)"},
        },
        cost,
        best=min(cost(np.minimum(np.sqrt(prices), most)) for most in slowest),
    )


FAMILIES = (priced_speed, heavy_traffic, service_level, shared_work, fixed_times)
