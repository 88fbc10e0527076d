"""What every verb sets up: the problem, the options, and a runner on some workers."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypedDict

from threadpoolctl import ThreadpoolController

from optdeds._errors import ProblemError
from optdeds._problem.formulation import Formulation
from optdeds._problem.options import Options
from optdeds._problem.problem import Problem, unwrap
from optdeds._running.pool import Pool, ThreadPool
from optdeds._running.runner import Runner
from optdeds._types import Floats


@dataclass(frozen=True, kw_only=True)
class Progress:
    """How far a run has come. The last four are known once `solve` has an estimate."""

    events: int
    seconds: float
    iterations: int = 0
    objective: float | None = None
    gap: float | None = None
    variables: dict[str, Any] | None = None


class RunOptions(TypedDict, total=False):
    """The keywords that every verb takes. Most replace the file's `[solver]` entry."""

    estimator: str | Sequence[str] | Mapping[str, str] | None
    seed: int | None
    events: float | None
    tolerance: float | None
    absolute_tolerance: float | None
    time_limit: float | None
    workers: int | None
    paths: int | None
    batch: int | None
    warm_up: int | None
    step: float | None
    scheduler: str | None
    """The address of a Dask scheduler."""
    progress: Callable[[Progress], None] | None
    """Called now and then. It may raise `KeyboardInterrupt` to stop the run."""


@dataclass
class Study:
    formulation: Formulation
    options: Options
    runner: Runner
    standing: Callable[[], dict[str, Any]] = dict
    """Gives the fields of `Progress` that only the verb knows."""

    def options_for_values(self, given: RunOptions) -> Options:
        """The options without the file's choice of estimator, which is a choice for gradients."""
        return self.options if given.get("estimator") else replace(self.options, estimator={})

    def common(self, *notes: str) -> dict[str, Any]:
        """The fields that all results have."""
        return {
            "events": self.runner.events,
            "seconds": self.runner.seconds,
            "seed": self.options.seed,
            "notes": tuple(dict.fromkeys((*self.formulation.notes, *notes))),
        }


@contextlib.contextmanager
def open_study(problem: Problem, given: RunOptions) -> Iterator[Study]:
    formulation, rest = unwrap(problem), dict(given)
    scheduler, progress = given.get("scheduler"), given.get("progress")
    for name in ("scheduler", "progress"):
        rest.pop(name, None)
    options = formulation.options.overridden("options", **rest)
    with contextlib.closing(_open_pool(options, scheduler)) as pool, _blas().limit(limits=1):
        study = Study(formulation, options, runner := Runner(pool, options.time_limit))
        if progress:
            runner.tick = lambda: progress(
                Progress(events=runner.events, seconds=runner.seconds, **study.standing())
            )
        try:
            yield study
        except ProblemError as error:
            error.source = error.source or formulation.origin.source
            raise


@functools.cache
def _blas() -> ThreadpoolController:
    """Its own threads would only fight ours, and make sums depend on the number of cores."""
    return ThreadpoolController().select(user_api="blas")


def _open_pool(options: Options, scheduler: str | None) -> Pool:
    if scheduler is None:
        return ThreadPool(options.workers)
    from optdeds._running.cluster import ClusterPool

    return ClusterPool(scheduler, options.workers)


def objective_replicates(formulation: Formulation, x: Floats, values: Floats) -> Floats | None:
    """(paths,): the user's objective, from each path's values of all the model's metrics."""
    if (objective := formulation.objective) is None:
        return None
    goals = formulation.goals([objective])
    return (
        objective.sign * formulation.replicates(goals, x, formulation.model.metrics, values)[:, 0]
    )
