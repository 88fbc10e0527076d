"""Growth.

Processor time for each event when a model is ten times as large, and the peak memory of a whole
process when a run is ten times as long (2% is allowed for the allocator). Then large problems, each
in a new process on one thread: the time is without start-up, and the gap is exact.
"""

import functools
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import optdeds
from benchmarks.calibration.case import Case
from benchmarks.calibration.examples import routing3
from benchmarks.speed import large, models
from benchmarks.speed.figure import Figure
from benchmarks.speed.isolated import call_verb
from benchmarks.speed.measuring import Size, fastest, require_agreement, with_peak_memory

_ROUTING3 = models.ROOT / "problems" / "routing3.toml"


def run(size: Size) -> Iterator[Figure]:
    for label, build, count in (
        ("closed network, stations", models.ring, 10),
        ("open line, stations", models.line, 10),
        ("project, tasks", models.project, 100),
    ):
        yield _cost_per_event(f"evaluate, {label}", optdeds.evaluate, build, count, size)
    for estimator, _, build in models.GRADIENT_MODELS:
        verb = functools.partial(optdeds.gradient, estimator=estimator)
        yield _cost_per_event(f"gradient by {estimator}, variables", verb, build, 30, size)
    yield _memory("evaluate routing3", "evaluate", _ROUTING3, size)
    for estimator, _, build in size.pick(models.GRADIENT_MODELS, ()):
        yield _memory(f"gradient by {estimator}", "gradient", build(12), size, estimator=estimator)
    yield from _solved(large.closed_network(), size, most_memory=500, estimator="markov-potentials")
    yield from _solved(large.long_line(), size)
    yield from _solved(large.long_project(size.pick(5000, 500)), size)
    yield from _log(size.events(1e6))


def _cost_per_event(
    label: str,
    verb: Callable[..., Any],
    build: Callable[[int], models.Source],
    count: int,
    size: Size,
) -> Figure:
    problems = [optdeds.load(build(n)) for n in (count, 10 * count)]
    for problem in problems:
        verb(problem, events=50_000, warm_up=0)  # Loads the kernels.
    calls = [functools.partial(verb, p, events=size.events(1e7), workers=1) for p in problems]
    small, big = (each.seconds / each.result.events for each in fastest(calls, size.pick(2, 1)))
    return Figure(f"{label}: {10 * count:,} against {count}", "s", big, small, cost=True, target=2)


def _isolated(verb: str, source: Any, **options: Any) -> tuple[Any, float]:
    return with_peak_memory(functools.partial(call_verb, verb, source, **options))


def _memory(label: str, verb: str, source: Any, size: Size, **options: Any) -> Figure:
    events = size.events(4e6)
    call_verb(verb, source, events=events, **options)  # Compiling would set the peak.
    short, long = (_isolated(verb, source, events=n, **options)[1] for n in (events, 10 * events))
    label = f"{label}, memory: {10 * events:,} events against {events:,}"
    return Figure(label, "MB", long, short, cost=True, target=1.02)


def _solved(
    case: Case, size: Size, most_memory: float | None = None, **options: Any
) -> Iterator[Figure]:
    call_verb("solve", case.source, events=300_000, **options)  # Compiling would set the peak.
    solution, memory = _isolated("solve", case.source, time_limit=size.pick(60, 3), **options)
    gap = float(case.gap(np.hstack(list(solution.variables.values()))))
    note = f"{solution.status}; {solution.events / 1e6:,.0f} million events"
    yield Figure(f"solve {case.name}: time", "s", solution.seconds, note=note)
    yield Figure(f"solve {case.name}: true gap", "", gap, target=solution.tolerance)
    yield Figure(f"solve {case.name}: memory", "MB", memory, target=most_memory)


def _log(rows: int) -> Iterator[Figure]:
    before, after = np.array(models.ROUTING3.p), np.array([0.51, 0.31, 0.61])
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "log.csv"
        options = {"to": {"p": after.tolist()}, "log": log}
        call_verb("evaluate", _ROUTING3, events=10_000, save_log=log)
        call_verb("whatif", _ROUTING3, **options)  # Compiling would set the peak.
        call_verb("evaluate", _ROUTING3, events=rows, save_log=log)
        result, memory = _isolated("whatif", _ROUTING3, **options)
        note = f"a file of {log.stat().st_size / 1e6:.0f} MB"
    exact = routing3(after) - routing3(before)
    require_agreement("The change found from the log", result.objective_change, exact)
    yield Figure(f"whatif on a log of {rows:,} rows: time", "s", result.seconds, note=note)
    yield Figure(f"whatif on a log of {rows:,} rows: memory", "MB", memory)
