"""`compare`: the estimators side by side, in the same loop and on the same budget."""

import contextlib
import math
import numbers
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias, Unpack

import numpy as np

from optdeds._contract.seeds import derive_seed
from optdeds._errors import OptdedsError, Stopped
from optdeds._problem.objective import Goal
from optdeds._problem.options import Options
from optdeds._problem.problem import Problem
from optdeds._studies.judge import (
    Judge,
    Slopes,
    exact_judge,
    sample_slopes,
    solve_aside,
)
from optdeds._studies.results import NOT_IN_JSON, Estimate, Result
from optdeds._studies.rivals import Rival, find_rivals
from optdeds._studies.solution import Solution, design_of
from optdeds._studies.solve import judged_goals
from optdeds._studies.study import RunOptions, Study, open_study
from optdeds._types import Floats

USUAL_RUNS = 5
MOST_RUNS = 1000
_USUAL_BUDGET = 20_000_000
"""Events for one run. Five runs each of eight estimators then take about a minute."""
_LEAST_BUDGET = 2000
_MOST_POINTS = 40
"""Designs of one run that are judged."""
_RUNS_SHARE = 0.6
"""Of a time limit. The rest is the judge's."""

Curve: TypeAlias = list[tuple[int, float, float]]
"""The events, the seconds and the true gap of each design of one run."""


@dataclass(frozen=True, kw_only=True)
class ComparisonRow:
    estimator: str
    reached: float
    """The share of runs that ended truly within tolerance."""
    converged: float
    """The share of runs that said so themselves."""
    events: float | None
    """To get within tolerance and stay there: the median over the runs that did, if any."""
    seconds: float | None
    gap: float | None
    """The median true gap at the end, relative as `tolerance` is."""
    bias: Estimate | None = None
    """The length of the gradient's mean error at the start, relative to the true gradient's."""
    variance_cost: float | None = None
    """The gradient's relative variance times its events. An error of 1% takes 10,000 times this."""
    variance_seconds: float | None = None
    """The same, with the cost in seconds."""
    estimators: dict[str, str]
    """By variable."""
    message: str = ""
    """Which variables it left to others, whether it may be biased, or how it failed."""
    _curves: tuple[Curve, ...] = field(default=(), repr=False, metadata=NOT_IN_JSON)


@dataclass(frozen=True, kw_only=True)
class Comparison(Result):
    rows: tuple[ComparisonRow, ...]
    """The best first: by `reached`, and then by `events`."""
    declined: dict[str, str]
    judge: str
    """The name of the exact estimator that judged the gaps, or "simulation"."""
    judge_stderr: float
    """The typical standard error of a final gap. 0 if the judge is exact."""
    gradient_of: str | None
    """The formula whose gradient `bias` and `variance_cost` are about."""
    runs: int
    budget: int
    """Events for each run."""
    tolerance: float


@dataclass
class _Record:
    """What one rival did."""

    rival: Rival
    solutions: list[Solution] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)
    slopes: Slopes | None = None
    errors: list[OptdedsError] = field(default_factory=list)

    @contextlib.contextmanager
    def failing_alone(self) -> Iterator[None]:
        try:
            yield
        except OptdedsError as error:
            self.errors.append(error)


def compare(
    problem: Problem, *, runs: int | None = None, **options: Unpack[RunOptions]
) -> Comparison:
    """Solve the problem `runs` times with each estimator that applies, or with each one named.

    `events` is the budget of one run. A `time_limit` is for the whole comparison.
    """
    with open_study(problem, options) as study:
        formulation, runs = study.formulation, _checked_runs(study, runs)
        goals = formulation.goals(judged_goals(formulation))
        rivals, declined = find_rivals(
            formulation, study.options_for_values(options), goals.metrics
        )
        usual = max(round(_USUAL_BUDGET / formulation.model.event_cost), _LEAST_BUDGET)
        budget = study.options.events or usual
        each = _with_share(study.options, budget, _RUNS_SHARE / (len(rivals) * (runs + 2)))
        records = [_run(study, rival, each, runs) for rival in rivals]
        _require_some_design(records)

        judge = _judge(study, records, _with_share(study.options, budget, (1 - _RUNS_SHARE) / 6))
        random = [goal for goal, noisy in zip(goals.goals, goals.random, strict=True) if noisy]
        wanted = not formulation.domain.integer.all() and not study.runner.out_of_time
        goal = random[0] if random and wanted else None
        truth = _sample_gradients(study, judge, records, goal, each) if goal else None
        rows = [_row(record, runs, each.tolerance, truth) for record in records]
        return Comparison(
            rows=tuple(sorted(rows, key=_standing)),
            declined=declined,
            judge=judge.name,
            judge_stderr=judge.error,
            gradient_of=goal.text if goal else None,
            runs=runs,
            budget=budget,
            tolerance=each.tolerance,
            **study.common(*_notes(judge, rows, each)),
        )


def _checked_runs(study: Study, runs: object) -> int:
    runs = USUAL_RUNS if runs is None else runs
    if isinstance(runs, numbers.Integral) and 1 <= int(runs) <= MOST_RUNS:
        return int(runs)
    remedy = f"Use a whole number from 1 to {MOST_RUNS}."
    raise study.formulation.error("runs", "This is out of range.", remedy)


def _with_share(options: Options, budget: int, share: float) -> Options:
    limit = options.time_limit
    return replace(options, events=budget, time_limit=None if limit is None else share * limit)


