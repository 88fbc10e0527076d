"""`estimators`: what is installed, and what each makes of a problem."""

import inspect
import time
from dataclasses import dataclass, field

from optdeds._contract.estimator import Decline, Estimator, Need
from optdeds._problem.formulation import Formulation
from optdeds._problem.options import Options
from optdeds._problem.problem import Problem, unwrap
from optdeds._registry.discovery import installed
from optdeds._running.choice import best_offer, gradient_need, verdict_of
from optdeds._studies.check import deciding_metrics
from optdeds._studies.results import ONLY_IF_SET, Result

_VALUES = "(metrics)"
"""Stands for a variable where a problem has none to differentiate by."""


@dataclass(frozen=True, kw_only=True)
class EstimatorEntry:
    name: str
    package: str
    summary: str
    accepts: tuple[str, ...] | None = field(default=None, metadata=ONLY_IF_SET)
    """Given a problem, the variables that it can differentiate by."""
    chosen_for: tuple[str, ...] | None = field(default=None, metadata=ONLY_IF_SET)
    """Those of them that it takes when no estimator is named."""
    declines: dict[str, str] | None = field(default=None, metadata=ONLY_IF_SET)
    """The reason, for each of the other variables."""


@dataclass(frozen=True, kw_only=True)
class Estimators(Result):
    estimators: tuple[EstimatorEntry, ...]
    faults: tuple[str, ...]
    """The plugins that could not be loaded, and why."""


def estimators(problem: Problem | None = None) -> Estimators:
    """List the installed estimators and, given a problem, which variables each accepts."""
    began, registry = time.perf_counter(), installed()
    formulation = None if problem is None else unwrap(problem)
    needs = None if formulation is None else _needs(formulation)
    offers = {name: best_offer(need) for name, need in (needs or {}).items() if need.moving}
    chosen = {name: choice.estimator.name for name, choice in offers.items() if choice}
    return Estimators(
        estimators=tuple(
            _entry(registry.estimators[name], needs, chosen) for name in sorted(registry.estimators)
        ),
        faults=tuple(registry.faults),
        events=0,
        seconds=time.perf_counter() - began,
        seed=(formulation.options if formulation else Options()).seed,
        notes=formulation.notes if formulation else (),
    )


def _needs(formulation: Formulation) -> dict[str, Need]:
    model, parameters = formulation.model, formulation.domain.parameters(formulation.start)
    metrics = deciding_metrics(formulation) or model.metrics
    needs = {
        variable.name: need
        for variable in formulation.variables
        if not variable.integer
        and (need := gradient_need(formulation, variable, metrics, parameters)).moving
    }
    values = Need(model=model, parameters=parameters, metrics=metrics, moving=frozenset())
    return needs or {_VALUES: values}


def _entry(
    estimator: Estimator, needs: dict[str, Need] | None, chosen: dict[str, str]
) -> EstimatorEntry:
    name, package = estimator.name, installed().packages[estimator.name]
    summary = inspect.cleandoc(type(estimator).__doc__ or "").partition("\n")[0]
    if needs is None:
        return EstimatorEntry(name=name, package=package, summary=summary)
    verdicts = {variable: verdict_of(estimator, need) for variable, need in needs.items()}
    declines = {
        v: verdict.reason for v, verdict in verdicts.items() if isinstance(verdict, Decline)
    }
    return EstimatorEntry(
        name=name,
        package=package,
        summary=summary,
        accepts=tuple(variable for variable in needs if variable not in declines),
        chosen_for=tuple(variable for variable in needs if chosen.get(variable) == name),
        declines=declines,
    )
