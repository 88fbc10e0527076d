"""The summaries of the results that come from simulating."""

from collections.abc import Mapping

import numpy as np

from optdeds._problem.formulation import Formulation
from optdeds._report.numbers import count, duration, in_one, number, setting, with_interval
from optdeds._report.summary import MOST_ROWS, Summary, clipped, listed, table
from optdeds._report.tables import INTERVAL, design_table, limits_table, metrics_table, notable
from optdeds._studies.check import objective_in_words
from optdeds._studies.evaluate import Evaluation
from optdeds._studies.gradient import Gradient
from optdeds._studies.results import Estimate, Result
from optdeds._studies.solution import Solution
from optdeds._studies.sweep import Sweep, SweepRow
from optdeds._studies.whatif import WhatIf

_METRICS_ACROSS = 4
"""Columns of metrics in a sweep that has no objective."""


def of_solution(formulation: Formulation, result: Solution) -> Summary:
    facts = objective_facts(formulation, result.objective)
    if result.gap is not None:
        facts.append(("Gap", f"at most {number(result.gap, 2)} (tolerance {result.tolerance:g})"))
    if result.optimum not in (None, "local"):
        facts.append(("Optimum", str(result.optimum)))
    facts.append(("Iterations", f"{result.iterations:,}"))
    title = "Design" if result.status == "converged" else "Design so far"
    return Summary(
        f"{result.status}. {result.message.removeprefix('Interrupted. ')}",
        [*facts, *effort(result, result.warm_up)],
        [
            design_table(title, formulation, result.variables, result.estimators),
            limits_table(result.constraints),
            metrics_table(result.metrics),
        ],
    )


def of_evaluation(formulation: Formulation, result: Evaluation) -> Summary:
    return Summary(
        "every metric at the start.",
        [*objective_facts(formulation, result.objective), *effort(result, result.warm_up)],
        [
            design_table("Design", formulation, result.variables, None),
            metrics_table(result.metrics),
        ],
    )


def of_gradient(formulation: Formulation, result: Gradient) -> Summary:
    sides = {"Derivative": result.gradient}
    if result.left is not None and result.right is not None:
        sides = {"From the left": result.left, "From the right": result.right}
    entries = [
        (label, variable.name, estimates)
        for variable in formulation.variables
        if variable.name in result.gradient
        for label, *estimates in zip(
            variable.labels(), *(_entries(s[variable.name]) for s in sides.values()), strict=True
        )
    ]
    if len(entries) > MOST_ROWS:
        entries.sort(key=lambda entry: -max(abs(side.value) for side in entry[2]))
    rows = [
        [
            label,
            *(cell for side in estimates for cell in with_interval(side)),
            result.estimators.get(name, "none needed"),
        ]
        for label, name, estimates in entries[:MOST_ROWS]
    ]
    columns = ["Variable", *(head for side in sides for head in (side, INTERVAL)), "Estimator"]
    kink = "" if result.differentiable else " It is not differentiable here: the two sides differ."
    figures = range(1, 2 * len(sides), 2)
    return Summary(
        f"the gradient of {clipped(result.of)} at the start.{kink}",
        [("Value", in_one(result.value)), *effort(result, result.warm_up)],
        [table("Gradient", columns, rows, figures=figures, total=len(entries), kept="the largest")],
    )


def of_whatif(formulation: Formulation, result: WhatIf) -> Summary:
    facts = objective_facts(formulation, result.objective)
    if result.objective_change is not None:
        facts.append(("Its change", in_one(result.objective_change)))
    rows = [
        [name, *with_interval(result.metrics[name]), *with_interval(result.changes[name])]
        for name in notable(result.changes)
    ]
    changes = table(
        "Changes",
        ["Metric", "Before", INTERVAL, "Change", INTERVAL],
        rows,
        figures=[1, 3],
        total=len(result.changes),
        kept="the largest changes of each kind",
    )
    return Summary(
        f"what if {in_words(result.to)}?",
        [*facts, ("Method", result.method), *effort(result, result.warm_up)],
        [changes],
    )


