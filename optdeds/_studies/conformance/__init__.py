"""The tests that every estimator must pass: `optdeds estimators --test NAME`."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from optdeds._contract.estimator import Decline
from optdeds._errors import OptdedsError, ProblemError
from optdeds._problem.options import Options
from optdeds._problem.problem import unwrap
from optdeds._running.choice import find_estimator
from optdeds._running.pool import ThreadPool
from optdeds._running.runner import Runner
from optdeds._studies.conformance.cases import CASES
from optdeds._studies.conformance.trial import Failure, Trial
from optdeds._studies.results import Result


@dataclass(frozen=True)
class Check:
    name: str
    problem: str
    outcome: str
    """passed, failed or skipped."""
    detail: str


@dataclass(frozen=True, kw_only=True)
class Conformance(Result):
    estimator: str
    passed: bool
    """Whether some check passed, and none failed."""
    checks: tuple[Check, ...]


def test_estimator(name: str, *, seed: int | None = None) -> Conformance:
    """Hold an installed estimator to the contract, on each small problem that it offers for."""
    seed = Options().overridden("options", seed=seed).seed
    try:
        estimator = find_estimator(unwrap(CASES[0].load()), name)
    except ProblemError as error:
        raise ProblemError(*error.mistakes) from None
    with contextlib.closing(ThreadPool(1)) as pool:
        runner = Runner(pool)
        checks = tuple(
            check
            for case in CASES
            for check in _run(case.name, Trial(case, estimator, runner, seed))
        )
    outcomes = {check.outcome for check in checks}
    untested = "The estimator declined every test problem, so nothing is known of it."
    return Conformance(
        estimator=estimator.name,
        passed="passed" in outcomes and "failed" not in outcomes,
        checks=checks,
        events=runner.events,
        seconds=runner.seconds,
        seed=seed,
        notes=(untested,) if outcomes == {"skipped"} else (),
    )


def _run(problem: str, trial: Trial) -> Iterator[Check]:
    for name, check in trial.checks():
        yield Check(name, problem, *_outcome(check))


def _outcome(check: Callable[[], str] | Decline | Failure) -> tuple[str, str]:
    if isinstance(check, Decline):
        return "skipped", check.reason
    if isinstance(check, Failure):
        return "failed", str(check)
    try:
        return "passed", check()
    except (Failure, OptdedsError) as error:
        return "failed", str(error)
