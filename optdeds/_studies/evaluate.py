"""`evaluate`: every metric at the start."""

import contextlib
import os
from dataclasses import dataclass
from typing import Any, Unpack

from optdeds._problem.problem import Problem
from optdeds._running.designs import Design, measure, require_stable
from optdeds._studies.results import Estimate, Result, estimate, estimates
from optdeds._studies.study import RunOptions, objective_replicates, open_study


@dataclass(frozen=True, kw_only=True)
class Evaluation(Result):
    variables: dict[str, Any]
    objective: Estimate | None
    metrics: dict[str, Estimate]
    warm_up: int
    """The events discarded at the start of each path."""


def evaluate(
    problem: Problem,
    *,
    save_log: str | os.PathLike[str] | None = None,
    **options: Unpack[RunOptions],
) -> Evaluation:
    """Estimate every metric, and the objective, at the problem's start.

    With `save_log`, a further path of a network is written to that CSV file, as `whatif` reads it.
    """
    with open_study(problem, options) as study, contextlib.ExitStack() as stack:
        formulation, chosen = study.formulation, study.options_for_values(options)
        x, model = formulation.start, formulation.model
        parameters = formulation.domain.parameters(x)
        require_stable(formulation, parameters)
        record = None
        if save_log is not None:
            from optdeds._studies.logs import recorder

            record = stack.enter_context(recorder(study.runner, formulation, chosen, save_log))
        designs = [Design(model, parameters)]
        found = measure(
            study.runner, formulation, chosen, designs, model.metrics, chosen.seed, chosen.events
        )
        objective = objective_replicates(formulation, x, found.values[0])
        notes = [*found.notes, record()] if record else found.notes
        return Evaluation(
            variables=formulation.design(x),
            objective=None if objective is None else estimate(objective),
            metrics=estimates(model.metrics, found.values[0]),
            warm_up=found.warm_up,
            **study.common(*notes),
        )
