"""A problem with an exact objective, and the judge of a design for it."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize

from benchmarks.calibration.formulas import Floats

Function = Callable[[Floats], Any]


@dataclass(frozen=True)
class Case:
    name: str
    source: Mapping[str, Any] | Path
    objective: Function
    """Exactly what the problem minimizes or maximizes, of all its variables in one vector."""
    best: float | None = None
    """The optimum, where it is known. Otherwise it is found from the fields below."""
    maximize: bool = False
    guess: Floats | None = None
    """A stable design, from which the exact problem is solved."""
    lower: Floats | float = 0
    upper: Floats | float = np.inf
    limits: Sequence[Function] = ()
    """Relative excesses, which must not be positive."""
    equalities: Sequence[Function] = ()
    whole: Sequence[range] = ()
    """The values of the first variables, if those are whole numbers."""

    def gap(self, x: Floats) -> float:
        """How far a design is from the best, or outside a limit, relatively."""
        sign = -1 if self.maximize else 1
        if self.best is None:
            best = min(self._best_from_guess, self._polish(x, len(self.whole)))
        else:
            best = sign * self.best
        excess = max((float(np.max(limit(x))) for limit in self.limits), default=0)
        return max((sign * self.objective(x) - best) / abs(best), excess)

    @functools.cached_property
    def _best_from_guess(self) -> float:
        assert self.guess is not None
        count = len(self.whole)
        starts = (np.concatenate([w, self.guess[count:]]) for w in itertools.product(*self.whole))
        return min(self._polish(start, count) for start in starts)

    def _polish(self, start: Floats, fixed: int) -> float:
        sign, unit = -1 if self.maximize else 1, abs(self.objective(start))
        if not np.isfinite(unit):
            return np.inf

        def design(z: Floats) -> Floats:
            return np.concatenate([start[:fixed], start[fixed:] * np.exp(z)])

        def scaled(function: Function, factor: float) -> Function:
            return lambda z: np.clip(factor * function(design(z)), -1e3, 1e3)

        with np.errstate(all="ignore"):
            ends = [
                np.log(np.broadcast_to(b, start.shape) / start)[fixed:]
                for b in (self.lower, self.upper)
            ]
            z = np.zeros(len(start) - fixed)
            if len(z):
                z = optimize.minimize(
                    scaled(self.objective, sign / unit),
                    z,
                    method="SLSQP",
                    bounds=optimize.Bounds(*np.clip(ends, -20, 20)),
                    constraints=[{"type": "ineq", "fun": scaled(c, -1)} for c in self.limits]
                    + [{"type": "eq", "fun": scaled(c, 1)} for c in self.equalities],
                    options={"ftol": 1e-12, "maxiter": 300},
                ).x
        x = design(z)
        broken = [np.max(c(x)) for c in self.limits] + [abs(c(x)) for c in self.equalities]
        return sign * self.objective(x) if max(broken, default=0) < 1e-7 else np.inf


@dataclass(frozen=True)
class Twists:
    """What makes a generated problem hard."""

    rng: np.random.Generator
    unit: float
    """Of time: from a microsecond to a million seconds."""
    money: float
    far: bool
    """Whether the start is up to a hundred times off."""
    size: float
    """From 0 for the smallest of its family to 1 for the largest."""

    def count(self, least: int, most: int) -> int:
        return round(least * (most / least) ** self.size)

    def spread(self, count: int, factor: float = 2) -> Floats:
        return factor ** self.rng.uniform(-1, 1, count)

    def start(self, near: Floats) -> list[float]:
        return (near * self.spread(len(near), 100 if self.far else 1.5)).tolist()


def listed(values: Floats) -> str:
    return str(np.asarray(values).tolist())
