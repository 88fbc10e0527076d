"""Features for a guess at the potentials with no table: a quadratic in the state variables.

A queue's potential grows as the square of its length, and for an M/M/1 queue it is exactly a
quadratic.
"""

from typing import NamedTuple

import numpy as np

from optdeds._markov.jumps import Jumps, is_fixed, jump
from optdeds._simulation.jit import lean_helper, lean_kernel
from optdeds._simulation.markov.form import Form
from optdeds._simulation.markov.tables import Tables
from optdeds._types import Floats, Ints

_ALL_PRODUCTS, _SQUARES, _LINEAR = 24, 128, 512
"""The most variables for which all their products are used, their squares, and they themselves."""


def count_features(form: Form) -> tuple[int, int]:
    """The variables and their products; none if a fit would not be cheap beside the simulation."""
    count = len(form.watched) if len(form.watched) <= _LINEAR and form.rewards else 0
    return count, len(_pairs(count)[0])


def _pairs(count: int) -> tuple[Ints, ...]:
    if count <= _ALL_PRODUCTS:
        return np.triu_indices(count)
    return np.diag_indices(count if count <= _SQUARES else 0)


class _Layout(NamedTuple):
    watched: Ints
    origin: Floats
    places: Ints
    """Each variable's place in y. All that are not watched share one more, where y is 0."""
    curved: int
    """The places that products are taken of: all or none."""


class Quadratic:
    """The features φ: y, the watched variables less an origin, and products y_i y_j."""

    def __init__(self, form: Form, jumps: Jumps, states: Ints) -> None:
        """The origin is the mean of `states`."""
        self._tables, self._jumps, self._count = form.tables, jumps, len(form.watched)
        self._first, self._second = _pairs(self._count)
        places = np.full(form.size, self._count)
        places[form.watched] = np.arange(self._count)
        curved = self._count + 1 if len(self._first) else 0
        self._layout = _Layout(form.watched, states.mean(axis=0)[form.watched], places, curved)
        self._products = np.full((curved, curved), len(self._first))
        self._products[self._first, self._second] = np.arange(len(self._first))

    def features(self, states: Ints, rates: Floats) -> tuple[Floats, Floats]:
        """y, and (states, 2 features): φ and A φ side by side."""
        y, speeds, spreads = self._motion(states, rates, np.ones(len(states)), len(states))
        a, b = y.take(self._first, axis=1), y.take(self._second, axis=1)
        spreads += a * speeds.take(self._second, axis=1) + b * speeds.take(self._first, axis=1)
        return y, np.hstack([y[:, :-1], a * b, speeds[:, :-1], spreads])

    def drift(self, states: Ints, rates: Floats, times: Floats) -> tuple[Floats, Floats]:
        """y, and (features,): the total of A φ over the states' `times`."""
        y, speeds, spreads = self._motion(states, rates, times, 1)
        both = y[:, : self._layout.curved].T @ speeds
        crossed = both[self._first, self._second] + both[self._second, self._first]
        return y, np.concatenate([(np.ones(len(y)) @ speeds)[:-1], spreads[0] + crossed])

    def gains(self, weights: Floats, states: Ints, y: Floats) -> Floats:
        """(sums, states, transitions): the change in each h, of `weights`, (sums, features)."""
        count, curved, transitions = self._count, self._layout.curved, len(self._tables.moves)
        gains, bends = np.empty((len(weights), len(states), transitions)), np.empty(transitions)
        jumps = self._jumps.copy()
        for own, result in zip(weights, gains, strict=True):
            curvature = np.zeros((curved, count + 1))
            curvature[self._first, self._second] = own[count:]
            curvature[self._second, self._first] += own[count:]
            slopes = y[:, :curved] @ curvature
            linear = np.append(own[:count], 0)
            _gains(
                self._tables, jumps, self._layout, states, linear, slopes, curvature, bends, result
            )
        return gains

    def _motion(
        self, states: Ints, rates: Floats, times: Floats, rows: int
    ) -> tuple[Floats, Floats, Floats]:
        """y, A y, and the rates of the products of their jumps, in one row or one for each state.

        A(y_i y_j) = y_i A y_j + y_j A y_i + that rate.
        """
        y, speeds = np.zeros((2, len(states), self._count + 1))
        spreads, flows = np.zeros((rows, len(self._first) + 1)), np.zeros(rates.shape[1])
        design = self._tables, self._jumps.copy(), self._layout, self._products
        _motion(*design, states, rates, times, flows, y, speeds, spreads)
        return y, speeds, spreads[:, :-1]


@lean_helper
def _place(jumps: Jumps, layout: _Layout, part: int) -> tuple[np.uint64, float]:
    record = jumps.parts[np.uint64(part)]
    return np.uint64(layout.places[record["variable"]]), float(record["amount"])


@lean_kernel
def _motion(
    tables: Tables,
    jumps: Jumps,
    layout: _Layout,
    products: Ints,
    states: Ints,
    rates: Floats,
    times: Floats,
    flows: Floats,
    y: Floats,
    speeds: Floats,
    spreads: Floats,
) -> None:
    for row in range(len(states)):
        state, spread = states[row], spreads[min(row, len(spreads) - 1)]
        for variable in range(len(state)):
            jumps.after[variable] = state[variable]
        for place in range(len(layout.watched)):
            y[row, place] = state[np.uint64(layout.watched[place])] - layout.origin[place]
        # A fixed jump's products can wait until its flow in a row of `spreads` is complete.
        closes = row < len(spreads) - 1 or row == len(states) - 1
        for e in range(len(flows)):
            flow = rates[row, e] * times[row]
            flows[e] += flow
            first, last = jump(tables, jumps, e, state)
            for part in range(first, last):
                i, amount = _place(jumps, layout, part)
                speeds[row, i] += flow * amount
            if layout.curved and (closes or not is_fixed(jumps, e)):
                for part in range(first, last):
                    for other in range(first, last):
                        (i, a), (j, b) = _place(jumps, layout, part), _place(jumps, layout, other)
                        spread[products[i, j]] += flows[e] * a * b
                flows[e] = 0.0


@lean_kernel
def _gains(
    tables: Tables,
    jumps: Jumps,
    layout: _Layout,
    states: Ints,
    linear: Floats,
    slopes: Floats,
    curvature: Floats,
    bends: Floats,
    gains: Floats,
) -> None:
    """h(x + d) - h(x) = d · (linear + slopes + curvature d / 2), for each transition's jump d."""
    for row in range(len(states)):
        state = states[row]
        for variable in range(len(state)):
            jumps.after[variable] = state[variable]
        for e in range(len(bends)):
            first, last = jump(tables, jumps, e, state)
            if row == 0 or not is_fixed(jumps, e):
                bends[e] = 0.0
                for part in range(first, last):
                    i, a = _place(jumps, layout, part)
                    bends[e] += a * linear[i]
                    for other in range(first, last if layout.curved else first):
                        j, b = _place(jumps, layout, other)
                        bends[e] += a * b * curvature[i, j] / 2
            gain = bends[e]
            for part in range(first, last):
                i, amount = _place(jumps, layout, part)
                gain += amount * slopes[row, i]
            gains[row, e] = gain