def of_sweep(formulation: Formulation, result: Sweep) -> Summary:
    rows, varied = ranked(result), list(result.rows[0].settings)
    facts = [*objective_facts(formulation, None), ("Method", result.method)]
    if formulation.objective is None:
        metrics = notable(next(row.metrics for row in rows if row.metrics))
        heads, shown = metrics[:_METRICS_ACROSS], rows[:MOST_ROWS]
        cells = [[in_one(row.metrics.get(name)) for name in heads] for row in shown]
        left_out = len(formulation.model.metrics) - len(heads)
        footnote = f"The CSV and the JSON have {left_out:,} more metrics." if left_out else ""
    else:
        heads = ["Objective", "Against the best"]
        cells = [
            [in_one(row.objective), "" if row.rank in (1, None) else in_one(row.difference)]
            for row in rows[:MOST_ROWS]
        ]
        footnote = "Intervals are 95%. Differences are paired, on common random numbers."
    lines = [
        [str(row.rank or ""), *map(setting, row.settings.values()), *figures, _standing(row)]
        for row, figures in zip(rows, cells, strict=False)
    ]
    designs = table(
        "Designs",
        ["Rank", *varied, *heads, ""],
        lines,
        figures=range(1 + len(varied)),
        footnote=footnote,
        total=len(rows),
        kept="the first" if formulation.objective is None else "the best",
    )
    return Summary(
        _sweep_verdict(formulation, result),
        [*facts, *effort(result, result.warm_up)],
        [designs],
    )


def ranked(result: Sweep) -> list[SweepRow]:
    return sorted(result.rows, key=lambda row: row.rank or len(result.rows) + 1)


def _standing(row: SweepRow) -> str:
    if row.message:
        return clipped(row.message.removeprefix("--vary: "))
    if row.rank == 1:
        return "best"
    return "cannot be told from the best" if row.tied_with_best else ""


def in_words(settings: Mapping[str, object]) -> str:
    return listed([f"{name} = {setting(value)}" for name, value in settings.items()])


def effort(result: Result, warm_up: int = 0) -> list[tuple[str, str]]:
    spent = f"{count(result.events)} events in {duration(result.seconds)}, seed {result.seed}"
    discarded = [("Warm-up", f"{count(warm_up)} events on each path")] if warm_up else []
    return [("Effort", spent), *discarded]


def objective_facts(formulation: Formulation, value: Estimate | None) -> list[tuple[str, str]]:
    goal = objective_in_words(formulation)
    facts = [("Goal", clipped(goal))] if goal else []
    if value is None:
        return facts
    shown = f"{in_one(value)} (95% interval)" if value.stderr else with_interval(value)[0]
    return [*facts, ("Objective", shown)]


def _entries(estimate: Estimate) -> list[Estimate]:
    values, errors = (np.ravel(part).tolist() for part in (estimate.value, estimate.stderr))
    return list(map(Estimate, values, errors))


def _sweep_verdict(formulation: Formulation, result: Sweep) -> str:
    designs = f"{len(result.rows):,} design{'s' * (len(result.rows) > 1)}"
    if formulation.objective is None:
        return f"{designs}, with no objective to rank by."
    if result.best is None:
        return f"of {designs}, none meets the limits."
    ties = sum(bool(row.tied_with_best) for row in result.rows if row.rank != 1)
    allowed = sum(row.feasible for row in result.rows)
    others = "Every other" if allowed == len(result.rows) else "Every other that is allowed"
    rest = f"{others} is worse" if allowed > 1 else ""
    rest = f"{ties:,} other{'s' * (ties > 1)} cannot be told from it" if ties else rest
    best = f"the best of {designs} is {in_words(result.best.settings)}."
    return f"{best} {rest}, at 95% confidence." if rest else best
