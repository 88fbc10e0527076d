"""The designs that may be simulated: inside the linear limits, valid, and stable."""

from collections.abc import Sequence

import numpy as np

from optdeds._contract.model import Load, Model
from optdeds._errors import ProblemError
from optdeds._formula.function import Function
from optdeds._formula.graph import Graph, Node
from optdeds._numerics.quadratic import Polytope
from optdeds._reading.draft import Requirement, Rule
from optdeds._types import Bools, Floats

_APPROACH = 0.75
"""The share of its distance from an open boundary, such as a rate of 0, that a step may use."""


class Guards:
    """The model's requirements on formulas of the variables, evaluated together."""

    def __init__(self, graph: Graph, inputs: Sequence[Node], rules: Sequence[Requirement]) -> None:
        self.requirements = tuple({(r.node, r.rule, r.low, r.high): r for r in rules}.values())
        self._values = Function(graph, inputs, [r.node for r in self.requirements])
        self._positive = np.array([r.rule is Rule.POSITIVE for r in self.requirements], bool)
        self._signed = np.array([r.rule is Rule.NOT_NEGATIVE for r in self.requirements], bool)
        self._signed |= self._positive
        self._others = np.flatnonzero(~self._signed)

    def hold(self, x: Floats, *, totals: bool = True) -> bool:
        """Whether all hold. Rows are rescaled anyway, so a probe may ignore their `totals`."""
        values = self._values(x)
        signed = values[self._signed]
        if not ((signed >= -1e-12).all() and signed.sum() < np.inf):
            return False
        return bool((values[self._positive] > 0).all()) and all(
            self.requirements[i].holds(values[i])
            for i in self._others
            if totals or self.requirements[i].rule is not Rule.TOTAL
        )

    def poles(self, x: Floats, suspects: Bools) -> Bools:
        """Which of the suspected variables are divisors, so that a value of 0 has no meaning."""
        if not suspects.any() or np.isfinite(self._values(np.where(suspects, 0, x))).all():
            return np.zeros(len(x), dtype=bool)
        places = np.flatnonzero(suspects)
        if len(places) == 1:
            return suspects
        early = np.arange(len(x)) < places[len(places) // 2]
        return self.poles(x, suspects & early) | self.poles(x, suspects & ~early)

    def confine(self, region: Polytope, x: Floats, scale: Floats, reach: float) -> Polytope:
        """Add to a region of scaled steps from `x` the linearized guards within `reach`."""
        if not self._signed.any():
            return region
        values, jacobian = self._values.linearize(x)
        room = np.maximum(values, 0) * np.where(self._positive, _APPROACH, 1)
        slopes = jacobian.values * scale[jacobian.columns]
        kept = self._signed[jacobian.rows] & (slopes != 0) & np.isfinite(slopes)
        rows, columns, slopes = jacobian.rows[kept], jacobian.columns[kept], slopes[kept]
        terms = np.bincount(rows, minlength=len(values))
        # A guard on one variable is only a bound, and there may be thousands of those.
        lower, upper = np.full(len(x), -np.inf), np.full(len(x), np.inf)
        ends, alone = -room[rows] / slopes, terms[rows] == 1
        np.maximum.at(lower, columns, np.where(alone & (slopes > 0), ends, -np.inf))
        np.minimum.at(upper, columns, np.where(alone & (slopes < 0), ends, np.inf))
        region = region.within(lower, upper)
        if alone.all():
            return region
        near = (terms > 1) & (reach * np.bincount(rows, np.abs(slopes), len(values)) > room)
        matrix, inside = np.zeros((near.sum(), len(x))), near[rows]
        matrix[(np.cumsum(near) - 1)[rows[inside]], columns[inside]] = slopes[inside]
        high = np.full(len(matrix), np.inf)
        return region.with_rows(matrix, -room[near], high)


class Domain:
    """Maps a design to the model's parameters, and knows which designs are allowed."""

    def __init__(
        self,
        model: Model,
        parameters: Function,
        polytope: Polytope,
        guards: Guards,
        integer: Bools,
        start: Floats,
    ) -> None:
        self.model = model
        self.parameters = parameters
        self.polytope = polytope
        self.guards = guards
        self.integer = integer
        self._can_overload = self.busiest(parameters(start)) is not None
        self._least_scale = self._find_least_scale(start)
        width = polytope.upper - polytope.lower
        self._greatest_scale = np.where(width > 0, width, np.inf)

    def scale(self, x: Floats) -> Floats:
        """The size of a large step in each coordinate: relative, unless 0 is within reach."""
        return np.minimum(np.maximum(np.abs(x), self._least_scale), self._greatest_scale)

    def is_valid(self, x: Floats) -> bool:
        """Whether the model makes sense at a design, stable or not."""
        if not (self.polytope.contains(x) and self.guards.hold(x)):
            return False
        try:
            self.model.verify(self.parameters(x))
        except ProblemError:
            return False
        return True

    def headroom(self, parameters: Floats) -> Floats:
        """1 - load for each station, or 1 where any load will do. Empty if that is so for all."""
        if not self._can_overload:
            return np.zeros(0)
        loads = self.model.loads(parameters)
        return np.array([1 - load.value if load.must_be_stable else 1.0 for load in loads])

    def headroom_at(self, x: Floats) -> Floats:
        return self.headroom(self.parameters(x)) if self._can_overload else np.zeros(0)

    def overload(self, parameters: Floats) -> Load | None:
        """The worst station, if the design is unstable."""
        worst = self.busiest(parameters)
        return worst if worst and not worst.value < 1 - 1e-9 else None

    def busiest(self, parameters: Floats) -> Load | None:
        loads = (load for load in self.model.loads(parameters) if load.must_be_stable)
        return max(loads, key=lambda load: load.value, default=None)

    def _find_least_scale(self, start: Floats) -> Floats:
        lower, upper = self.polytope.lower, self.polytope.upper
        least = np.full(len(start), np.finfo(float).tiny)
        typical = np.where(start != 0, np.abs(start), np.inf)
        typical = np.minimum(typical, np.where(upper > lower, upper - lower, np.inf))
        typical[np.isinf(typical)] = 1
        reaches_zero = (lower <= 0) & (upper >= 0)
        # Where a guard keeps a variable above 0, as it does a rate, its scale is its own size.
        here = self.guards.confine(self.polytope.around(start, typical), start, typical, 0)
        reaches_zero &= ~((start > 0) & (start + here.lower * typical > 1e-9 * start))
        reaches_zero &= ~self.guards.poles(start, reaches_zero & (start > 0))
        one_signed = (start + here.lower * typical >= -1e-9 * typical) | (upper == 0)
        return np.where(reaches_zero, typical / np.where(one_signed & (start != 0), 32, 4), least)
