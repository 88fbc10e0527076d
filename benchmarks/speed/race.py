"""The time that an optimizer takes to reach a true objective, and stay there."""

import functools
import math
import statistics
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

import optdeds
from benchmarks.speed.figure import Figure
from benchmarks.speed.measuring import Size
from optdeds._studies.solution import Solution

Design = tuple[float, ...]
Judge = Callable[[Design], float]
"""The true gap of a design, relative to the best objective."""

_USUAL_TOLERANCE = 1e-3
_TIGHTEST_TOLERANCE = 1e-6


@dataclass
class Trace:
    """The designs that a run recommended, each with the seconds after which it was known."""

    steps: list[tuple[float, Design]] = field(default_factory=list)
    began: float = field(default_factory=time.perf_counter)

    def add(self, x: Iterable[float]) -> None:
        self.steps.append((time.perf_counter() - self.began, tuple(map(float, x))))

    @property
    def final(self) -> Design:
        return self.steps[-1][1]

    def time_to(self, level: float, judge: Judge) -> float:
        """From when the gap stays at or under `level`. Infinite if it ends above."""
        since = math.inf
        for seconds, x in reversed(self.steps):
            if not judge(x) <= level:
                break
            since = seconds
        return since


def trace_of(solution: Solution) -> Trace:
    """A stage samples the design that the stage before it chose, so that is when it was known."""
    known = [0.0, *(iterate.seconds for iterate in solution._history)]
    final = np.hstack(list(solution.variables.values()))
    designs = [*(iterate.x for iterate in solution._history), final]
    return Trace([(when, tuple(map(float, x))) for when, x in zip(known, designs, strict=True)])


@dataclass
class Race:
    name: str
    problem: optdeds.Problem
    judge: Judge
    size: Size
    target: float | None = None
    lowest_level: float = 0.0

    def __post_init__(self) -> None:
        self.judge = functools.cache(self.judge)

    def against(self, rivals: Mapping[str, Sequence[Trace]]) -> Iterator[Figure]:
        """A figure for each rival, at its own level. The one that ends best bears the target."""
        ends = {name: self._final_gap(traces) for name, traces in rivals.items()}
        levels = {name: max(end, self.lowest_level) for name, end in ends.items()}
        optdeds.solve(self.problem, seed=0, time_limit=0.3)  # Loads the kernels.
        # A run that may stop at the usual gap has no reason to reach a level under that.
        tolerance = float(np.clip(min(levels.values()), _TIGHTEST_TOLERANCE, _USUAL_TOLERANCE))
        racing = self._solutions(tolerance, *self.size.pick((7, 3.0), (3, 0.5)))
        ours = [trace_of(solution) for solution in racing]
        for place, name in enumerate(sorted(rivals, key=ends.__getitem__)):
            mine, theirs = (self._times(traces, levels[name]) for traces in (ours, rivals[name]))
            reached = [seconds for seconds in theirs if seconds < math.inf]
            yield Figure(
                f"{self.name}, {name}",
                "s",
                statistics.median(mine),
                statistics.median(reached or [math.inf]),
                target=None if place else self.target,
                note=f"to a gap of {levels[name]:.1e}, reached in {np.isfinite(mine).sum()} of "
                f"{len(mine)} runs and by the peer in {len(reached)} of {len(theirs)}",
                plotted=not place,
            )
        yield self._certified()

    def _solutions(self, tolerance: float, runs: int, time_limit: float) -> list[Solution]:
        options = {"workers": 1, "tolerance": tolerance, "time_limit": time_limit}
        return [optdeds.solve(self.problem, seed=seed + 1, **options) for seed in range(runs)]

    def _final_gap(self, traces: Sequence[Trace]) -> float:
        return statistics.median(self.judge(trace.final) for trace in traces)

    def _times(self, traces: Sequence[Trace], level: float) -> list[float]:
        return [trace.time_to(level, self.judge) for trace in traces]

    def _certified(self) -> Figure:
        solutions = self._solutions(_USUAL_TOLERANCE, *self.size.pick((3, 30.0), (1, 2.0)))
        converged = sum(solution.status == "converged" for solution in solutions)
        gap = self._final_gap([trace_of(solution) for solution in solutions])
        return Figure(
            f"{self.name}, a whole solve, certified to {_USUAL_TOLERANCE:g}",
            "s",
            statistics.median(solution.seconds for solution in solutions),
            note=f"{converged} of {len(solutions)} converged; median true gap {gap:.1e}",
        )
