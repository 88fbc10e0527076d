"""The time that this process has spent importing numba, and loading or compiling kernels.

It is left out of a result's `seconds`, and does not count against a time limit.
"""

import threading
import time


class _Stopwatch:
    """Runs while any thread is between its `start` and its `stop`."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running = 0
        self._since = self._total = 0.0

    def start(self) -> None:
        with self._lock:
            self._running += 1
            if self._running == 1:
                self._since = time.perf_counter()

    def stop(self) -> None:
        with self._lock:
            self._running -= 1
            if self._running == 0:
                self._total += time.perf_counter() - self._since

    @property
    def seconds(self) -> float:
        return self._total


start_up = _Stopwatch()


def working_clock() -> float:
    """A clock that stands still during start-up."""
    return time.perf_counter() - start_up.seconds
