"""The charts of a solve: how it closed in, and how the variables moved."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from optdeds._problem.formulation import Formulation
from optdeds._report.canvas import BLUE, GREEN, Chart, inline, label, plain_log_ticks, styled_figure
from optdeds._report.numbers import ERRORS_PER_INTERVAL
from optdeds._studies.solution import Iterate, Solution

_MOST_PANELS = 6
_MOST_LINES = 16
_MOST_POINTS = 300


def progress_charts(formulation: Formulation, result: Solution) -> list[Chart]:
    if len(history := result._history) < 2:
        return []
    kept = np.unique(np.linspace(0, len(history) - 1, _MOST_POINTS).round().astype(int))
    steps = [history[place] for place in kept]
    return [
        _convergence(formulation, steps, result),
        _paths(formulation, steps),
    ]


def _convergence(formulation: Formulation, steps: Sequence[Iterate], result: Solution) -> Chart:
    value = np.array([step.objective.value for step in steps])
    half = ERRORS_PER_INTERVAL * np.array([step.objective.stderr for step in steps])
    gaps = np.array([step.gap for step in steps], dtype=float)
    bounded = np.isfinite(gaps) & (gaps > 0)
    with styled_figure(3.2) as figure:
        left = figure.add_subplot(1, 1 + bounded.any(), 1, title="Objective")
        effort = _along_effort(left, steps)
        left.fill_between(effort, value - half, value + half, color=BLUE, alpha=0.2, linewidth=0)
        left.plot(effort, value, ".-")
        if bounded.any():
            right = figure.add_subplot(1, 2, 2, title="Gap to the optimum, at most", yscale="log")
            _along_effort(right, steps)
            right.plot(np.array(effort)[bounded], gaps[bounded], ".-")
            right.axhline(result.tolerance, color=GREEN, linestyle="--", label="tolerance")
            right.legend()
            plain_log_ticks(right.yaxis)
        caption = "The objective of each design on the way, with its 95% band."
        if bounded.any():
            caption += (
                " The gap bounds how much better a nearby design could be, as a share of the "
                "objective. The search ends once a fresh sample puts it under the tolerance."
            )
        if bounded.any() and formulation.domain.integer.any():
            caption += " Only the last gap takes other whole numbers into account."
        return Chart("Convergence", caption, inline(figure))


def _paths(formulation: Formulation, steps: Sequence[Iterate]) -> Chart:
    variables, designs = formulation.variables[:_MOST_PANELS], np.array([s.x for s in steps])
    across = 2 if len(variables) == 4 else min(len(variables), 3)
    down, drawn = math.ceil(len(variables) / across), 0
    with styled_figure(3 * down) as figure:
        for place, variable in enumerate(variables, start=1):
            axes = figure.add_subplot(down, across, place, title=label(variable.name))
            paths = designs[:, variable.entries[:_MOST_LINES]]
            style = "steps-post" if variable.integer else "default"
            lines = axes.plot(_along_effort(axes, steps), paths, drawstyle=style)
            drawn += len(lines)
            if variable.integer:
                axes.locator_params("y", integer=True)
            elif 0 < 100 * paths.min() < paths.max():
                axes.set_yscale("log")
                plain_log_ticks(axes.yaxis)
            if variable.start.ndim:
                entries = [name.removeprefix(variable.name) for name in variable.labels()]
                beside: dict[str, Any] = {
                    "loc": "upper left",
                    "bbox_to_anchor": (1, 1),
                    "handlelength": 1.4,
                }
                axes.legend(lines, entries[: len(lines)], ncols=1 + (len(lines) > 10), **beside)
        caption = "Each variable on the way from the start to the design."
        if drawn < (total := len(formulation.start)):
            caption += f" Abridged to {drawn} of {total:,} entries."
        return Chart("The variables' paths", caption, inline(figure))


def _along_effort(axes: Axes, steps: Sequence[Iterate]) -> list[int]:
    """Set up the horizontal axis: events; or steps, for a method that simulates none."""
    events = [step.events for step in steps]
    if not 0 < events[0] < events[-1]:
        axes.set_xlabel("Step")
        axes.locator_params("x", integer=True)
        return list(range(len(steps)))
    axes.set(xscale="log", xlabel="Events simulated", xlim=(events[0] / 1.1, events[-1] * 1.1))
    plain_log_ticks(axes.xaxis, counts=True)
    return events
