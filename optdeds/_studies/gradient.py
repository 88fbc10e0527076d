"""`gradient`: partial derivatives at the start."""

from dataclasses import dataclass, field, replace
from typing import Unpack

import numpy as np

from optdeds._numerics.statistics import standard_error
from optdeds._problem.formulation import Formulation
from optdeds._problem.objective import Goal
from optdeds._problem.problem import Problem
from optdeds._running.choice import plan_gradient
from optdeds._running.designs import path_count, require_stable, unsettled_note, usual_events
from optdeds._running.oracle import Observation, Oracle
from optdeds._running.warm_up import warm_up
from optdeds._studies.results import ONLY_IF_SET, Estimate, Result, estimate
from optdeds._studies.study import RunOptions, open_study
from optdeds._types import Floats


@dataclass(frozen=True, kw_only=True)
class Gradient(Result):
    of: str
    value: Estimate
    gradient: dict[str, Estimate]
    """By each continuous variable. At a kink, the average of the two sides."""
    estimators: dict[str, str]
    left: dict[str, Estimate] | None = field(default=None, metadata=ONLY_IF_SET)
    right: dict[str, Estimate] | None = field(default=None, metadata=ONLY_IF_SET)
    differentiable: bool
    warm_up: int


def gradient(problem: Problem, *, of: str | None = None, **options: Unpack[RunOptions]) -> Gradient:
    """Estimate the derivatives of the objective, or of the formula `of`. Limits are ignored."""
    with open_study(problem, options) as study:
        formulation, chosen = study.formulation, study.options
        x, model = formulation.start, formulation.model
        goal, sign = _goal(formulation, of)
        goals = formulation.goals([goal])
        plan = plan_gradient(formulation, chosen, goals.metrics, x)
        oracle = Oracle(formulation, goals, plan, study.runner)
        parameters = formulation.domain.parameters(x)
        require_stable(formulation, parameters)
        span = model.span(parameters)
        events = chosen.events or usual_events(model, span)
        count = path_count(chosen, model, span, events)
        each = max(1, round(events / count))
        orders = oracle.orders(x, oracle.new_paths(count), chosen.seed, each, one_sided=True)
        warm = warm_up(study.runner, [replace(o, span=span) for o in orders], chosen.warm_up)
        draws = study.runner.draw(warm.orders, partial=True) if orders else []

        seen = oracle.assemble(x, draws, count)
        left = sign * _one_sided(oracle, oracle.assemble(x, draws, count, "left"), -1)
        right = sign * _one_sided(oracle, oracle.assemble(x, draws, count, "right"), 1)
        kinked = _kinked(formulation, left, right)
        notes = [*plan.warnings, *([] if warm.settled else [unsettled_note(warm.events)])]
        if kinked:
            notes.append(
                "The formula is not differentiable here: its left and right derivatives differ "
                f"for {', '.join(kinked[:8])}{', ...' if len(kinked) > 8 else ''}."
            )
        sided = oracle.kinks or bool(kinked)
        return Gradient(
            of=goal.text,
            value=estimate(sign * oracle.linearize(seen).values[:, 0]),
            gradient=_by_variable(formulation, (left + right) / 2),
            estimators=plan.names,
            left=_by_variable(formulation, left) if sided else None,
            right=_by_variable(formulation, right) if sided else None,
            differentiable=not kinked,
            warm_up=warm.events,
            **study.common(*notes),
        )


def _goal(formulation: Formulation, of: str | None) -> tuple[Goal, float]:
    if formulation.domain.integer.all():
        raise formulation.error(
            "variables",
            "There is no continuous variable to differentiate by.",
            "Move a constant to [variables], or compare values with 'optdeds sweep'.",
        )
    if of is not None:
        return formulation.read_goal("--of", of), 1.0
    if formulation.objective is None:
        raise formulation.error("objective", "There is none.", "Add one, or give --of FORMULA.")
    return formulation.objective, formulation.objective.sign


def _one_sided(oracle: Oracle, seen: Observation, side: int) -> Floats:
    """(paths, variables): each derivative on the piece of the formula that lies to one side."""
    here = oracle.piece(seen)
    derivatives = oracle.linearize(seen, here).gradients[:, 0]
    if oracle.goals.switches:
        for column, length in enumerate(oracle.formulation.domain.scale(seen.x)):
            step = np.zeros(len(seen.x))
            step[column] = side * 1e-10 * length
            if ((piece := oracle.piece(seen, step)) != here).any():
                derivatives[:, column] = oracle.linearize(seen, piece).gradients[:, 0, column]
    return derivatives


def _kinked(formulation: Formulation, left: Floats, right: Floats) -> list[str]:
    jump = right - left
    noise = 2 * standard_error(jump) + 1e-9 * np.abs(right).mean(axis=0)
    differ = np.abs(jump.mean(axis=0)) > noise
    return [label for label, kink in zip(formulation.labels(), differ, strict=True) if kink]


def _by_variable(formulation: Formulation, replicates: Floats) -> dict[str, Estimate]:
    mean, error = replicates.mean(axis=0), standard_error(replicates)
    return {
        variable.name: Estimate(variable.shaped(mean), variable.shaped(error))
        for variable in formulation.variables
        if not variable.integer
    }
