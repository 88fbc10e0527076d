"""Potentials in a table with one entry for each state.

The potential is split as g = h + e. The *guess* h was learned from the path's past, so it does
not depend on the stretch in hand. The *residual* r = f + A h has the same mean as f, and e is its
potential, which the stretch's realization factors estimate. The better h is, the nearer r is to
a constant, and the less noise is left.
"""

import zlib

import numpy as np

from optdeds.plugin import Floats, PathState, Request, Sample
from optdeds.plugin.markov import Form
from optdeds.plugin.markov.kernels import CONTROL, Graph, check_progress, pull, stuck
from optdeds_markov_potentials._table_kernels import (
    learn,
    prepare,
    realize,
    walk,
    weigh,
)

_FIRST_BLOCK = 512
_LARGEST_BLOCK = 1 << 16
_LESSONS_PER_STATE = 64
"""A block teaches the guess for this many events per state, and for an eighth of the rest."""


class TableSampler:
    def __init__(self, request: Request, form: Form, graph: Graph) -> None:
        self._request, self._form, self._graph = request, form, graph
        self._parameters = form.extend(request.parameters)
        self._jumps = prepare(graph)
        self._digest = np.array([len(graph.states), zlib.crc32(graph.states.tobytes())])
        self._sums = len(request.weights) if len(request.directions) else 0
        self._fixed_weights = None
        if form.linear and self._sums:
            self._fixed_weights = form.reward_weights(request.weights, np.ones(len(form.rewards)))

    def __call__(self, state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
        form, graph = self._form, self._graph
        at, age, guess = self._resume(state)
        means = np.zeros(len(form.rewards))
        weights = np.zeros((self._sums, len(graph.states), form.columns))
        events = max(events, 1)
        done = spent = 0
        while done < events:
            # The guess improves between blocks, so a young path takes short ones.
            length = min(max(age + done, _FIRST_BLOCK), _LARGEST_BLOCK)
            length = length if events - done >= 2 * length else events - done
            at, extra = self._block(at, seed, done, length, length / events, guess, means, weights)
            done, spent = done + length, spent + length + extra
        check_progress(form, graph.states[at], self._parameters, 0)
        derivatives = self._request.directions.project(
            pull(form, graph.states, self._parameters, weights)
            if self._sums
            else np.zeros((len(self._request.weights), 1))
        )
        following = {
            "state": graph.states[at].copy(),
            "place": np.array([at, age + events]),
            "table": self._digest,
            "guess": guess,
        }
        return following, Sample(values=form.metrics(means), events=spent, derivatives=derivatives)

    def _block(
        self,
        at: int,
        seed: int,
        done: int,
        length: int,
        share: float,
        guess: Floats,
        means: Floats,
        weights: Floats,
    ) -> tuple[int, int]:
        """Add one block's `share` to the means and weights. Returns its end and extra events."""
        jumps, graph = self._jumps, self._graph
        count, rewards = graph.rewards.shape
        # The path, and then room for walks from the states next to it.
        path = np.empty(2 * length + 1 if self._sums else length + 1, dtype=np.int32)
        chances, residuals = np.zeros(count), np.empty((count, rewards))
        both = np.zeros((2, rewards))
        at = walk(
            jumps, graph.rewards, guess, at, seed, done, length, path, chances, residuals, both
        )
        if jumps.holds[at] == 0:
            raise stuck(self._form, graph.states[at])
        mean = both[0] + CONTROL * (both[1] - both[0])
        means += share * mean
        end = length
        if self._sums:
            by_reward = self._fixed_weights
            if by_reward is None:
                by_reward = self._form.reward_weights(self._request.weights, mean)
            errors = np.zeros((count, self._sums + 1))
            costs = (residuals - both[1]) @ by_reward.T
            end = realize(jumps, costs, chances, seed, done, length, path, errors)
            weigh(jumps, guess, errors, by_reward, chances, share, weights)
        lessons = min(length, _LESSONS_PER_STATE * count + length // 8)
        learn(jumps, graph.rewards, path, length - lessons, end, guess)
        return at, end - length

    def _resume(self, state: PathState) -> tuple[int, int, Floats]:
        """The state's row, the path's age, and the guess: h, with a last row for the means."""
        states = self._graph.states
        if "table" in state and state["table"].tolist() == self._digest.tolist():
            at, age = state["place"].tolist()
            return at, age, np.array(state["guess"], dtype=np.float64)
        # A rate that has come to be 0, or has ceased to be, changes which states there are.
        guess = np.zeros((len(states) + 1, len(self._form.rewards)))
        if "state" in state and len(state["state"]) == states.shape[1]:
            return int((states == state["state"]).all(axis=1).argmax()), 0, guess
        return 0, 0, guess
