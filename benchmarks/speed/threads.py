"""Two threads against one.

Wall-clock time of long runs. Apart from their times, the two results must be identical. In
`compare`, `--events` is the budget of each solve, so it is timed with short solves and with long.
"""

import functools
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import optdeds
from benchmarks.speed.figure import Figure
from benchmarks.speed.measuring import Disagreement, Size, fastest
from benchmarks.speed.models import example

_RUNS = (
    (optdeds.evaluate, "routing3", 1e8, {}),
    (optdeds.solve, "tandem_sla", 3e8, {"tolerance": 1e-4}),
    (optdeds.sweep, "overflow", 1e7, {"vary": {"arrival_rate": np.linspace(0.5, 0.8, 20)}}),
    (optdeds.compare, "tandem", 5e6, {"runs": 2, "tolerance": 1e-5}),
    (optdeds.compare, "tandem", 1e8, {"runs": 1, "tolerance": 1e-5}),
)
"""The tolerances are tight enough for a solve to use most of its events."""


def run(size: Size) -> Iterator[Figure]:
    for verb, name, events, options in _RUNS:
        call = functools.partial(verb, example(name), **options)
        call(events=events // 50)  # Loads the kernels.
        calls = [functools.partial(call, events=size.events(events), workers=n) for n in (1, 2)]
        one, two = fastest(calls, size.repeats, time.perf_counter)
        label = f"{verb.__name__} {name} --events {size.events(events):,}"
        if _without_times(one.result.to_dict()) != _without_times(two.result.to_dict()):
            raise Disagreement(f"{label} gives one result on one thread and another on two.")
        note = f"{one.result.events / 1e6:,.0f} million events"
        yield Figure(label, "s", two.seconds, one.seconds, target=1.7, note=note)


def _without_times(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _without_times(item) for key, item in data.items() if "seconds" not in key}
    return [_without_times(item) for item in data] if isinstance(data, list) else data
