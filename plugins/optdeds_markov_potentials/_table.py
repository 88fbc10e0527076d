"""Potentials in a table with one entry for each state.

The potential is split as g = h + e. The *guess* h was learned from the path's past, so it does
not depend on the block in hand. The *residual* r = f + A h has the same mean as f, and e is its
potential, which the block's realization factors estimate. The better h is, the nearer r is to
a constant, and the less noise and bias are left.
"""

import zlib
from dataclasses import dataclass

import numpy as np

from optdeds.plugin import Floats, PathState, Request, Sample, derive_seed
from optdeds.plugin.markov import Form
from optdeds.plugin.markov.kernels import CONTROL, Graph, check_progress, pull, stuck
from optdeds_markov_potentials._side_walks import SideWalks
from optdeds_markov_potentials._table_kernels import learn, prepare, realize, walk, weigh
from optdeds_markov_potentials._trends import Trends

_LARGEST_BLOCK = 1 << 16
# In events for each state of the table:
_PILOT = (16, 16, 32, 64)
"""The blocks in which a new path learns its first guess."""
_LESSONS = 64
"""A block teaches the guess for this long, and for an eighth of the rest."""
_TREND = 16
"""A block shorter than this sees too few states to show a trend."""


@dataclass
class _Path:
    at: int
    """The state's row in the table."""
    age: int
    guess: Floats
    """(states + 1, rewards): h, and in the last row the rewards' means."""


class TableSampler:
    def __init__(self, request: Request, form: Form, graph: Graph) -> None:
        self._request, self._form, self._graph = request, form, graph
        self._parameters = form.extend(request.parameters)
        self._jumps, self._trends = prepare(graph), Trends(form, graph)
        self._side_walks = SideWalks(graph, self._jumps)
        self._count = len(graph.states)
        self._digest = [self._count, zlib.crc32(graph.states.tobytes())]
        self._sums = len(request.weights) if len(request.directions) else 0
        self._fixed_weights = None
        if form.linear:
            self._fixed_weights = form.reward_weights(request.weights, np.ones(len(form.rewards)))

    def __call__(self, state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
        form, states, events = self._form, self._graph.states, max(events, 1)
        path, spent = self._resume(state, seed)
        means = np.zeros(len(form.rewards))
        weights = np.zeros((self._sums, self._count, form.columns))
        done = 0
        while done < events:
            # The guess improves between blocks, so a young path takes short ones.
            length = min(path.age, max(_LARGEST_BLOCK, _LESSONS * self._count))
            length = length if events - done >= 2 * length else events - done
            spent += self._block(path, seed, done, length, length / events, means, weights)
            done += length
        check_progress(form, states[path.at], self._parameters, 0)
        derivatives = np.zeros((len(self._request.weights), 0))
        if self._sums:
            gradients = pull(form, states, self._parameters, weights)
            derivatives = self._request.directions.project(gradients)
        following = {
            "state": states[path.at].copy(),
            "table": np.array([path.at, path.age, *self._digest]),
            "guess": path.guess,
        }
        return following, Sample(values=form.metrics(means), events=spent, derivatives=derivatives)

    def _resume(self, state: PathState, seed: int) -> tuple[_Path, int]:
        """The path, and the events that it took to get it ready."""
        if "table" in state:
            at, age, *digest = state["table"].tolist()
            if digest == self._digest:
                return _Path(at, age, np.array(state["guess"], dtype=np.float64)), 0
        form, states = self._form, self._graph.states
        path = _Path(0, 0, np.zeros((self._count + 1, len(form.rewards))))
        if "state" in state:
            # A rate that has come to be 0, or has ceased to be, changes which states there are.
            path.at = int((states == state["state"]).all(axis=1).argmax())
        seed, nothing = derive_seed(seed, "pilot"), np.zeros((0, self._count, form.columns))
        for length in _PILOT:
            self._block(
                path, seed, path.age, length * self._count, 0, np.zeros(len(form.rewards)), nothing
            )
        return path, path.age

    def _block(
        self,
        path: _Path,
        seed: int,
        done: int,
        length: int,
        share: float,
        means: Floats,
        weights: Floats,
    ) -> int:
        """Add one block's `share` to the means and the weights, and return its events."""
        jumps, rewards, guess = self._jumps, self._graph.rewards, path.guess
        # The block's states, and then room for walks from the states next to them.
        visited = np.empty(2 * length + 1, dtype=np.int32)
        chances, residuals = np.zeros(self._count), np.empty_like(rewards)
        both = np.zeros((2, len(means)))
        path.at = walk(
            jumps, rewards, guess, path.at, seed, done, length, visited, chances, residuals, both
        )
        if jumps.holds[path.at] == 0:
            raise stuck(self._form, self._graph.states[path.at])
        mean = both[0] + CONTROL * (both[1] - both[0])
        means += share * mean
        end = spent = length
        if len(weights):
            by_reward = self._fixed_weights
            if by_reward is None:
                by_reward = self._form.reward_weights(self._request.weights, mean)
            errors = np.zeros((self._count, len(weights) + 1))
            costs = (residuals - both[1]) @ by_reward.T
            end = realize(jumps, costs, chances, seed, done, length, visited, errors)
            end, spent = self._side_walks.run(
                costs, chances, seed, done, length, visited, end, errors
            )
            weigh(jumps, guess, errors, by_reward, chances, share, weights)
        lessons = min(length, _LESSONS * self._count + length // 8)
        learn(jumps, rewards, visited, length - lessons, end, guess)
        doubled = (path.age + length).bit_length() > path.age.bit_length()
        if doubled and length >= _TREND * self._count:
            self._trends.correct(guess, chances)
        path.age += length
        return spent
