"""`solve`: the best design."""

import os
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import numpy as np

from optdeds._contract.estimator import Offer
from optdeds._contract.seeds import derive_seed
from optdeds._errors import Stopped
from optdeds._optimize import verdicts
from optdeds._optimize.descent import Descent
from optdeds._optimize.effort import Settings
from optdeds._optimize.integers import NeighbourSearch
from optdeds._optimize.journal import Journal
from optdeds._optimize.local import Accuracy
from optdeds._optimize.stability import stabilize
from optdeds._optimize.state import Standing, State
from optdeds._problem.formulation import Formulation
from optdeds._problem.objective import Goal, Objective
from optdeds._problem.options import EVERY_VARIABLE
from optdeds._problem.problem import Problem
from optdeds._running.choice import Plan, plan_gradient, verdict_of
from optdeds._running.designs import PLAIN, Design, finite_need, measure
from optdeds._running.oracle import Oracle
from optdeds._studies.results import Estimate, estimate, estimates
from optdeds._studies.solution import Constraint, Iterate, Solution
from optdeds._studies.study import RunOptions, Study, open_study
from optdeds._types import Floats

USUAL_BUDGET = 2_000_000_000
_USUAL_PATHS = 32
_FINAL_SHARE = 0.1
"""Of the budget, kept for measuring the design that is returned."""
_FINAL_EVENTS = 1_000_000, 20_000_000
_HEAVY_START = 0.97
"""From this load on, a start is too slow to simulate, if it is stable at all."""


def solve(
    problem: Problem,
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Unpack[RunOptions],
) -> Solution:
    """Find the best design. The result's `status` says whether it was proven so, or why not.

    With `checkpoint`, the run is saved in that file as it goes, and resumed from it if it exists.
    """
    with open_study(problem, options) as study:
        if checkpoint is None:
            return run_solve(study, Journal())
        from optdeds._studies.checkpoint import open_checkpoint

        with open_checkpoint(checkpoint, study.formulation, study.options) as journal:
            return run_solve(study, journal)


def run_solve(study: Study, journal: Journal) -> Solution:
    study.runner.events = journal.events
    return _Solver(study, journal).solve()


def require_objective(formulation: Formulation) -> Objective:
    if formulation.objective is None:
        remedy = 'Add [objective] with minimize = "...", or run evaluate instead.'
        raise formulation.error("objective", "There is nothing to optimize.", remedy)
    if not formulation.variables:
        remedy = "Add one, as in mu = { start = 1, min = 0.1 }, or run evaluate instead."
        raise formulation.error("variables", "There is nothing to decide.", remedy)
    return formulation.objective


def judged_goals(formulation: Formulation) -> list[Goal]:
    """The objective, and the limits that the loop does not meet by construction."""
    curved = (limit for limit in formulation.limits if not limit.linear)
    return [require_objective(formulation), *curved]


def _usual_budget(formulation: Formulation) -> int:
    """About a minute's work; more where each whole-number design needs a descent of its own."""
    integer = formulation.domain.integer
    descents = 4 if integer.any() and not integer.all() else 1
    return descents * USUAL_BUDGET // formulation.model.event_cost


@dataclass
class _Final:
    """What is known of the design that is returned."""

    metrics: dict[str, Estimate] = field(default_factory=dict)
    values: Floats | None = None
    """(paths, goals)"""
    warm_up: int = 0


