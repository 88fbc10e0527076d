"""Clocks, peak memory, and the check that two answers agree."""

import math
import multiprocessing
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from optdeds import Estimate

_T = TypeVar("_T")
_STANDARD_ERRORS = 5


class Disagreement(Exception):
    """Two programs that should give the same answer did not, so their times mean nothing."""


@dataclass(frozen=True)
class Size:
    """How long the runs are."""

    quick: bool

    def pick(self, full: _T, quick: _T) -> _T:
        return quick if self.quick else full

    def events(self, full: float) -> int:
        return round(full / self.pick(1, 10))

    @property
    def repeats(self) -> int:
        return self.pick(3, 1)


@dataclass(frozen=True)
class Timed(Generic[_T]):
    seconds: float
    result: _T


def timed(call: Callable[[], _T], clock: Callable[[], float] = time.process_time) -> Timed[_T]:
    began = clock()
    result = call()
    return Timed(clock() - began, result)


def fastest(
    calls: Sequence[Callable[[], _T]], repeats: int, clock: Callable[[], float] = time.process_time
) -> list[Timed[_T]]:
    """The best time of each call. They take turns, so that a slow spell falls on all alike."""
    rounds = [[timed(call, clock) for call in calls] for _ in range(repeats)]
    return [min(tries, key=lambda each: each.seconds) for tries in zip(*rounds, strict=True)]


def with_peak_memory(call: Callable[[], _T]) -> tuple[_T, float]:
    """Make a call in a new process. Returns its result and that process's peak memory in MB."""
    # A direct child would inherit this process's peak. A fork server's child does not.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_call_and_weigh, call).result()


def _call_and_weigh(call: Callable[[], _T]) -> tuple[_T, float]:
    result = call()
    unit = 1 if sys.platform == "darwin" else 1024
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def output_of(*command: Any, environment: Mapping[str, str] | None = None) -> str:
    words = [str(word) for word in command]
    done = subprocess.run(
        words, capture_output=True, text=True, env={**os.environ, **(environment or {})}
    )
    if done.returncode:
        raise RuntimeError(f"{' '.join(words)} exited with {done.returncode}:\n{done.stderr}")
    return done.stdout


def require_agreement(what: str, one: Estimate, other: Estimate | float) -> None:
    """Fail unless two estimates, or an estimate and an exact answer, differ only by chance."""
    other = other if isinstance(other, Estimate) else Estimate(other, 0.0)
    allowed = _STANDARD_ERRORS * math.hypot(one.stderr, other.stderr) + 1e-9 * abs(other.value)
    if not abs(one.value - other.value) <= allowed:
        raise Disagreement(
            f"{what} is {one.value:.6g} on one side and {other.value:.6g} on the other, where "
            f"chance explains a difference of {allowed:.2g}."
        )
