"""A guess h at the potentials, and at their derivatives, fitted to a pilot."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from optdeds._markov.graph import pull
from optdeds._markov.pilot import Pilot
from optdeds._markov.quadratic import Quadratic
from optdeds._simulation.markov.form import Form
from optdeds._types import Bools, Floats, Ints

Fit: TypeAlias = Callable[[Floats], Floats]
"""Takes the covariance of features φ and their drifts A φ, side by side, to a matrix,
(features, 2 features). That takes their covariance with any reward to the weights of its h."""

_ROWS = 512
"""Of the pilot at a time, so that memory does not grow with it."""
_SLOPE_NUMBERS = 1 << 22
_PER_FEATURE, _PER_VARIABLE = 15, 4
"""The fewest states for a quadratic fit, and for a linear one."""


def pilot_notes(variables: int, products: int, events: int) -> int:
    """The states to fit to: as many as take a small share of a run's time, within limits."""
    fewest = max(
        512, _PER_FEATURE * (variables + products) if products else _PER_VARIABLE * variables
    )
    cost = 10 + 2 * variables + (variables + products) ** 2 // 1000
    return max(fewest, min(events // (16 * cost), 4 * fewest))


class Guess:
    def __init__(self, form: Form, quadratic: Quadratic, pilot: Pilot, fit: Fit) -> None:
        self._form, self.quadratic, self._pilot = form, quadratic, pilot
        squares = crossed = means = np.zeros(1)
        rewards = pilot.rewards - pilot.chances @ pilot.rewards
        for rows, _, columns, roots in self._pieces():
            squares, means = squares + columns.T @ columns, means + roots @ columns
            crossed = crossed + columns.T @ (rewards[rows] * roots[:, None])
        self._means, self._solution = means, fit(squares - np.outer(means, means))
        self.weights = (self._solution @ crossed).T
        """Those of h, (rewards, features)."""

    def slopes(
        self, by_reward: Floats, parameters: Floats, moving: Ints, apart: Bools
    ) -> Floats | None:
        """The weights of ∂h, (sums, features, moving), if they are cheap enough.

        ∂h is the potential of ∂r = (∂A) h + ∂f, less the transitions that are `apart`.
        """
        form, pilot, count = self._form, self._pilot, len(apart)
        size = len(by_reward) * len(pilot.states) * max(len(parameters), form.columns)
        if not 0 < size <= _SLOPE_NUMBERS:
            return None
        crossed = np.zeros((len(by_reward), len(self._means), len(moving)))
        for rows, y, columns, roots in self._pieces():
            states = pilot.states[rows]
            weights = np.empty((len(by_reward), len(states), form.columns))
            gains = self.quadratic.gains(by_reward @ self.weights, states, y)
            weights[:, :, :count], weights[:, :, count:] = gains * ~apart, by_reward[:, None]
            changes = pull(form, states, parameters, weights, each=True)[:, :, moving]
            crossed += (columns - np.outer(roots, self._means)).T @ (changes * roots[:, None])
        return self._solution @ crossed

    def _pieces(self) -> Iterator[tuple[slice, Floats, Floats, Floats]]:
        """Rows of the pilot, their y, their φ and A φ times `roots`, and their chances' `roots`."""
        pilot, origin = self._pilot, None
        for first in range(0, len(pilot.states), _ROWS):
            rows = slice(first, first + _ROWS)
            y, columns = self.quadratic.features(pilot.states[rows], pilot.rates[rows])
            origin = columns[0].copy() if origin is None else origin
            columns -= origin  # A column that never changes is then exactly 0.
            roots = np.sqrt(pilot.chances[rows])
            columns *= roots[:, None]
            yield rows, y, columns, roots
