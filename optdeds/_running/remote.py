"""What runs on a cluster's workers.

Work travels as bytes that are unpickled here, not by Dask. A worker that lacks a plugin can then
say so, the scheduler needs no plugins, and arrays keep the flags that kernels were compiled for.
"""

import functools
import pickle
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from threadpoolctl import threadpool_limits

from optdeds._contract.model import Model
from optdeds._errors import OptdedsError, ProblemError, bad_input
from optdeds._registry.discovery import installed
from optdeds._running.jobs import Job, Stretch
from optdeds._version import __version__

Outcome: TypeAlias = list[Stretch] | Exception


def pack(jobs: Sequence[Job]) -> bytes:
    """The jobs without their models, which are pickled once and for all."""
    absent: Any = None
    return pickle.dumps([replace(job, request=replace(job.request, model=absent)) for job in jobs])


def shortcoming(version: str, packages: Mapping[str, str]) -> str | None:
    """None if this process has that optdeds, and each estimator from that package."""
    if version != __version__:
        return f"has optdeds {__version__}, not {version}"
    for name, package in packages.items():
        if (found := installed().packages.get(name)) is None:
            return f"lacks the estimator {name!r} of {package}"
        if found != package:
            return f"has the estimator {name!r} from {found}, not {package}"
    return None


def unfit(worker: str, how: str) -> ProblemError:
    remedy = "Install the same optdeds and plugins on every machine, and restart Dask there."
    return bad_input("--scheduler", f"The worker {worker} {how}.", remedy)


def run(version: str, packages: Mapping[str, str], jobs: bytes, models: Sequence[bytes]) -> bytes:
    """The pickled `Outcome` of packed jobs. An error is returned, so that their order is kept."""
    _use_one_blas_thread()
    outcome: Outcome
    try:
        if how := shortcoming(version, packages):  # It may have joined since the start.
            raise unfit(_address(), how)
        outcome = [
            (dict(state), sample) for job in _unpack(jobs, models) for state, sample in job.run()
        ]
    except (OptdedsError, MemoryError) as error:
        outcome = error
    return pickle.dumps(outcome)


def _unpack(jobs: bytes, models: Sequence[bytes]) -> list[Job]:
    try:
        return [
            replace(job, request=replace(job.request, model=_model(model)))
            for job, model in zip(pickle.loads(jobs), models, strict=True)
        ]
    except (ImportError, AttributeError) as error:
        raise unfit(_address(), f"lacks a plugin ({error})") from None


@functools.lru_cache(maxsize=16)
def _model(pickled: bytes) -> Model:
    """One object for one model, since simulators cache their tables by its identity."""
    return pickle.loads(pickled)


@functools.cache
def _use_one_blas_thread() -> None:
    """As a local run does. With more, sums would depend on the worker's number of cores."""
    threadpool_limits(1, "blas")


def _address() -> str:
    from distributed import get_worker

    return get_worker().address
