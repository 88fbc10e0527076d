"""Where jobs run. No result depends on that."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

from optdeds._running.jobs import Job, Stretch

_WORTH_A_THREAD = 4000
"""Events in one call. A shorter call spends most of its time holding the GIL."""


class Pool(Protocol):
    def run(self, jobs: Sequence[Job]) -> list[list[Stretch]]:
        """The stretches of each job, in order. Of several errors, the first in that order."""

    def close(self) -> None: ...


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class ThreadPool:
    """Threads of this process. Kernels release the GIL."""

    def __init__(self, workers: int | None) -> None:
        self._workers = workers or available_cores()
        self._threads = ThreadPoolExecutor(self._workers, "optdeds")

    def run(self, jobs: Sequence[Job]) -> list[list[Stretch]]:
        if self._workers == 1 or all(job.effort < _WORTH_A_THREAD * len(job.seeds) for job in jobs):
            return [job.run() for job in jobs]
        if len(jobs) >= 4 * self._workers:
            return list(self._threads.map(Job.run, jobs))
        pending = []
        for job in jobs:
            sampler, paths = job.prepare(), range(len(job.seeds))
            parts = (job.part(slice(path, path + 1)) for path in paths)
            pending.append([self._threads.submit(part.run, sampler) for part in parts])
        return [[part.result()[0] for part in parts] for parts in pending]

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)
