"""The tables that several results share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from optdeds._contract.model import Load, Part
from optdeds._problem.formulation import Formulation
from optdeds._problem.variables import Variable
from optdeds._report.numbers import number, with_interval
from optdeds._report.summary import MOST_ROWS, Table, clipped, listed, table
from optdeds._studies.results import Estimate
from optdeds._studies.solution import Constraint

INTERVAL = "95% interval"


def design_table(
    title: str,
    formulation: Formulation,
    design: Mapping[str, Any],
    estimators: Mapping[str, str] | None,
    *,
    ranges: bool = False,
) -> Table:
    """A row for each entry of each variable, with its range or else the bound that it is at."""
    share, rows = _share(formulation.variables), []
    for variable in formulation.variables:
        values = np.ravel(design[variable.name]).tolist()[:share]
        bounds = zip(variable.lower.flat, variable.upper.flat, strict=True)
        method = "" if estimators is None else _method(variable, estimators)
        for label, value, (low, high) in zip(variable.labels(), values, bounds, strict=False):
            where = _range(variable, low, high) if ranges else _bound_reached(value, low, high)
            rows.append([label, number(value, 6 if ranges else 5), where, method])
    return table(
        title,
        ["Variable", "Start" if ranges else "Value", "Range" if ranges else "Bound", "Estimator"],
        rows,
        figures=[1],
        total=len(formulation.start),
    )


def metrics_table(metrics: Mapping[str, Estimate]) -> Table:
    rows = [[name, *with_interval(metrics[name])] for name in notable(metrics)]
    return table(
        "Metrics",
        ["Metric", "Estimate", INTERVAL],
        rows,
        figures=[1],
        total=len(metrics),
        kept="the largest of each kind",
    )


def notable(metrics: Mapping[str, Estimate]) -> list[str]:
    """The metrics to show: those of the whole system first, then the largest of each kind."""
    names = [name for name in metrics if "." not in name]
    kinds: dict[str, list[str]] = {}
    for name in (name for name in metrics if "." in name):
        kinds.setdefault(name.rpartition(".")[2], []).append(name)
    if len(metrics) <= MOST_ROWS:
        return names + [name for name in metrics if "." in name]
    for alike in kinds.values():
        alike.sort(key=lambda name: -abs(metrics[name].value))
        names += alike[: max(1, MOST_ROWS // 3 // len(kinds))]
    return names


def limits_table(constraints: Sequence[Constraint]) -> Table:
    def row(limit: Constraint) -> list[str]:
        slack, interval = with_interval(Estimate(limit.slack, limit.slack_stderr))
        known = interval if limit.slack_stderr else ""
        return [clipped(limit.text), slack, known, number(limit.price, 3)]

    if len(constraints) > MOST_ROWS:
        constraints = sorted(constraints, key=lambda limit: limit.slack or 0.0)
    return table(
        "Limits",
        ["Limit", "Slack", INTERVAL, "Price"],
        [row(limit) for limit in constraints],
        figures=[1, 3],
        footnote="Slack is the room left. Price is what one more unit of room would gain.",
        kept="the tightest",
    )


def parts_table(parts: Sequence[Part]) -> Table:
    def links(part: Part) -> str:
        return listed([f"{to} ({label})" if label else to for to, label in part.links.items()])

    shown = parts[:MOST_ROWS]
    keys = list(dict.fromkeys(key for part in shown for key in part.details))
    rows = [
        [part.name, *(clipped(part.details.get(key, "")) for key in keys), clipped(links(part))]
        for part in shown
    ]
    columns = ["Name", *(key.capitalize() for key in keys), "Leads to"]
    return table("Model", columns, rows, total=len(parts))


def loads_table(loads: Sequence[Load]) -> Table:
    if len(loads) > MOST_ROWS:
        loads = sorted(loads, key=lambda load: -load.value)
    rows = [
        [
            load.station,
            number(load.value, 4),
            "unstable" * (load.must_be_stable and load.value >= 1),
        ]
        for load in loads
    ]
    meaning = "The work offered, as a share of what the station can do."
    if not any(load.must_be_stable for load in loads):
        meaning += " With no arrivals from outside, it is relative to the busiest station."
    columns = ["Station", "Load", ""]
    return table("Loads", columns, rows, figures=[1], footnote=meaning, kept="the busiest")


def _share(variables: Sequence[Variable]) -> int:
    """The entries to show of each variable, so that a long one does not crowd out the rest."""
    sizes = np.array([variable.start.size for variable in variables])
    fitting = (n for n in range(MOST_ROWS, 1, -1) if np.minimum(sizes, n).sum() <= MOST_ROWS)
    return next(fitting, 1)


def _method(variable: Variable, estimators: Mapping[str, str]) -> str:
    if variable.name in estimators:
        return estimators[variable.name]
    if variable.integer:
        return "whole-number search"
    return "none needed" if estimators else ""


def _range(variable: Variable, low: float, high: float) -> str:
    words = {
        (True, True): f"{number(low)} to {number(high)}",
        (True, False): f"from {number(low)}",
        (False, True): f"up to {number(high)}",
        (False, False): "any",
    }[bool(np.isfinite(low)), bool(np.isfinite(high))]
    return words if variable.total is None else f"{words}, sum {number(variable.total)}"


def _bound_reached(value: float, low: float, high: float) -> str:
    near = 1e-9 * abs(value)
    return "at min" if value <= low + near else "at max" if value >= high - near else ""
