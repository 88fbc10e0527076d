"""A guess at the potentials with no table: a quadratic in the state variables.

A queue's potential grows as the square of its length, and for an M/M/1 queue it is exactly a
quadratic.
"""

from collections.abc import Mapping

import numpy as np

from optdeds.plugin import Array, Floats, Ints
from optdeds.plugin.kernels import lean_kernel
from optdeds.plugin.markov import Form
from optdeds.plugin.markov.kernels import Tables, copy_changes, fire
from optdeds_markov_potentials._fit import fit_features

_ALL_PRODUCTS = 24
"""With more variables than this, only their squares are used."""
_SAMPLES_PER_FEATURE = 15


def has_features(form: Form) -> bool:
    """Whether a fit would be cheap beside the simulation."""
    count = len(form.watched)
    return 0 < count <= 128 and 0 < len(form.rewards) * count**2 <= 200_000


class Quadratics:
    """h(x) = b · y + y' Q y, where y is the watched variables less an origin."""

    def __init__(self, form: Form, parameters: Floats) -> None:
        self._form, self._parameters = form, form.extend(parameters)
        count = len(form.watched)
        self._pairs = np.triu_indices(count) if count <= _ALL_PRODUCTS else np.diag_indices(count)
        self._places = np.full(form.size, -1)
        self._places[form.watched] = np.arange(count)
        features = count + len(self._pairs[0])
        self.samples = max(512, _SAMPLES_PER_FEATURE * features)
        self.cost = self.samples * (10 + features**2 // 100)

    def fit(self, states: Ints, rates: Floats, rewards: Floats) -> dict[str, Array]:
        (first, second), count = self._pairs, len(self._form.watched)
        holds = 1 / rates.sum(axis=1)
        chances = holds / holds.sum()
        origin = states[:, self._form.watched].mean(axis=0)
        y = states[:, self._form.watched] - origin
        features = np.hstack([y, y[:, first] * y[:, second]])
        # A(y_i y_j) = y_i A y_j + y_j A y_i + the rate of the product of their jumps.
        drifts, columns = np.zeros_like(features, order="C"), np.full((count, count), -1)
        columns[first, second] = count + np.arange(len(first))
        _add_drifts(*self._moves(states), np.ascontiguousarray(rates), columns, drifts)
        drifts[:, count:] += y[:, first] * drifts[:, second] + y[:, second] * drifts[:, first]
        found = fit_features(features, drifts, rewards, chances)
        quadratic = np.zeros((rewards.shape[1], count, count))
        quadratic[:, first, second] = found[count:].T / 2
        return {
            "guide origin": origin,
            "guide linear": found[:count].T.copy(),
            "guide quadratic": quadratic + quadratic.transpose(0, 2, 1),
        }

    def gains(self, fitted: Mapping[str, Array], states: Ints) -> Floats:
        form, quadratic = self._form, np.array(fitted["guide quadratic"])
        y = states[:, form.watched] - fitted["guide origin"]
        slopes = np.einsum("si,rij->rsj", 2 * y, quadratic, order="C")
        slopes += fitted["guide linear"][:, None]
        gains = np.zeros((len(states), len(form.transitions), len(form.rewards)))
        _add_gains(*self._moves(states), slopes, quadratic, gains)
        return gains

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
    columns: Ints,
    drifts: Floats,
) -> None:
    """Add up rate × jump for each variable, and rate × jump × jump for each pair in `columns`."""
    after, changed = scratch[0], scratch[1]
    for row in range(len(states)):
        state = states[row]
        for variable in range(len(state)):
            after[variable] = state[variable]
        for e in range(len(tables.moves)):
            count = fire(tables, e, state, parameters, registers, after, changed)
            for a in changed[: max(count, 0)]:
                if places[a] >= 0:
                    flow = rates[row, e] * (after[a] - state[a])
                    drifts[row, places[a]] += flow
                    for b in changed[:count]:
                        column = columns[places[a], places[b]] if places[b] >= 0 else -1
                        if column >= 0:
                            drifts[row, column] += flow * (after[b] - state[b])
            copy_changes(state, after, changed, count)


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