def _run(study: Study, rival: Rival, options: Options, runs: int) -> _Record:
    record, options = _Record(rival), replace(options, estimator=rival.choices)
    with record.failing_alone():
        # The first calls import the estimator and fill its caches, which is no part of its speed.
        solve_aside(study, replace(options, events=1))
    for run in range(runs):
        with record.failing_alone():
            seed = derive_seed(options.seed, "run", run)
            record.solutions.append(solve_aside(study, replace(options, seed=seed)))
    return record


def _require_some_design(records: Sequence[_Record]) -> None:
    """Where no run got anywhere, the fault is the problem's, and there is nothing to compare."""
    solutions = [solution for record in records for solution in record.solutions]
    if not solutions:
        raise records[0].errors[0]
    if not any(map(_is_judged, solutions)) or all(s.status == "infeasible" for s in solutions):
        raise Stopped(solutions[0].status, solutions[0].message)


def _is_judged(solution: Solution) -> bool:
    """Whether a run ended at a design that can be simulated."""
    return solution.status in ("converged", "budget") or (
        solution.status == "infeasible" and bool(solution._history)
    )


def _judge(study: Study, records: Sequence[_Record], options: Options) -> Judge:
    """Give the records their curves, exactly if that can be done. Returns the judge that did."""
    judged = [(r, _trail(s)) for r in records for s in r.solutions if _is_judged(s)]
    designs = [np.array([x for _, _, x in trail]) for _, trail in judged]
    judge = Judge(study, options, exact_judge(study.formulation, np.concatenate(designs)))
    try:
        gaps = judge.gaps(designs)
    except OptdedsError:
        if not judge.exact:
            raise
        judge = Judge(study, options, None)
        gaps = judge.gaps(designs)
    for (record, trail), found in zip(judged, gaps, strict=True):
        points = zip(trail, found.tolist(), strict=True)
        record.curves.append([(events, seconds, gap) for (events, seconds, _), gap in points])
    return judge


def _trail(solution: Solution) -> list[tuple[int, float, Floats]]:
    """The events and seconds at which a run had each design, up to the one that it returned."""
    trail = [(iterate.events, iterate.seconds, iterate.x) for iterate in solution._history]
    final = design_of(solution)
    if not trail or not np.array_equal(trail[-1][2], final):
        trail.append((solution.events, solution.seconds, final))
    kept = np.unique(np.linspace(0, len(trail) - 1, _MOST_POINTS).round().astype(int))
    return [trail[place] for place in kept]


def _sample_gradients(
    study: Study, judge: Judge, records: Sequence[_Record], goal: Goal, options: Options
) -> Slopes:
    """Sample each rival's gradient at the first stable design, and return the true one."""
    x = next(_trail(s)[0][2] for r in records for s in r.solutions if _is_judged(s))
    for record in records:
        with record.failing_alone():
            own = replace(options, estimator=record.rival.choices)
            record.slopes = sample_slopes(study, own, goal, x, (options.events or 0) // 4)
    return judge.slopes(goal, x)


def _row(record: _Record, runs: int, tolerance: float, truth: Slopes | None) -> ComparisonRow:
    solutions = record.solutions
    arrivals = [point for curve in record.curves if (point := _arrival(curve, tolerance))]
    remarks = [
        record.rival.remark,
        *(note for s in solutions for note in s.notes if note.startswith("Warning")),
        *(s.message for s in solutions if not _is_judged(s)),
        *map(str, record.errors[:1]),
    ]
    row = ComparisonRow(
        estimator=record.rival.name,
        reached=len(arrivals) / runs,
        converged=sum(solution.status == "converged" for solution in solutions) / runs,
        events=_median([events for events, _, _ in arrivals]),
        seconds=_median([seconds for _, seconds, _ in arrivals]),
        gap=_median([curve[-1][2] for curve in record.curves]),
        estimators=solutions[0].estimators if solutions else {},
        message=" ".join(filter(None, dict.fromkeys(remarks))),
        _curves=tuple(record.curves),
    )
    return _with_gradient(row, record.slopes, truth) if truth and record.slopes else row


def _arrival(curve: Curve, tolerance: float) -> tuple[int, float, float] | None:
    """The first point from which a run stayed within tolerance."""
    first = max((i + 1 for i, (_, _, gap) in enumerate(curve) if gap > tolerance), default=0)
    return curve[first] if first < len(curve) else None


def _with_gradient(row: ComparisonRow, slopes: Slopes, truth: Slopes) -> ComparisonRow:
    if not (size := float(truth.mean @ truth.mean)):
        return row
    error, noise = slopes.mean - truth.mean, slopes.variance + truth.variance
    # Noise alone gives the error a squared length of `noise`, on average.
    bias = math.sqrt(max(float(error @ error) - noise, 0.0) / size)
    return replace(
        row,
        bias=Estimate(bias, math.sqrt(noise / size)),
        variance_cost=slopes.variance / size * slopes.events,
        variance_seconds=slopes.variance / size * slopes.seconds,
    )


def _median(values: Sequence[float]) -> float | None:
    return statistics.median(values) if values else None


def _standing(row: ComparisonRow) -> tuple[float, float, float]:
    return -row.reached, row.events or 0, math.inf if row.gap is None else row.gap


def _notes(judge: Judge, rows: Sequence[ComparisonRow], options: Options) -> Iterator[str]:
    if judge.exact:
        yield f"Gaps were judged exactly, by the estimator {judge.name!r}."
    else:
        yield (
            "No quick exact answer is at hand, so gaps were judged by long independent runs, on "
            f"common random numbers with a finely solved design (error {judge.error:.1g})."
        )
    if judge.error > options.tolerance / 2 or all(row.reached < 0.5 for row in rows):
        option = "--events" if options.time_limit is None else "--time-limit"
        yield f"The budget is small for this tolerance. Raise {option}, or loosen --tolerance."
