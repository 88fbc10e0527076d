"""Where jobs run. No result depends on that."""

import functools
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

from optdeds._running.jobs import Job, Stretch, prepare

_WORTH_A_THREAD = 8000
"""Events in one call. A shorter call spends most of its time holding the GIL."""
_PARTS_PER_THREAD = 8
_SAMPLERS_KEPT = 4


class Pool(Protocol):
    threads: int
    """How many paths can run at once."""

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
        self.threads = workers or available_cores()
        self._executor = ThreadPoolExecutor(self.threads, "optdeds")
        # A warm-up and a long run come in many jobs, and a sampler may take a pilot to prepare.
        self._prepare = functools.lru_cache(_SAMPLERS_KEPT)(prepare)

    def run(self, jobs: Sequence[Job]) -> list[list[Stretch]]:
        if self.threads == 1 or all(job.effort < _WORTH_A_THREAD * len(job.seeds) for job in jobs):
            return list(map(self._run_whole, jobs))
        if len(jobs) >= 4 * self.threads:
            return list(self._executor.map(self._run_whole, jobs))
        pending = []
        for job in jobs:
            sampler, count = self._prepare(job.estimator, job.request), len(job.seeds)
            size = max(1, count // (_PARTS_PER_THREAD * self.threads))
            parts = (job.part(slice(first, first + size)) for first in range(0, count, size))
            pending.append([self._executor.submit(part.run, sampler) for part in parts])
        return [[stretch for part in parts for stretch in part.result()] for parts in pending]

    def _run_whole(self, job: Job) -> list[Stretch]:
        return job.run(self._prepare(job.estimator, job.request))

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)
