"""`check`: the problem as it was read, without simulating."""

import time
from dataclasses import dataclass
from typing import Any, Unpack

from optdeds._contract.model import Load, Part
from optdeds._problem.formulation import Formulation
from optdeds._problem.problem import Problem, unwrap
from optdeds._running.choice import plan_gradient
from optdeds._studies.results import Result
from optdeds._studies.study import RunOptions


@dataclass(frozen=True, kw_only=True)
class Check(Result):
    name: str
    kind: str
    """The table that holds the model: network, line, project, chain, or a plugin's."""
    parts: tuple[Part, ...]
    """The stations, tasks or events, with their numbers at the start."""
    loads: tuple[Load, ...]
    variables: dict[str, Any]
    estimators: dict[str, str]
    """For each continuous variable that moves a metric, the estimator that `solve` would use."""
    objective: str | None
    constraints: tuple[str, ...]
    metrics: tuple[str, ...]


def check(problem: Problem, **options: Unpack[RunOptions]) -> Check:
    """Show how the problem was read, each station's load, and which estimator takes what."""
    began, formulation = time.perf_counter(), unwrap(problem)
    given = {name: v for name, v in options.items() if name not in ("scheduler", "progress")}
    chosen = formulation.options.overridden("options", **given)
    x, model = formulation.start, formulation.model
    parameters = formulation.domain.parameters(x)
    plan = plan_gradient(formulation, chosen, deciding_metrics(formulation), x)
    return Check(
        name=formulation.name,
        kind=formulation.kind,
        parts=tuple(model.parts(parameters)),
        loads=tuple(model.loads(parameters)),
        variables=formulation.design(x),
        estimators=plan.names,
        objective=objective_in_words(formulation),
        constraints=tuple(limit.text for limit in formulation.limits),
        metrics=model.metrics,
        events=0,
        seconds=time.perf_counter() - began,
        seed=chosen.seed,
        notes=(*formulation.notes, *plan.warnings, *_troubles(formulation)),
    )


def deciding_metrics(formulation: Formulation) -> tuple[str, ...]:
    """The metrics that the objective and the limits mention; all, if there is no objective."""
    if formulation.objective is None:
        return formulation.model.metrics
    return formulation.goals([formulation.objective, *formulation.limits]).metrics


def objective_in_words(formulation: Formulation) -> str | None:
    if (objective := formulation.objective) is None:
        return None
    return f"{'minimize' if objective.sign > 0 else 'maximize'} {objective.text}"


def _troubles(formulation: Formulation) -> list[str]:
    """What is valid, but will stop a run."""
    troubles, domain = [], formulation.domain
    if load := domain.overload(domain.parameters(formulation.start)):
        troubles.append(
            f"Station {load.station!r} has a load of {load.value:.4g} at the start, so its queue "
            "grows for ever. Only solve can begin there: it first looks for a stable design."
        )
    if formulation.conflict:
        limits = ", ".join(map(repr, formulation.conflict[:10]))
        troubles.append(f"No design meets the bounds and {limits}. Loosen one of them.")
    return troubles
