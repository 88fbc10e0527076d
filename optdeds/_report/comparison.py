"""The summary of `compare`."""

from typing import Any

from optdeds._problem.formulation import Formulation
from optdeds._report.numbers import count, duration, number
from optdeds._report.runs import effort
from optdeds._report.summary import Summary, table


def of_comparison(formulation: Formulation, result: Any) -> Summary:
    rows = [
        [r.estimator, f"{r.reached:.0%}", count(r.events), duration(r.seconds), number(r.gap, 2)]
        for r in result.rows
    ]
    columns = ["Estimator", "Reached", "Events", "Time", "Final gap"]
    return Summary(
        f"{formulation.name}: the estimators side by side.",
        effort(result),
        [
            table("Estimators", columns, rows, figures=range(1, 5)),
            table("Declined", ["Estimator", "Why"], list(result.declined.items())),
        ],
    )
