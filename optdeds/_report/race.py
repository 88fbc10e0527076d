"""The chart of a comparison: each estimator's gap against its effort."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from optdeds._report.canvas import COLOURS, Chart, inline, label, plain_log_ticks, styled_figure
from optdeds._studies.compare import Comparison, Curve

_FLOOR = 0.01
"""Of the tolerance. A logarithmic axis has no room for a gap of 0."""
_EVENTS, _SECONDS, _GAP = range(3)


def race_charts(result: Comparison) -> list[Chart]:
    if not (rows := [row for row in result.rows if row._curves]):
        return []
    with styled_figure(4.4) as figure:
        left, right = figure.subplots(1, 2, sharey=True)
        left.set(xlabel="Events simulated", ylabel="True gap, relative to the optimum")
        right.set(xlabel="Seconds")
        for axes, effort in ((left, _EVENTS), (right, _SECONDS)):
            axes.set(xscale="log", yscale="log")
            for place, row in enumerate(rows):
                _draw_runs(axes, row._curves, effort, _FLOOR * result.tolerance, place)
            axes.axhline(result.tolerance, color="black", linestyle=":", label="tolerance")
            plain_log_ticks(axes.xaxis, counts=effort == _EVENTS)
            plain_log_ticks(axes.yaxis)
        lines = right.get_legend_handles_labels()[0]
        names = [*(label(row.estimator) for row in rows), "tolerance"]
        figure.legend(lines, names, loc="outside lower center", ncols=min(len(names), 5))
        caption = (
            "Lower and further left is better. A thick line is an estimator's median over its "
            "runs, and a faint one is a single run. Gaps under a hundredth of the tolerance are "
            "drawn at that level."
        )
        return [Chart("Gap against effort", caption, inline(figure))]


def _draw_runs(axes: Axes, curves: Sequence[Curve], effort: int, floor: float, place: int) -> None:
    runs = [np.array(curve, dtype=float) for curve in curves]
    # A method that simulates nothing is drawn at one event.
    spent = [np.maximum(run[:, effort], 1 if effort == _EVENTS else 1e-6) for run in runs]
    gaps = [np.maximum(run[:, _GAP], floor) for run in runs]
    laps, colour = divmod(place, len(COLOURS))
    style: dict[str, Any] = {"color": COLOURS[colour], "linestyle": "--" if laps else "-"}
    for x, gap in zip(spent, gaps, strict=True):
        axes.plot(x, gap, alpha=0.18, linewidth=0.8, **style)
    grid = np.geomspace(np.median([x[0] for x in spent]), max(x[-1] for x in spent), 100)
    # A run that has ended keeps its last gap.
    levels = [
        np.interp(np.log(grid), np.log(x), np.log(g)) for x, g in zip(spent, gaps, strict=True)
    ]
    median = np.exp(np.median(levels, axis=0))
    axes.plot(grid, median, linewidth=2, marker="o", markevery=[-1], label="median", **style)
