"""Corrects a table's guess by a polynomial, since single steps learn slow trends only slowly."""

import functools
import itertools
import math

import numpy as np

from optdeds.plugin import Floats
from optdeds.plugin.markov import Form
from optdeds.plugin.markov.kernels import Graph
from optdeds_markov_potentials._fit import fit

_FEWEST_STATES = 25
"""In a smaller table, single steps are quick enough."""
_MOST_FEATURES = 45


class Trends:
    def __init__(self, form: Form, graph: Graph) -> None:
        self._form, self._graph = form, graph

    def correct(self, guess: Floats, chances: Floats) -> None:
        """Fit the residuals of the states that a block has seen, with their shares of its time."""
        graph, seen = self._graph, np.flatnonzero(chances)
        if len(seen) < _FEWEST_STATES or len(seen) < 2 * self._features.shape[1]:
            return
        features, rates, targets = self._features, graph.rates[seen], graph.targets[seen]

        def generated(function: Floats) -> Floats:
            return np.einsum("se,sef->sf", rates, function[targets] - function[seen, None])

        drifts, residuals = generated(features), graph.rewards[seen] + generated(guess)
        columns = np.hstack([features[seen], drifts])
        columns -= columns[0].copy()  # A column that never changes is then exactly 0.
        columns -= chances[seen] @ columns
        weighted = columns.T * chances[seen]
        found = fit(weighted @ columns) @ (weighted @ (residuals - chances[seen] @ residuals))
        change = np.einsum("sf,fr->sr", features, found)
        # A polynomial says little about states unlike those that it was fitted to.
        guess[:-1] += change.clip(
            change[targets].min(axis=(0, 1)), change[targets].max(axis=(0, 1))
        )
        guess[-1] = chances[seen] @ (residuals + generated(change))

    @functools.cached_property
    def _features(self) -> Floats:
        """(states, features): the variables' products, up to as high a degree as is cheap."""
        levels = self._graph.states[:, self._form.watched].astype(float)
        levels -= levels.mean(axis=0)
        count = levels.shape[1]
        degrees = [d for d in (1, 2, 3, 4) if d == 1 or math.comb(count + d, d) <= _MOST_FEATURES]
        powers = (itertools.combinations_with_replacement(range(count), d) for d in degrees)
        return np.column_stack([levels[:, list(p)].prod(axis=1) for p in itertools.chain(*powers)])
