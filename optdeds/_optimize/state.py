"""The state of a descent between two stages, and how it ended."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from optdeds._optimize.journal import Record
from optdeds._optimize.probing import Curvature
from optdeds._running.oracle import Paths
from optdeds._types import Floats


@dataclass(frozen=True)
class Standing:
    """What the latest stage found, in the goals' own units."""

    x: Floats
    metrics: Floats
    """(paths, metrics)"""
    values: Floats
    """(paths, goals)"""
    prices: Floats
    """Of the goals."""
    row_prices: Floats
    """Of the linear limits."""
    gap: float | None
    """Relative. None while the curvature is unknown."""
    batch: int


@dataclass(frozen=True)
class State:
    x: Floats
    paths: Paths = ()
    batch: int = 0
    """The events that the next stage should have, over all its paths."""
    radius: Floats = field(default_factory=lambda: np.zeros(0))
    """The step that each coordinate takes where no curvature holds it back."""
    stage: int = 0
    iterations: int = 0
    averaged: float = 0
    """The events that `x` is in effect an average over."""
    gain: float = 1
    """A factor on the step, which falls when the gradient turns back."""
    cost: float = 1
    """Events simulated for each nominal one."""
    move: Floats | None = None
    """The last step, in the variables' own units."""
    slope: float = 0
    """Of the Lagrangian along that step, before it."""
    slope_error: float = 0
    relief: float = 0
    """How much the last step was to reduce limits that it could not meet."""
    retreats: int = 0
    """From designs that could not be simulated, or that led nowhere."""
    floors: Floats | None = None
    """Lower bounds, for variables at whose 0 the model proved to stop."""
    feasible: Floats | None = None
    """The latest design that surely met the limits on metrics."""
    setbacks: int = 0
    """Steps in a row that were taken back for making things worse."""
    curvature: Curvature | None = None
    probed: int = 0
    """The stage that last measured it."""
    outposts: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """Designs whose tangents outline the kinks near `x`."""
    standing: Standing | None = None
    status: str = ""
    """Empty until the descent has ended."""
    message: str = ""

    def to_record(self) -> Record:
        record = dict(vars(self))
        return record | {name: record[name] and vars(record[name]) for name in _PARTS}

    @classmethod
    def from_record(cls, record: Record) -> "State":
        return cls(**record | {n: record[n] and part(**record[n]) for n, part in _PARTS.items()})


_PARTS: dict[str, Any] = {"curvature": Curvature, "standing": Standing}
