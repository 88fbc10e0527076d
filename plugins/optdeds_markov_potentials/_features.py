"""A guess at the potentials with no table: a quadratic in the state variables.

A queue's potential grows as the square of its length, and for an M/M/1 queue it is exactly a
quadratic.
"""

from collections.abc import Callable

import numpy as np

from optdeds.plugin import Floats, Ints
from optdeds.plugin.kernels import lean_kernel
from optdeds.plugin.markov import Form
from optdeds.plugin.markov.kernels import Tables, copy_changes, fire
from optdeds_markov_potentials._fit import Fit

_ALL_PRODUCTS = 24
"""With more variables than this, only their squares are used."""
_SAMPLES_PER_FEATURE = 15


def has_features(form: Form) -> bool:
    """Whether a fit would be cheap beside the simulation."""
    count = len(form.watched)
    return 0 < count <= 128 and 0 < len(form.rewards) * count**2 <= 200_000


class Quadratics:
    """The features φ: y, the watched variables less an origin, and the products y_i y_j."""

    def __init__(self, form: Form, parameters: Floats) -> None:
        self._form, self._parameters = form, form.extend(parameters)
        count = len(form.watched)
        pairs = np.triu_indices(count) if count <= _ALL_PRODUCTS else np.diag_indices(count)
        self._pairs = np.array(pairs)
        self._places = np.full(form.size, -1)
        self._places[form.watched] = np.arange(count)
        self._columns = np.full((count, count), -1)
        self._columns[pairs] = count + np.arange(len(pairs[0]))
        self._features = count + len(pairs[0])
        self.samples = max(512, _SAMPLES_PER_FEATURE * self._features)
        self.cost = 10 + self._features**2 // 100

    def fit(self, states: Ints, rates: Floats, chances: Floats) -> Callable[[Floats], Floats]:
        self._origin = states[:, self._form.watched].mean(axis=0)
        y, (first, second) = self._levels(states), self._pairs
        features = np.hstack([y, y.take(first, axis=1) * y.take(second, axis=1)])
        return Fit(features, self._drifts(states, rates, len(states)), chances).weights

    def total_drift(self, states: Ints, flows: Floats) -> Floats:
        return self._drifts(states, flows, 1)[0]

    def gains(self, weights: Floats, states: Ints) -> Floats:
        form, count, (first, second) = self._form, len(self._form.watched), self._pairs
        quadratic = np.zeros((weights.shape[1], count, count))
        quadratic[:, first, second] = weights[count:].T / 2
        quadratic += quadratic.transpose(0, 2, 1)
        slopes = np.einsum("si,rij->rsj", 2 * self._levels(states), quadratic, order="C")
        slopes += weights[:count].T[:, None]
        gains = np.zeros((len(states), len(form.transitions), weights.shape[1]))
        _add_gains(*self._moves(states), slopes, quadratic, gains)
        return gains

    def _levels(self, states: Ints) -> Floats:
        return np.subtract(states[:, self._form.watched], self._origin, order="C")

    def _drifts(self, states: Ints, rates: Floats, rows: int) -> Floats:
        y, drifts = self._levels(states), np.zeros((rows, self._features))
        own = np.empty(y.shape[1])
        _add_drifts(*self._moves(states), rates, y, self._pairs, self._columns, own, drifts)
        return drifts

    def _moves(self, states: Ints) -> tuple[Tables, Ints, Floats, Floats, Ints, Ints]:
        form = self._form
        scratch = np.empty((2, form.size), dtype=np.int64)
        return form.tables, states, self._parameters, form.registers(), scratch, self._places


@lean_kernel
def _add_drifts(
    tables: Tables,
    states: Ints,
    parameters: Floats,
    registers: Floats,
    scratch: Ints,
    places: Ints,
    rates: Floats,
    y: Floats,
    pairs: Ints,
    columns: Ints,
    own: Floats,
    drifts: Floats,
) -> None:
    """Add up A φ in a row for each state, or in one for them all.

    A(y_i y_j) = y_i A y_j + y_j A y_i + the rate of the product of their jumps.
    """
    after, changed = scratch[0], scratch[1]
    for row in range(len(states)):
        state, drift = states[row], drifts[min(row, len(drifts) - 1)]
        for variable in range(len(state)):
            after[variable] = state[variable]
        for i in range(len(own)):
            own[i] = 0.0
        for e in range(len(tables.moves)):
            if rates[row, e] == 0:
                continue
            count = fire(tables, e, state, parameters, registers, after, changed)
            for a in changed[: max(count, 0)]:
                if places[a] >= 0:
                    flow = rates[row, e] * (after[a] - state[a])
                    own[places[a]] += flow
                    for b in changed[:count]:
                        column = columns[places[a], places[b]] if places[b] >= 0 else -1
                        if column >= 0:
                            drift[column] += flow * (after[b] - state[b])
            copy_changes(state, after, changed, count)
        for i in range(len(own)):
            drift[i] += own[i]
        for pair in range(pairs.shape[1]):
            a, b = np.uint64(pairs[0, pair]), np.uint64(pairs[1, pair])
            drift[len(own) + pair] += y[row, a] * own[b] + y[row, b] * own[a]


@lean_kernel
def _add_gains(
    tables: Tables,
    states: Ints,
    parameters: Floats,
    registers: Floats,
    scratch: Ints,
    places: Ints,
    slopes: Floats,
    quadratic: Floats,
    gains: Floats,
) -> None:
    """h(x + d) - h(x) = d · (slope + Q d), for the jump d of every transition."""
    after, changed = scratch[0], scratch[1]
    for row in range(len(states)):
        state = states[row]
        for variable in range(len(state)):
            after[variable] = state[variable]
        for e in range(len(tables.moves)):
            count = fire(tables, e, state, parameters, registers, after, changed)
            for k in range(len(slopes)):
                for a in changed[: max(count, 0)]:
                    if places[a] >= 0:
                        slope = slopes[k, row, places[a]]
                        for b in changed[:count]:
                            if places[b] >= 0:
                                slope += quadratic[k, places[a], places[b]] * (after[b] - state[b])
                        gains[row, e, k] += slope * (after[a] - state[a])
            copy_changes(state, after, changed, count)
