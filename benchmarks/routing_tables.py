"""The statistical figures in docs/estimators/routing-pa.md and network-ipa.md.

Run it from the project's root: python benchmarks/routing_tables.py
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

import optdeds

PROBLEMS = Path(__file__).parents[1] / "problems"
SEEDS = 50
MOVED = {"p": [0.51, 0.31, 0.61]}
THROUGHPUTS = ("a.throughput", "b.throughput", "c.throughput")


def report(label: str, run: Callable[[int], ArrayLike]) -> None:
    """Print the mean and the standard deviation of a run's figures over the seeds, times 1,000."""
    figures = 1e3 * np.array([run(seed) for seed in range(SEEDS)])
    pairs = zip(figures.mean(axis=0), figures.std(axis=0, ddof=1), strict=True)
    print(f"  {label:<24}", *(f"{mean:9.3f} ({spread:.3f})" for mean, spread in pairs))


def changes(name: str, events: int) -> None:
    file = PROBLEMS / f"{name}.toml"
    before, after = optdeds.load(file), optdeds.load(file, set=MOVED)

    def along_one_path(seed: int) -> ArrayLike:
        found = optdeds.whatif(before, to=MOVED, events=events, seed=seed, estimator="routing-pa")
        return [found.changes[metric].value for metric in THROUGHPUTS]

    def two_runs(seed: int) -> ArrayLike:
        old, new = (optdeds.evaluate(p, events=events, seed=seed).metrics for p in (before, after))
        return [new[metric].value - old[metric].value for metric in THROUGHPUTS]

    print(f"{name}: the change in each throughput, from {events:,} services")
    report("routing-pa", along_one_path)
    report("two runs on one seed", two_runs)


def gradients(events: int) -> None:
    problem = optdeds.load(PROBLEMS / "routing3.toml")
    print(f"routing3: the objective's gradient, from {events:,} services")
    for name in ("network-ipa", "routing-pa"):

        def gradient(seed: int, name: str = name) -> ArrayLike:
            found = optdeds.gradient(problem, events=events, seed=seed, estimator=name)
            return found.gradient["p"].value

        report(name, gradient)


if __name__ == "__main__":
    changes("routing3", 500_000)
    changes("routing3_blocking", 300_000)
    gradients(500_000)
