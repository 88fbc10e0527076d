"""The charts of stations' loads, and of a sweep."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from optdeds._contract.model import Load, Part
from optdeds._report.canvas import BLUE, GREEN, GREY, ORANGE, Chart, inline, label, styled_figure
from optdeds._report.numbers import ERRORS_PER_INTERVAL
from optdeds._report.runs import in_words, ranked
from optdeds._report.tables import notable
from optdeds._studies.results import Estimate
from optdeds._studies.sweep import Sweep, SweepRow

_MOST_BARS = 24
_MOST_PANELS = 4


def load_charts(
    metrics: Mapping[str, Estimate], parts: Sequence[Part], loads: Sequence[Load], where: str
) -> list[Chart]:
    """How busy each station is: as measured, or else as the parameters say."""
    if critical := _shares(metrics, ".criticality"):
        caption = f"How often each task lies on the critical path, {where}."
        return [_bars("Critical tasks", caption, {"critical": critical})]
    # At a pure delay, utilization is a count of customers rather than a share.
    delays = {part.name for part in parts if part.details.get("servers") == "inf"}
    if busy := {s: v for s, v in _shares(metrics, ".utilization").items() if s not in delays}:
        series = {"working": busy}
        if any((blocked := _shares(metrics, ".blocked")).values()):
            series["blocked"] = blocked
        caption = f"The share of time that each station's servers spend {' or '.join(series)}"
        return [_bars("Station loads", f"{caption}, {where}.", series)]
    if loads:
        caption = f"The work offered to each station, as a share of what it can do, {where}."
        if not any(load.must_be_stable for load in loads):
            caption += " Where no work comes from outside, it is relative to the busiest station."
        return [_bars("Station loads", caption, {"load": {s.station: s.value for s in loads}})]
    return []


def sweep_charts(result: Sweep) -> list[Chart]:
    rows = [row for row in ranked(result) if row.metrics]
    shown = rows[:_MOST_BARS]
    cut = f" Abridged to {len(shown)} of {len(rows):,} designs." if len(rows) > len(shown) else ""
    with styled_figure(1.2 + 0.27 * len(shown)) as figure:
        panels = _panels(shown)
        grid = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
        for axes, (title, estimates) in zip(grid, panels.items(), strict=True):
            _intervals(axes, shown, estimates)
            axes.set_title(label(title))
        _name_rows(grid[0], [label(in_words(row.settings), 48) for row in shown])
        if shown[0].rank is None:
            return [Chart("The designs", f"Estimates with 95% intervals.{cut}", inline(figure))]
        grid[1].axvline(0, color=GREY, linewidth=1, zorder=1)
        kinds = dict(zip(*grid[0].get_legend_handles_labels()[::-1], strict=True))
        figure.legend(kinds.values(), kinds, loc="outside lower center", ncols=len(kinds))
        caption = (
            "Best first, with 95% intervals. All designs met the same random numbers, so the "
            f"paired differences on the right are the surer guide.{cut}"
        )
        return [Chart("Ranking", caption, inline(figure))]


def _panels(rows: Sequence[SweepRow]) -> dict[str, list[Estimate | None]]:
    if rows[0].rank is None:
        names = notable(rows[0].metrics)[:_MOST_PANELS]
        return {name: [row.metrics[name] for row in rows] for name in names}
    return {
        "Objective": [row.objective for row in rows],
        "Difference from the best": [row.difference for row in rows],
    }


def _intervals(axes: Axes, rows: Sequence[SweepRow], estimates: Sequence[Estimate | None]) -> None:
    for place, (row, estimate) in enumerate(zip(rows, estimates, strict=True)):
        if estimate is not None:
            kind, colour, marker = _kind(row)
            half = ERRORS_PER_INTERVAL * estimate.stderr
            axes.errorbar(
                estimate.value, place, xerr=half, fmt=marker, ms=4.5, color=colour, label=kind
            )
    axes.locator_params("x", nbins=5)


def _kind(row: SweepRow) -> tuple[str, str, str]:
    if not row.feasible:
        return "breaks a limit", ORANGE, "x"
    return (
        ("best, or cannot be told from it", GREEN, "D")
        if row.tied_with_best
        else ("worse", BLUE, "o")
    )


def _shares(metrics: Mapping[str, Estimate], suffix: str) -> dict[str, float]:
    def owner(name: str) -> str:
        name = name.removesuffix(suffix)
        return name.partition('["')[2].removesuffix('"]') or name

    return {owner(name): found.value for name, found in metrics.items() if name.endswith(suffix)}


def _bars(title: str, caption: str, series: Mapping[str, Mapping[str, float]]) -> Chart:
    first = next(iter(series.values()))
    names = list(first)
    if len(names) > _MOST_BARS:
        caption += f" Abridged to the highest {_MOST_BARS} of {len(names):,}."
        names = sorted(names, key=lambda name: -first[name])[:_MOST_BARS]
    with styled_figure(0.7 + 0.27 * len(names)) as figure:
        axes, ends = figure.add_subplot(), np.zeros(len(names))
        for kind, shares in series.items():
            values = np.nan_to_num([shares.get(name, 0.0) for name in names], posinf=0)
            colour = ORANGE if kind == "blocked" else BLUE
            bars = axes.barh(range(len(names)), values, 0.62, ends, color=colour, label=kind)
            ends = ends + values
        axes.bar_label(bars, [f"{end:.0%}" for end in ends], padding=4)
        axes.set_xlim(0, 1.06 * max(1, ends.max()))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.grid(False, axis="y")
        _name_rows(axes, [label(name) for name in names])
        if len(series) > 1:
            figure.legend(loc="outside right upper")
        return Chart(title, caption, inline(figure))


def _name_rows(axes: Axes, names: Sequence[str]) -> None:
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.4, -0.6)
