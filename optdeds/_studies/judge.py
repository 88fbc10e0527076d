"""The truth that `compare` holds estimators to: exact where it can be, else from long runs."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from optdeds._contract.estimator import Need, Offer
from optdeds._contract.seeds import derive_seed
from optdeds._errors import Stopped
from optdeds._markov.models import likely_states, why_not_markov
from optdeds._numerics.statistics import standard_error
from optdeds._optimize.journal import Journal
from optdeds._optimize.local import Accuracy
from optdeds._problem.formulation import Formulation
from optdeds._problem.objective import Goal
from optdeds._problem.options import EVERY_VARIABLE, Options
from optdeds._registry.discovery import installed
from optdeds._running.choice import gradient_need, plan_gradient, verdict_of
from optdeds._running.designs import PLAIN, Design, measure
from optdeds._running.oracle import Oracle
from optdeds._running.runner import Runner
from optdeds._running.warm_up import warm_up
from optdeds._studies.solution import Solution, design_of
from optdeds._studies.solve import judged_goals, run_solve
from optdeds._studies.study import Study
from optdeds._types import Bools, Floats

_PATHS = 32
_SPANS_PER_PATH = 30
_FINER = {True: 1e-3, False: 0.1}
"""The reference's tolerance as a share of the runs', by whether the judge is exact."""
_REFERENCE_BUDGETS, _JUDGING_BUDGETS = 4, 8
"""What solving the reference and measuring the gaps may cost, in budgets of one run."""
_SURE = 3.0
_MOST_STATES, _NEGLIGIBLE = 5000, 1e-7
"""With more states that are not so unlikely, solving every design of every run takes too long."""


@contextlib.contextmanager
def side_study(study: Study, options: Options, start: Floats | None = None) -> Iterator[Study]:
    """A study on the same workers, with a budget and a clock of its own."""
    whole, before = study.runner, study.runner.events
    part = Runner(whole.pool, options.time_limit)

    def tick() -> None:
        whole.events = before + part.events
        if whole.tick:
            whole.tick()

    part.tick = tick
    formulation = study.formulation if start is None else replace(study.formulation, start=start)
    try:
        yield Study(formulation, options, part)
    finally:
        whole.events = before + part.events


def solve_aside(study: Study, options: Options, start: Floats | None = None) -> Solution:
    with side_study(study, options, start) as side:
        solution = run_solve(side, Journal())
    if solution.status == "interrupted":
        raise KeyboardInterrupt
    return solution


@dataclass(frozen=True)
class Slopes:
    """A gradient, by relative changes of the variables, and what it cost after the warm-up."""

    mean: Floats
    variance: float
    """Of the mean, summed over the variables."""
    events: int
    seconds: float


def sample_slopes(study: Study, options: Options, goal: Goal, x: Floats, events: int) -> Slopes:
    """Differentiate a goal with about so many events, perturbed paths included."""
    with side_study(study, options) as side:
        formulation, runner = side.formulation, side.runner
        model, goals = formulation.model, formulation.goals([goal])
        plan = plan_gradient(formulation, options, goals.metrics, x)
        oracle = Oracle(formulation, goals, plan, runner)
        span = model.span(formulation.domain.parameters(x))
        least, paths = span * (_SPANS_PER_PATH if model.long_run else 1), oracle.new_paths(_PATHS)
        runner.draw(oracle.orders(x, paths, options.seed, least), partial=True)
        each = max(least, least * events // max(runner.events, least * _PATHS))
        orders = [replace(o, span=span) for o in oracle.orders(x, paths, options.seed, each)]
        warm = warm_up(runner, orders, options.warm_up)
        spent, seconds = runner.events, runner.seconds
        draws = runner.draw(warm.orders, partial=True)
        spent, seconds = runner.events - spent, runner.seconds - seconds
        slopes = oracle.linearize(oracle.assemble(x, draws, _PATHS)).gradients[:, 0]
        slopes = slopes * formulation.domain.scale(x)
    return Slopes(slopes.mean(axis=0), float((standard_error(slopes) ** 2).sum()), spent, seconds)


def exact_judge(formulation: Formulation, designs: Floats) -> str | None:
    """The name of an exact estimator, if there is one that can solve so many designs quickly."""
    model, function = formulation.model, formulation.domain.parameters
    metrics, parameters = formulation.goals(judged_goals(formulation)).metrics, function(designs[0])
    if why_not_markov(model, parameters) is None and any(
        (likely_states(model, function(x), _NEGLIGIBLE) or 0) > _MOST_STATES for x in designs
    ):
        return None
    needs = [Need(model=model, parameters=parameters, metrics=metrics, moving=frozenset())]
    continuous = (variable for variable in formulation.variables if not variable.integer)
    needs += [gradient_need(formulation, variable, metrics, parameters) for variable in continuous]
    for name, estimator in installed().estimators.items():
        verdicts = (verdict_of(estimator, need) for need in needs)
        if all(isinstance(verdict, Offer) and verdict.exact for verdict in verdicts):
            return name
    return None


class Judge:
    """Its `options` hold the budget of one run, and the time for each part of its own work."""

    def __init__(self, study: Study, options: Options, exact: str | None) -> None:
        self._study, self._formulation = study, study.formulation
        self._goals = study.formulation.goals(judged_goals(study.formulation))
        self._budget = options.events or 0
        self.exact = exact is not None
        self.name = exact or PLAIN
        self._options = replace(
            options,
            estimator={EVERY_VARIABLE: (exact,)} if exact else {},
            seed=derive_seed(options.seed, "judge"),
        )
        self._prices = np.zeros(len(self._goals.goals) - 1)
        self.error = 0.0
        """The typical standard error of a final gap."""

    def slopes(self, goal: Goal, x: Floats) -> Slopes:
        return sample_slopes(self._study, self._options, goal, x, self._budget // 2)

    def gaps(self, trails: Sequence[Floats]) -> list[Floats]:
        """For each run's designs, (designs, variables), how far each is from the best.

        That is the relative excess of its objective, or that of a limit if it is greater.
        """
        designs, places = np.unique(np.concatenate(trails), axis=0, return_inverse=True)
        runs = np.split(places.ravel(), np.cumsum([len(trail) for trail in trails])[:-1])
        finals = np.unique([run[-1] for run in runs])
        events = max(self._budget // len(designs), 1)
        best = self._reference(designs[finals], events)
        gaps, errors = np.zeros(len(designs)), np.zeros(len(designs))
        doubtful, left = np.ones(len(designs), dtype=bool), _JUDGING_BUDGETS * self._budget
        # Designs that cannot yet be placed on one side of the tolerance get ever longer runs.
        while doubtful.any():
            before = self._study.runner.events
            gaps[doubtful], errors[doubtful] = self._against(best, designs[doubtful], events)
            left -= self._study.runner.events - before
            doubtful = self._still_doubtful(runs, gaps, errors)
            affordable = left // (int(doubtful.sum()) + 1)
            if affordable < 2 * events or self._study.runner.out_of_time:
                break
            events = min(6 * events, affordable)
        self.error = float(np.median(errors[finals]))
        return [gaps[run] for run in runs]

    def _reference(self, finals: Floats, events: int) -> Floats:
        """The best of the runs' designs, solved on to a much finer tolerance."""
        values, excess = self._measure(finals, events)
        broken = np.maximum(excess.mean(axis=1), self._options.tolerance)
        start = finals[np.lexsort((values[..., 0].mean(axis=1), broken))[0]]
        finer = _FINER[self.exact]
        options = replace(
            self._options,
            tolerance=max(finer * self._options.tolerance, 1e-10),
            absolute_tolerance=finer * self._options.absolute_tolerance,
            events=_REFERENCE_BUDGETS * self._budget,
        )
        solution = solve_aside(self._study, options, start)
        limits = zip(self._formulation.limits, solution.constraints, strict=True)
        self._prices = np.array([found.price or 0 for limit, found in limits if not limit.linear])
        return design_of(solution)

    def _against(self, best: Floats, designs: Floats, events: int) -> tuple[Floats, Floats]:
        """The designs' gaps and their standard errors, on common random numbers with the best."""
        try:
            values, excess = self._measure(np.vstack([best, designs]), events)
        except Stopped:
            # A long run can find a design unstable that a short one let pass.
            if self.exact:
                raise
            if len(designs) == 1:
                return np.full(1, np.inf), np.zeros(1)
            halves = [self._against(best, half, events) for half in np.array_split(designs, 2)]
            gaps, errors = np.hstack(halves)
            return gaps, errors
        accuracy = Accuracy(self._options.tolerance, self._options.absolute_tolerance)
        # The reference keeps a margin from its limits, and their prices say what that costs.
        least = values[0, :, 0] + values[0, :, 1:] @ self._prices
        size = accuracy.size_of(float(least.mean())) or 1.0
        behind, excess = (values[1:, :, 0] - least) / size, excess[1:]
        gaps = np.where((behind.mean(axis=1) >= excess.mean(axis=1))[:, None], behind, excess)
        # The lesser of the two may be the greater after all, if it is the noisier.
        lesser = behind + excess - gaps
        errors, others = standard_error(gaps.T), standard_error(lesser.T)
        close = (gaps - lesser).mean(axis=1) < _SURE * others
        return np.maximum(gaps.mean(axis=1), 0), np.where(close, np.maximum(errors, others), errors)

    def _measure(self, designs: Floats, events: int) -> tuple[Floats, Floats]:
        """The goals, (designs, paths, goals), and the relative excess of the worst limit."""
        formulation, goals = self._formulation, self._goals
        model, function = formulation.model, formulation.domain.parameters
        simulated = [Design(model, function(x)) for x in designs]
        if model.long_run:
            events = max(events, _PATHS * _SPANS_PER_PATH * model.span(simulated[0].parameters))
        seed = derive_seed(self._options.seed, events)
        with side_study(self._study, self._options) as side:
            paths = np.zeros((len(designs), 2, 0))
            if goals.metrics:
                paths = measure(
                    side.runner, formulation, side.options, simulated, goals.metrics, seed, events
                ).values
        equality = goals.equality
        measured, excesses = [], []
        for x, metrics in zip(designs, paths, strict=True):
            values = formulation.replicates(goals, x, goals.metrics, metrics)
            excess = values / goals.sizes(x, metrics.mean(axis=0))
            excess[:, equality] *= np.sign(excess[:, equality].mean(axis=0))
            excess[:, 0] = 0
            measured.append(values)
            excesses.append(excess[:, excess.mean(axis=0).argmax()])
        return np.array(measured), np.array(excesses)

    def _still_doubtful(self, runs: Sequence[np.ndarray], gaps: Floats, errors: Floats) -> Bools:
        """Only the designs after a run's last sure miss bear on when it got within tolerance."""
        tolerance = self._options.tolerance
        wanted = np.zeros(len(gaps), dtype=bool)
        for run in runs:
            missed = np.flatnonzero(gaps[run] - _SURE * errors[run] > tolerance)
            wanted[run[missed.max(initial=-1) + 1 :]] = True
        wanted &= gaps + _SURE * errors > tolerance
        # A final gap is reported, so it should be known fairly well.
        finals = [run[-1] for run in runs]
        wanted[finals] |= errors[finals] > 0.1 * np.maximum(gaps[finals], tolerance)
        return wanted
