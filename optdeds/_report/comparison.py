"""The summary of `compare`."""

from optdeds._problem.formulation import Formulation
from optdeds._report.numbers import count, duration, in_one, number
from optdeds._report.runs import effort, objective_facts
from optdeds._report.summary import Summary, Table, clipped, table
from optdeds._studies.compare import Comparison


def of_comparison(formulation: Formulation, result: Comparison) -> Summary:
    runs = f"{result.runs} for each estimator, of at most {count(result.budget)} events"
    facts = [("Runs", runs), ("Judge", result.judge), *effort(result)]
    remarks = [[row.estimator, row.message] for row in result.rows if row.message]
    return Summary(
        _verdict(result),
        [*objective_facts(formulation, None), *facts],
        [
            _race(result),
            _gradients(result),
            table("Remarks", ["Estimator", "Remark"], remarks),
            table("Declined", ["Estimator", "Why"], list(result.declined.items())),
        ],
    )


def _verdict(result: Comparison) -> str:
    best, goal = result.rows[0], f"within {result.tolerance:g} of the optimum"
    if not best.reached:
        return f"no estimator came {goal} on this budget."
    return (
        f"the best estimator here is {best.estimator}: {best.reached:.0%} of its runs came "
        f"{goal}, typically after {count(best.events)} events."
    )


def _race(result: Comparison) -> Table:
    rows = [
        [
            row.estimator,
            f"{row.reached:.0%}",
            f"{row.converged:.0%}",
            count(row.events),
            duration(row.seconds),
            number(row.gap, 2),
        ]
        for row in result.rows
    ]
    return table(
        "Estimators",
        ["Estimator", "Reached", "Converged", "Events", "Time", "Final gap"],
        rows,
        figures=range(1, 6),
        footnote="Reached: runs that ended truly within tolerance. Converged: runs that could "
        "prove it. Events and time (to get there) and the gap are medians.",
    )


def _gradients(result: Comparison) -> Table:
    rows = [
        [r.estimator, in_one(r.bias), number(r.variance_cost, 2), number(r.variance_seconds, 2)]
        for r in result.rows
        if r.bias is not None
    ]
    return table(
        "Gradients",
        ["Estimator", "Bias", "Variance x events", "Variance x seconds"],
        rows,
        figures=[2, 3],
        footnote=f"The error in the gradient of {clipped(result.gradient_of or '', 80)} at the "
        "start, relative to the true gradient's length. Lower is better.",
    )
