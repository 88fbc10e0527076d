"""Random times, all in one form: `shift + scale * X`, where X belongs to a standard family."""

import enum
from dataclasses import dataclass, field

import numpy as np

from optdeds._types import Floats


class Family(enum.IntEnum):
    """The standard forms X. Those from GAMMA on are drawn from a table."""

    FIXED = 0
    """1."""
    EXPONENTIAL = 1
    """With mean 1."""
    UNIFORM = 2
    """From 0 to 1."""
    TRIANGULAR = 3
    """From 0 to 1, with its mode at `shape`."""
    LOGNORMAL = 4
    """With mean 1; `shape` is the standard deviation of the logarithm."""
    WEIBULL = 5
    """With scale 1."""
    GAMMA = 6
    """With mean 1. Erlang distributions are in this family."""
    DISCRETE = 7
    """One of `values`, with `probabilities`."""
    EMPIRICAL = 8
    """One of `data`, all equally likely."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Distribution:
    """A random time. Its numbers are indices into the model's parameters."""

    family: Family
    shift: int
    scale: int
    shape: int
    mean: int
    """The mean of the whole time. It follows from the others, and moves with them."""
    values: range = range(0)
    probabilities: range = range(0)
    data: Floats = field(default_factory=lambda: np.zeros(0))
    """Observations, sorted. These are numbers, not indices."""
    memoryless: bool = False
    """Whether the time is exponential, with no shift."""
    text: str = ""

    @property
    def atomic(self) -> bool:
        """Whether single values have positive probability, so that events can tie."""
        return self.family in (Family.FIXED, Family.DISCRETE, Family.EMPIRICAL)

    @property
    def smooth_parameters(self) -> frozenset[int]:
        """The parameters by which each draw has a derivative."""
        return frozenset({self.shift, self.scale, self.shape, self.mean, *self.values})
