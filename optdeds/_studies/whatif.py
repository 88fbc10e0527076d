"""`whatif`: the change in every metric when constants or variables change."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Unpack

from optdeds._problem.problem import Problem, with_settings
from optdeds._running.designs import Design, measure, require_stable
from optdeds._studies.results import Estimate, Result, estimate, estimates
from optdeds._studies.study import RunOptions, objective_replicates, open_study


@dataclass(frozen=True, kw_only=True)
class WhatIf(Result):
    to: dict[str, Any]
    metrics: dict[str, Estimate]
    """Before the change."""
    changes: dict[str, Estimate]
    objective: Estimate | None
    objective_change: Estimate | None
    method: str
    warm_up: int


def whatif(
    problem: Problem,
    *,
    to: Mapping[str, Any],
    log: str | os.PathLike[str] | None = None,
    time_unit: str | None = None,
    **options: Unpack[RunOptions],
) -> WhatIf:
    """Estimate how each metric changes when the settings `to` are made.

    With `log`, the path is the one observed in that CSV file rather than a simulated one, and
    `time_unit` is the model's unit of time, for a log with timestamps.
    """
    with open_study(problem, options) as study:
        chosen = study.options_for_values(options)
        before, after = study.formulation, with_settings(study.formulation, to)
        metrics = before.model.metrics
        designs = [Design(f.model, f.domain.parameters(f.start)) for f in (before, after)]
        require_stable(before, designs[0].parameters)
        require_stable(after, designs[1].parameters, " after the change")
        if log is None:
            found = measure(
                study.runner, before, chosen, designs, metrics, chosen.seed, chosen.events
            )
        else:
            from optdeds._studies.logs import measure_from_log

            found = measure_from_log(study.runner, before, chosen, designs, log, time_unit)
        old = objective_replicates(before, before.start, found.values[0])
        new = objective_replicates(after, after.start, found.values[1])
        return WhatIf(
            to=dict(to),
            metrics=estimates(metrics, found.values[0]),
            changes=estimates(metrics, found.values[1] - found.values[0]),
            objective=None if old is None else estimate(old),
            objective_change=None if old is None or new is None else estimate(new - old),
            method=", ".join(found.methods),
            warm_up=found.warm_up,
            **study.common(*after.notes, *found.notes),
        )