class _Solver:
    def __init__(self, study: Study, journal: Journal) -> None:
        self._study, self._journal = study, journal
        self._formulation, self._options = study.formulation, study.options
        self._objective = require_objective(study.formulation)
        self._goals = study.formulation.goals(judged_goals(study.formulation))
        self._budget = study.options.events or _usual_budget(study.formulation)
        self._notes: list[str] = []
        self._history: list[Iterate] = []
        self._estimators: dict[str, str] = {}
        self._optimum = "local"
        self._plan = Plan()
        self._watched: Standing | None = None

    def solve(self) -> Solution:
        state = self._optimize()
        final = self._measure(state)
        gap = state.standing.gap if state.standing else None
        values = final.values
        return Solution(
            status=state.status,
            message=self._message(state, gap, final),
            variables=self._formulation.design(state.x),
            objective=None if values is None else estimate(self._objective.sign * values[:, 0]),
            gap=None if state.status == "infeasible" else gap,
            tolerance=self._options.tolerance,
            optimum=self._optimum if state.status == "converged" else None,
            metrics=final.metrics,
            constraints=self._constraints(state, values),
            estimators=self._estimators,
            iterations=state.iterations,
            warm_up=final.warm_up,
            _absolute_tolerance=self._options.absolute_tolerance,
            _history=tuple(self._history),
            **self._study.common(*self._notes),
        )

    def _optimize(self) -> State:
        formulation, options = self._formulation, self._options
        start = self._starting_state()
        if start.status:
            return start
        self._plan = plan_gradient(formulation, options, self._goals.metrics, start.x)
        self._estimators = self._plan.names
        self._notes += self._plan.warnings
        oracle = Oracle(formulation, self._goals, self._plan, self._study.runner)
        settings = Settings(
            accuracy=Accuracy(options.tolerance, options.absolute_tolerance),
            seed=options.seed,
            budget=int(self._budget * (1 - _FINAL_SHARE)),
            paths=options.paths or _USUAL_PATHS,
            batch=options.batch,
            step=options.step,
        )
        if not formulation.domain.integer.any():
            descent = Descent(oracle, formulation.domain.polytope, settings)
            return descent.run(start.x, self._journal, "descent", self._watch)
        search = NeighbourSearch(oracle, settings, options, self._journal, self._watch)
        state = search.run(start.x)
        method = ", ".join(search.methods) or PLAIN
        self._estimators |= {v.name: method for v in formulation.variables if v.integer}
        self._optimum = search.claim
        return state

    def _starting_state(self) -> State:
        """The start, made stable; or the end, where the limits or the loads allow no design."""
        formulation, domain = self._formulation, self._formulation.domain
        state = State(formulation.start)
        if formulation.conflict:
            return replace(
                state, status="infeasible", message=verdicts.infeasible(formulation.conflict)
            )
        before = domain.busiest(domain.parameters(state.x))
        if before is None or before.value < _HEAVY_START:
            return state
        x = stabilize(domain, domain.polytope, state.x)
        if worst := domain.overload(domain.parameters(x)):
            return replace(state, x=x, status="unstable", message=verdicts.never_stable(worst))
        if (x != state.x).any():
            self._notes.append(
                f"Station {before.station!r} had a load of {before.value:.4g} at the start, so "
                f"the search began from a safely stable design instead,{formulation.where(x)}."
            )
        return replace(state, x=x)

    def _watch(self, state: State) -> None:
        standing = state.standing
        if standing is None or standing is self._watched:
            return
        self._watched = standing
        runner = self._study.runner
        objective = estimate(self._objective.sign * standing.values[:, 0])
        self._history.append(
            Iterate(runner.events, runner.seconds, standing.x, objective, standing.gap)
        )

        def report() -> dict[str, Any]:
            variables = self._formulation.design(standing.x)
            fields = {"objective": objective.value, "gap": standing.gap, "variables": variables}
            return {"iterations": state.iterations, **fields}

        self._study.standing = report

    def _measure(self, state: State) -> _Final:
        """Every metric at the final design. Those that a proof used are kept from its sample."""
        standing, goals, final = state.standing, self._goals, _Final()
        if standing and (state.status != "budget" or self._study.runner.out_of_time):
            final = _Final(estimates(goals.metrics, standing.metrics), standing.values)
            if not np.array_equal(standing.x, state.x) and state.status != "interrupted":
                final = _Final()
        domain = self._formulation.domain
        if state.status in ("interrupted", "deadlock") or domain.overload(
            domain.parameters(state.x)
        ):
            return final
        for metrics in dict.fromkeys((domain.model.metrics, goals.metrics)):
            try:
                return (
                    self._complete(final, state, metrics)
                    if set(metrics) - set(final.metrics)
                    else final
                )
            except Stopped as stop:
                self._notes.append(f"Not every metric could be measured. {stop.message}")
            except KeyboardInterrupt:
                break
        return final

    def _complete(self, final: _Final, state: State, metrics: tuple[str, ...]) -> _Final:
        formulation, runner = self._formulation, self._study.runner
        design = Design(formulation.model, formulation.domain.parameters(state.x))
        least, most = (events // design.model.event_cost for events in _FINAL_EVENTS)
        span = design.model.span(design.parameters) * (500 if design.model.long_run else 32)
        events = int(np.clip(runner.events // 10, least, most))
        events = min(max(events, span), max((self._budget - runner.events) // 2, 1))
        if runner.out_of_time:
            events = min(events, max(least // 5, 1))
        options = replace(self._options, estimator=self._final_estimator(design, metrics))
        seed = derive_seed(options.seed, "final")
        found = measure(runner, formulation, options, [design], metrics, seed, events)
        self._notes += found.notes
        values = final.values
        if values is None:
            values = formulation.replicates(self._goals, state.x, metrics, found.values[0])
        return _Final(estimates(metrics, found.values[0]) | final.metrics, values, found.warm_up)

    def _final_estimator(
        self, design: Design, metrics: tuple[str, ...]
    ) -> dict[str, tuple[str, ...]]:
        """The run's own estimator, if it gives every metric: nothing more need then compile."""
        need = finite_need([design], metrics)
        for choice in self._plan.choices.values():
            if isinstance(verdict_of(choice.estimator, need), Offer) and not choice.warning:
                return {EVERY_VARIABLE: (choice.estimator.name,)}
        return {}

    def _constraints(self, state: State, values: Floats | None) -> tuple[Constraint, ...]:
        polytope, standing = self._formulation.domain.polytope, state.standing
        if self._formulation.domain.integer.all() or state.status == "infeasible":
            standing = None
        found, row, goal = [], 0, 1
        for limit in self._formulation.limits:
            if limit.linear:
                at = polytope.rows[row] * state.x
                room = polytope.high[row] - at.sum()
                slack: Estimate = Estimate(
                    float(room * (abs(room) > 1e-12 * np.abs(at).sum())) + 0.0, 0.0
                )
                price = float(standing.row_prices[row]) if standing else None
                row += 1
            else:
                slack = Estimate(None, None) if values is None else estimate(-values[:, goal])
                price = float(standing.prices[goal]) if standing else None
                goal += 1
            found.append(Constraint(limit.text, slack.value, price, slack.stderr))
        return tuple(found)

    def _message(self, state: State, gap: float | None, final: _Final) -> str:
        tolerance = self._options.tolerance
        if state.status == "converged":
            absolute = self._options.absolute_tolerance
            either = f" (or {absolute:g} in the objective's units)" if absolute else ""
            return f"Within {tolerance:g}{either} of a local optimum, with 95% confidence."
        if state.status != "budget":
            return state.message
        advice = ""
        if state.message == verdicts.OUT_OF_EVENTS or self._study.runner.out_of_time:
            option = "--time-limit" if self._study.runner.out_of_time else "--events"
            reached = (
                f" The gap is at most {gap:.2g}, where {tolerance:g} was asked for." if gap else ""
            )
            advice = f"{reached} Raise {option}, or loosen --tolerance."
        if final.values is not None and not self._options.absolute_tolerance:
            objective = estimate(final.values[:, 0])
            first = abs(self._history[0].objective.value) if self._history else 0
            if abs(objective.value) <= max(5 * objective.stderr, 1e-3 * first):
                advice += " The objective is near 0, so set absolute_tolerance in [solver]."
        return state.message + advice
