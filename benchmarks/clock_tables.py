"""The three tables of Zhou, Sun and Guan by both standard clocks, with variance and cost.

Run `python benchmarks/clock_tables.py`. The variance is that of a run of a million events, and the
cost is processor time for each event. The last table sets a sweep beside independent runs.
"""

import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import optdeds

_T = TypeVar("_T")

OVERFLOW = Path(__file__).parents[1] / "problems" / "overflow.toml"
CLOCKS = ("standard-clock", "standard-clock-plain")
RATES = (0.6, 0.72, 0.84, 0.96)
EVENTS = 8_000_000
PATHS = 400
"""Both clocks make the same moves on one seed, so this many paths fix their variances' ratio."""


def overflow(metric: dict[str, Any], rate: float, paths: int = PATHS) -> optdeds.Problem:
    """overflow.toml with one metric, named m."""
    table = tomllib.loads(OVERFLOW.read_text())
    table["chain"]["metrics"] = {"m": metric}
    table["solver"] = {"paths": paths, "workers": 1}
    return optdeds.load(table, set={"arrival_rate": rate})


def timed(work: Callable[[], _T]) -> tuple[_T, float]:
    began = time.process_time()
    return work(), time.process_time() - began


def clock_row(label: str, problem: optdeds.Problem) -> None:
    cells, variances = [], []
    for clock in CLOCKS:
        optdeds.evaluate(problem, estimator=clock, events=1)  # Compiles.
        run, seconds = timed(lambda c=clock: optdeds.evaluate(problem, estimator=c, events=EVENTS))
        found = run.metrics["m"]
        variances.append(found.stderr**2 * EVENTS / 1e6)
        cells.append(f"{found.value:.5g} | {variances[-1]:.3g} | {seconds / run.events * 1e9:.1f}")
    truth = optdeds.evaluate(problem, estimator="exact").metrics["m"].value
    print(
        f"| {label} | {truth:.6g} | {' | '.join(cells)} | {1 - variances[0] / variances[1]:.1%} |"
    )


def clock_tables() -> None:
    print("| Metric | Exact | Improved | Variance | ns | Plain | Variance | ns | Variance saved |")
    print("|---" * 9 + "|")
    for rate in RATES:
        clock_row(f"time, λ = {rate}", overflow({"time_until": "q > 7"}, rate))
    for within in (100, 300, 500, 700, 900):
        clock_row(f"chance by {within}", overflow({"reaches": "q > 7", "within": within}, 0.6))
    for rate in RATES:
        clock_row(f"length, λ = {rate}", overflow({"average": "q"}, rate))


def sweep_table() -> None:
    print(
        "\n| Metric | Variance of a difference | Independent runs | Cost of 100 designs, in runs |"
    )
    print("|---" * 4 + "|")
    rates, millions = np.linspace(0.6, 0.8, 100).tolist(), EVENTS / 1e6
    for label, metric in (("length", {"average": "q"}), ("time", {"time_until": "q > 7"})):
        change = optdeds.whatif(overflow(metric, 0.7), to={"arrival_rate": 0.702}, events=EVENTS)
        paired, alone = change.changes["m"].stderr ** 2, 2 * change.metrics["m"].stderr ** 2
        problem = overflow(metric, 0.7, paths=16)
        _, one = timed(lambda p=problem: optdeds.evaluate(p, events=10**6))
        _, many = timed(
            lambda p=problem: optdeds.sweep(p, vary={"arrival_rate": rates}, events=10**6)
        )
        print(f"| {label} | {paired * millions:.3g} | {alone * millions:.3g} | {many / one:.0f} |")


if __name__ == "__main__":
    clock_tables()
    sweep_table()
