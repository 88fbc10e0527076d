"""The plot of how much faster optdeds is than each peer."""

import math
from collections.abc import Sequence
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from benchmarks.speed.figure import Figure, rounded
from benchmarks.speed.record import Section

_COLOURS = {True: "#2a78b5", False: "#d9822b", None: "#a3adb8"}
_NAMES = {True: "target met", False: "target missed", None: "no target"}
_TARGET = {"marker": "|", "markersize": 16, "markeredgewidth": 2, "color": "k", "linestyle": ""}
_STYLE = {"svg.hashsalt": "optdeds", "svg.fonttype": "none", "font.size": 9}


def draw(sections: Sequence[Section], file: Path) -> None:
    groups = [[f for f in s.figures if f.plotted and f.other is not None] for s in sections]
    heights = [len(group) + 0.5 for group in groups]
    with matplotlib.rc_context(_STYLE):
        canvas = Canvas(figsize=(8.5, 1.3 + 0.33 * sum(heights)), layout="constrained")
        panels = canvas.subplots(len(groups), sharex=True, squeeze=False, height_ratios=heights)
        for axes, section, group in zip(panels[:, 0], sections, groups, strict=True):
            axes.set_title(section.title, loc="left", fontweight="bold")
            _bars(axes, group)
        panels[-1, 0].set_xlabel("The peer's time divided by that of optdeds, on one thread")
        keys = [Patch(color=_COLOURS[met], label=name) for met, name in _NAMES.items()]
        target = Line2D([], [], label="target", **_TARGET)
        canvas.legend(handles=[*keys, target], loc="outside lower center", ncols=4, frameon=False)
        canvas.savefig(file, metadata={"Date": None})


def _bars(axes: Axes, figures: Sequence[Figure]) -> None:
    for row, figure in enumerate(figures):
        ratio = figure.ratio or 0.0
        if 0 < ratio < math.inf:
            axes.barh(row, ratio - 1, left=1, height=0.6, color=_COLOURS[figure.met])
        if figure.target:
            axes.plot(figure.target, row, **_TARGET)
        text = f"{rounded(ratio)}×" if ratio else "not reached"
        axes.text(1.01, row, text, va="center", transform=axes.get_yaxis_transform())
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(lambda value, _: f"{rounded(value)}×")
    axes.set_yticks(range(len(figures)), [figure.label for figure in figures])
    axes.set_ylim(len(figures) - 0.4, -0.6)
    axes.use_sticky_edges = False
    axes.axvline(1, color="0.3", linewidth=0.8)
    axes.grid(axis="x", color="0.9")
    axes.set_axisbelow(True)
    axes.tick_params(which="both", length=0)
    axes.spines[:].set_visible(False)
