"""The ways in which a model's parameters move with the variables."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from optdeds._errors import Stopped
from optdeds._formula.function import Jacobian
from optdeds._types import Floats, Ints

_HALVINGS = 30


@dataclass(frozen=True)
class Stencil:
    """A difference formula for one derivative, exact for quadratics."""

    points: Floats
    """(2, parameters): two valid designs near the nominal one."""
    offsets: Floats
    """(2,): how far along the direction each lies."""
    weights: Floats
    """(2,): the derivative is `weights @ (values at the points - nominal value)`."""


class Directions:
    """One direction in parameter space for each number that is to be differentiated by."""

    def __init__(
        self, jacobian: Jacobian, scale: Floats, move: Callable[[Floats], Floats | None]
    ) -> None:
        self._jacobian = jacobian
        self._move = move
        self.scale = scale
        """(directions,): the size of a large step along each."""

    def __len__(self) -> int:
        return self._jacobian.shape[1]

    @property
    def entries(self) -> tuple[Ints, Ints, Floats]:
        """The derivatives of the parameters, sparse: (parameter, direction, derivative)."""
        return self._jacobian.rows, self._jacobian.columns, self._jacobian.values

    def project(self, gradients: Floats) -> Floats:
        """Turn derivatives by parameter, (rows, parameters), into (rows, directions)."""
        parameters, directions, slopes = self.entries
        count = len(self)
        result = np.empty((len(gradients), count))
        for row in range(len(gradients)):
            result[row] = np.bincount(directions, gradients[row][parameters] * slopes, count)
        return result

    def move(self, step: Floats) -> Floats | None:
        """The parameters after a step, (directions,).

        None if that leaves the bounds, makes the model invalid, or goes too far towards
        instability for a difference to be accurate.
        """
        return self._move(step)

    def stencil(self, direction: int, size: float) -> Stencil:
        """A difference with steps of at most `size` times the scale; one-sided at a bound."""
        unit = np.zeros(len(self))
        unit[direction] = 1.0
        step = size * float(self.scale[direction])
        for _ in range(_HALVINGS):
            for a, b in ((-step, step), (step, 2 * step), (-step, -2 * step)):
                first, second = self.move(a * unit), self.move(b * unit)
                if first is not None and second is not None:
                    weights = np.array([b / a, -a / b]) / (b - a)
                    return Stencil(np.array([first, second]), np.array([a, b]), weights)
            step /= 2
        raise Stopped(
            "unstable",
            "A variable can move neither way without making the model invalid, so no difference "
            "can be taken. Start further inside the bounds, or choose another estimator.",
        )
