"""Generated chains."""

from typing import Any

import numpy as np

from benchmarks.calibration.case import Case, Twists
from benchmarks.calibration.formulas import Floats, birth_death


def _queue(up: str, down: str, metrics: dict[str, Any], room: str = "1") -> dict[str, Any]:
    events = {
        "up": {"rate": up, "when": room, "then": {"q": "q + 1"}},
        "down": {"rate": down, "when": "q > 0", "then": {"q": "q - 1"}},
    }
    return {"start": {"q": 0}, "events": events, "metrics": metrics}


def speed_control(twists: Twists) -> Case:
    """A service rate for each queue length. Long queues are rare, so their rates hardly matter."""
    places, rate = twists.count(3, 40), 1 / twists.unit
    n, guess = np.arange(places + 1), np.full(places, 1.5 * rate)
    power = twists.rng.uniform(1, 20)

    def cost(mu: Floats) -> float:
        chances = birth_death(np.full(places, rate), mu)
        return chances @ (n + power * np.append(0, mu / rate) ** 2) + 10 * power * chances[-1]

    text = f"q + {power} * ((mu[q] / {rate}) ** 2 if q > 0 else 0) + {10 * power} * (q == {places})"
    return Case(
        f"{places} rates",
        {
            "variables": {"mu": {"start": twists.start(guess), "min": rate / 2, "max": 10 * rate}},
            "chain": _queue(f"{rate}", "mu[q]", {"cost": {"average": text}}, f"q < {places}"),
            "objective": {"minimize": "cost"},
        },
        cost,
        guess=guess,
        lower=rate / 2,
        upper=10 * rate,
    )


def pricing(twists: Twists) -> Case:
    """The price and the speed of an unbounded queue."""
    unit, money = twists.unit, twists.money
    demand, delay = twists.count(10, 60) / unit, twists.rng.uniform(0.02, 0.1)

    def profit(x: Floats) -> float:
        load = demand * np.exp(-x[0] / money) / x[1]
        waiting = load / (1 - load) if load < 1 else np.inf
        return x[0] * load * x[1] - money * (delay * waiting / unit + 0.3 * x[1])

    guess = np.array([1.4 * money, 0.45 * demand])
    metrics = {"sales": {"rate_of": "up"}, "length": {"average": "q"}}
    return Case(
        f"demand {demand * unit:g}",
        {
            "variables": {
                "price": {"start": money * twists.rng.uniform(1.2, 3), "min": 0},
                "mu": {"start": demand * twists.rng.uniform(0.4, 30 if twists.far else 1)},
            },
            "chain": _queue(f"{demand} * exp(-price / {money})", "mu", metrics),
            "objective": {
                "maximize": f"price * sales - {money} * ({delay / unit} * length + 0.3 * mu)"
            },
        },
        profit,
        maximize=True,
        guess=guess,
    )


def repair_shop(twists: Twists) -> Case:
    """The cheapest repair speed and upkeep that keep enough machines running."""
    machines, unit = twists.count(3, 30), twists.unit
    n, guess = np.arange(machines + 1), np.array([machines / 4 / unit, 5 * unit])
    prices = twists.money * twists.spread(2) / guess

    def running(x: Floats) -> float:
        return birth_death((machines - n[:-1]) / x[1], np.full(machines, x[0])) @ (machines - n)

    wanted, start = running(guess), twists.start(guess)
    return Case(
        f"{machines} machines",
        {
            "variables": {"mu": {"start": start[0]}, "life": {"start": start[1]}},
            "chain": _queue(
                f"({machines} - q) / life", "mu", {"running": {"average": f"{machines} - q"}}
            ),
            "objective": {
                "minimize": f"{prices[0]} * mu + {prices[1]} * life",
                "subject_to": [f"running >= {wanted}"],
            },
        },
        lambda x: prices @ x,
        guess=guess,
        limits=[lambda x: 1 - running(x) / wanted],
    )


def time_to_overflow(twists: Twists) -> Case:
    """The price of speed against how often a buffer overflows."""
    places, rate = twists.count(2, 8), 1 / twists.unit
    penalty = twists.rng.uniform(5, 20) * twists.unit

    def cost(mu: Floats) -> float:
        climbs = np.cumsum((mu[0] / rate) ** np.arange(places + 1)) / rate
        return penalty / climbs.sum() + mu[0] / rate

    bounds = {"min": 0.05 * rate, "max": 2.5 * rate}
    return Case(
        f"{places} places",
        {
            "variables": {"mu": {"start": twists.start(np.array([rate]))[0], **bounds}},
            "chain": _queue(f"{rate}", "mu", {"overflow": {"time_until": f"q > {places}"}}),
            "objective": {"minimize": f"{penalty} / overflow + mu / {rate}"},
        },
        cost,
        guess=np.array([rate]),
        lower=bounds["min"],
        upper=bounds["max"],
    )


def worst_queue(twists: Twists) -> Case:
    """Share a total speed so that the longest of several queues is short: a kink in a formula."""
    count, places = twists.count(2, 4), 6
    rates, n = twists.spread(count) / twists.unit, np.arange(places + 1)
    total, events = 1.6 * rates.sum(), {}
    for i, rate in enumerate(rates):
        events[f"up{i}"] = {
            "rate": rate,
            "when": f"q{i} < {places}",
            "then": {f"q{i}": f"q{i} + 1"},
        }
        events[f"down{i}"] = {
            "rate": f"mu[{i + 1}]",
            "when": f"q{i} > 0",
            "then": {f"q{i}": f"q{i} - 1"},
        }
    metrics = {f"length{i}": {"average": f"q{i}"} for i in range(count)}

    def longest(mu: Floats) -> float:
        return birth_death(np.full(places, (rates / mu).max()), np.ones(places)) @ n

    return Case(
        f"{count} queues",
        {
            "variables": {"mu": {"start": twists.start(rates), "min": total / 100, "sum": total}},
            "chain": {
                "start": {f"q{i}": 0 for i in range(count)},
                "events": events,
                "metrics": metrics,
            },
            "objective": {"minimize": f"max({', '.join(metrics)})"},
            "solver": {"tolerance": 1e-2},
        },
        longest,
        best=longest(1.6 * rates),
    )


FAMILIES = (speed_control, pricing, repair_shop, time_to_overflow, worst_queue)
