"""One measured figure, and its row in a table."""

import math
from dataclasses import dataclass

HEADER = (
    "| Figure | optdeds | Against | Ratio | Target | Result | Notes |\n"
    "|---|--:|--:|--:|--:|---|---|"
)


@dataclass(frozen=True)
class Figure:
    label: str
    unit: str
    ours: float
    other: float | None = None
    cost: bool = False
    """Whether the ratio is ours / other. Otherwise it is other / ours: the factor that we gain."""
    target: float | None = None
    """The most for a cost, the least for a gain. With no `other`, the most that `ours` may be."""
    note: str = ""
    plotted: bool = True

    @property
    def ratio(self) -> float | None:
        if self.other is None:
            return None
        above, below = (self.ours, self.other) if self.cost else (self.other, self.ours)
        return above / below if below else math.inf

    @property
    def met(self) -> bool | None:
        if self.target is None:
            return None
        if self.ratio is None:
            return bool(self.ours <= self.target)
        return bool(self.ratio <= self.target if self.cost else self.ratio >= self.target)

    def markdown(self) -> str:
        cells = (
            self.label,
            quantity(self.ours, self.unit),
            "" if self.other is None else quantity(self.other, self.unit),
            "" if self.ratio is None else f"{rounded(self.ratio)}×",
            self._target_text(),
            {None: "", True: "met", False: "**missed**"}[self.met],
            self.note,
        )
        return f"| {' | '.join(cells)} |"

    def _target_text(self) -> str:
        if self.target is None:
            return ""
        if self.other is None:
            return f"≤ {quantity(self.target, self.unit)}"
        return f"{'≤' if self.cost else '≥'} {rounded(self.target)}×"


def rounded(value: float) -> str:
    """Three significant digits."""
    return f"{float(f'{value:.3g}'):,g}"


def quantity(value: float, unit: str) -> str:
    if unit != "s":
        return f"{rounded(value)} {unit}".strip()
    if math.isinf(value):
        return "never"
    for scale, name in ((1, "s"), (1e-3, "ms"), (1e-6, "µs")):
        if value >= scale:
            return f"{rounded(value / scale)} {name}"
    return f"{rounded(value / 1e-9)} ns"
