"""A pool whose paths run on the workers of a Dask cluster."""

import contextlib
import functools
import itertools
import pickle
import time
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from optdeds._contract.model import Model
from optdeds._errors import OptdedsError, bad_input
from optdeds._registry.discovery import installed
from optdeds._running import remote
from optdeds._running.jobs import Job, Stretch
from optdeds._running.pool import ThreadPool
from optdeds._version import __version__

if TYPE_CHECKING:
    from distributed import Client, Future

_WORTH_A_TASK = 1 << 18
"""Events. Fewer take less time to simulate than to send."""
_FEWEST_TASKS = 4
"""A round with less work than this is over before a cluster could answer."""
_TASKS_PER_THREAD = 2
"""More than one, so that a fast worker can take over from a slow one."""
_LARGE_MODEL = 100_000
"""Bytes. A larger model is sent to the cluster once, rather than with each task."""
_SECONDS_TO_CONNECT = 10
_SECONDS_FOR_A_FIRST_WORKER = 10
_SECONDS_FOR_A_NEW_WORKER = 60
"""Once all are lost: time for Dask to restart one."""


class ClusterPool:
    """Dask runs a lost worker's tasks again. They are pure functions, so no result changes."""

    def __init__(self, address: str, workers: int | None = None) -> None:
        self._address = address
        self._client = _connect(address)
        self._local = ThreadPool(workers)
        self._packages: dict[str, str] = {}
        """Of each estimator that the workers are known to have."""
        self._shipped = functools.lru_cache(maxsize=64)(self._ship)
        try:
            with self._explaining():
                self.threads = self._await_workers(_SECONDS_FOR_A_FIRST_WORKER)
                self._ask_workers({})
        except BaseException:
            self.close()
            raise
        self._counted = time.monotonic()

    def run(self, jobs: Sequence[Job]) -> list[list[Stretch]]:
        with self._explaining():
            self._require_estimators(jobs)
        worthwhile = sum(_cost(job) * len(job.seeds) for job in jobs) // _WORTH_A_TASK
        if worthwhile < _FEWEST_TASKS:
            return self._local.run(jobs)
        with self._explaining():
            tasks = divide(jobs, min(worthwhile, _TASKS_PER_THREAD * self._count_threads()))
            stretches = iter(self._gather([self._submit(task) for task in tasks]))
        return [list(itertools.islice(stretches, len(job.seeds))) for job in jobs]

    def close(self) -> None:
        self._local.close()
        self._shipped.cache_clear()
        with contextlib.suppress(OSError):
            self._client.close()

    def _submit(self, jobs: Sequence[Job]) -> "Future[bytes]":
        models = [self._shipped(_Same(job.request.model)) for job in jobs]
        arguments = __version__, self._packages, remote.pack(jobs), models
        return self._client.submit(remote.run, *arguments, pure=False)

    def _ship(self, same: "_Same") -> "bytes | Future[bytes]":
        pickled = pickle.dumps(same.model)
        # A task, unlike scattered data, can be run again when the worker that held it is lost.
        small = len(pickled) <= _LARGE_MODEL
        return pickled if small else self._client.submit(bytes, pickled, pure=False)

    def _gather(self, futures: "list[Future[bytes]]") -> list[Stretch]:
        from distributed import wait

        while not all(future.done() for future in futures):
            try:
                with self._client.as_current():
                    wait(futures, timeout=1)
            except TimeoutError:
                self._await_workers(_SECONDS_FOR_A_NEW_WORKER)
        stretches = []
        for pickled in self._client.gather(futures):
            outcome: remote.Outcome = pickle.loads(pickled)
            if isinstance(outcome, Exception):
                raise outcome
            stretches += outcome
        return stretches

    def _count_threads(self) -> int:
        """Workers come and go, but asking costs a round trip."""
        if time.monotonic() > self._counted + 5:
            self.threads = self._await_workers(_SECONDS_FOR_A_NEW_WORKER)
            self._counted = time.monotonic()
        return self.threads

    def _await_workers(self, seconds: float) -> int:
        """The threads of all the workers, once there is one."""
        deadline = time.monotonic() + seconds
        while not (threads := sum(self._client.nthreads().values())):
            if time.monotonic() > deadline:
                raise bad_input(
                    "--scheduler",
                    f"The scheduler at {self._address} has had no workers for {seconds:g} s.",
                    f"Start one with: dask worker {self._address}",
                )
            time.sleep(0.2)
        return threads

    def _require_estimators(self, jobs: Sequence[Job]) -> None:
        """Also for jobs that stay here, so that a missing plugin shows at the start of a run."""
        names = {job.estimator.name for job in jobs if job.estimator} - self._packages.keys()
        if new := {
            name: installed().packages[name] for name in names & installed().packages.keys()
        }:
            self._ask_workers(new)
            self._packages = self._packages | new

    def _ask_workers(self, packages: dict[str, str]) -> None:
        answers = self._client.run(remote.shortcoming, __version__, packages, on_error="return")
        for worker, answer in answers.items():
            if isinstance(answer, str):
                raise remote.unfit(worker, answer)
            # An OSError is from a worker that has just died, which is no reason to stop.
            if isinstance(answer, Exception) and not isinstance(answer, OSError):
                raise remote.unfit(worker, f"lacks optdeds {__version__} ({_brief(answer)})")

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except (OptdedsError, MemoryError):
            raise
        except KilledWorker:
            raise bad_input(
                "--scheduler",
                "Several workers died while they ran the same paths.",
                "Read their logs: they may need more memory.",
            ) from None
        except Exception as error:
            # Dask reports a lost scheduler in many ways, depending on what was under way.
            raise bad_input(
                "--scheduler",
                f"The cluster at {self._address} failed ({_brief(error)}).",
                "Check that its scheduler still runs, and has the same Dask and optdeds.",
            ) from error


def divide(jobs: Sequence[Job], count: int) -> list[list[Job]]:
    """The jobs' paths, in order, as at most `count` tasks of about equal cost."""
    total = sum(_cost(job) * len(job.seeds) for job in jobs)
    tasks: list[list[Job]] = [[] for _ in range(count)]
    before = 0
    for job in jobs:
        cost, first = _cost(job), 0
        places = ((before + cost * path) * count // total for path in range(len(job.seeds)))
        for place, paths in itertools.groupby(places):
            end = first + len(list(paths))
            tasks[place].append(job.part(slice(first, end)))
            first = end
        before += cost * len(job.seeds)
    return [task for task in tasks if task]


def _cost(job: Job) -> int:
    """Of one path, in events of a kernel."""
    return max(job.effort // len(job.seeds), 1) * (1 + len(job.request.alternatives))


class _Same:
    """A model as a key, by identity: a plugin's model need not be hashable."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def __hash__(self) -> int:
        return id(self.model)

    def __eq__(self, other: Any) -> bool:
        return self.model is other.model


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        remedy = "Install optdeds with its extra: optdeds[cluster]."
        raise bad_input("--scheduler", "A cluster needs Dask.", remedy) from None
    remedy = "Start one with `dask scheduler`, and give the address that it prints."
    if not isinstance(address, str) or not address.strip():
        raise bad_input("--scheduler", "This is not an address.", remedy)
    try:
        return Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False, name="optdeds")
    except Exception as error:
        message = f"Cannot reach a Dask scheduler at {address} ({_brief(error)})."
        raise bad_input("--scheduler", message, remedy) from None


def _brief(error: Exception) -> str:
    return str(error).strip().partition("\n")[0][:200].rstrip(".") or type(error).__name__
