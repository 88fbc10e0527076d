"""Many designs on one random stream.

Against independent runs of `evaluate`, with the same events for each design: the variance of the
difference between two neighbouring designs, and the processor time of a sweep of 100 designs on one
thread. Both ways must give the same answers.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import optdeds
from benchmarks.speed.figure import Figure
from benchmarks.speed.measuring import Size, require_agreement, timed
from benchmarks.speed.models import example

_PATHS = 200
"""A variance from this many paths is good to about a tenth."""


@dataclass(frozen=True)
class Grid:
    problem: str
    setting: str
    values: list[Any]
    metric: str

    def load(self, value: Any) -> optdeds.Problem:
        return example(self.problem, **{self.setting: value})


def _between(first: Any, last: Any) -> list[Any]:
    return np.linspace(first, last, 100).tolist()


_GRIDS = (
    Grid("overflow", "arrival_rate", _between(0.5, 0.8), "overflow_time"),
    Grid("routing3", "p", _between([0.3, 0.3, 0.6], [0.7, 0.3, 0.6]), "b.throughput"),
    Grid("tandem", "t", _between([0.8, 0.4, 1.5], [1.4, 0.4, 1.5]), "sojourn"),
)


def run(size: Size) -> Iterator[Figure]:
    for grid in _GRIDS:
        yield _variance(grid, size.events(1e7))
        yield _sweep_cost(grid, size.events(5e5))


def _variance(grid: Grid, events: int) -> Figure:
    here, beside = grid.values[49:51]
    options = {"events": events, "paths": _PATHS}
    paired = optdeds.whatif(grid.load(here), to={grid.setting: beside}, **options)
    before, after = (
        optdeds.evaluate(grid.load(value), seed=seed, **options).metrics[grid.metric]
        for seed, value in enumerate((here, beside), start=101)
    )
    together = paired.changes[grid.metric]
    apart = optdeds.Estimate(after.value - before.value, math.hypot(before.stderr, after.stderr))
    require_agreement(f"The change of {grid.metric} in {grid.problem}", together, apart)
    label = f"{grid.problem}: variance of a difference in {grid.metric}"
    return Figure(label, "", together.stderr**2, apart.stderr**2, note=f"by {paired.method}")


def _sweep_cost(grid: Grid, events: int) -> Figure:
    options = {"events": events, "workers": 1}
    sweep = functools.partial(optdeds.sweep, example(grid.problem), **options)
    sweep(vary={grid.setting: grid.values[:2]})  # Loads the kernels.
    problems = [grid.load(value) for value in grid.values]
    together = timed(lambda: sweep(vary={grid.setting: grid.values}))
    apart = timed(lambda: [optdeds.evaluate(p, seed=k, **options) for k, p in enumerate(problems)])
    for place in (0, 50, 99):
        one, other = together.result.rows[place], apart.result[place]
        what = f"{grid.metric} of {grid.problem} at {grid.values[place]}"
        require_agreement(what, one.metrics[grid.metric], other.metrics[grid.metric])
    label = f"{grid.problem}: a sweep of 100 designs"
    return Figure(label, "s", together.seconds, apart.seconds, note=f"by {together.result.method}")
