"""Hitting metrics, from the Laplace transform of the time until the condition is met."""

import math

import numpy as np
from scipy import sparse

from optdeds.plugin import Array, Floats, Stopped
from optdeds.plugin.markov import Form
from optdeds.plugin.markov.kernels import Graph, never_reached, pull, stuck
from optdeds_exact._linear import Solver, is_flat, links, outflows, reachable
from optdeds_exact._solution import Solution

_DAMPING = 25.0
"""Euler's inversion errs by about exp(-damping), and amplifies rounding by its inverse root."""
_AVERAGED = np.array([math.comb(14, j) / 2**14 for j in range(15)])
_MOST_TERMS = 2_000


def solve_hitting(form: Form, graph: Graph, parameters: Floats, weights: Floats) -> Solution:
    """`parameters` are extended."""
    values, gradients = np.empty(len(form.hitting)), np.zeros((len(form.hitting), len(parameters)))
    error = 0.0
    for metric, (condition, within) in enumerate(form.hitting):
        passage = _Passage(graph, condition)
        if passage.met[0]:
            values[metric] = within >= 0
            continue
        if within < 0:
            values[metric], slopes, lost = passage.mean_time(form, condition)
        else:
            (values[metric], density, lost), slopes = passage.chance_by(parameters[within])
            gradients[metric, within] = density
        error = max(error, lost)
        if weights[:, metric].any():
            columns = np.hstack([slopes, np.zeros_like(graph.rewards)])
            gradients[metric] += pull(form, graph.states, parameters, columns[None])[0]
    return Solution(values, weights @ gradients, error)


class _Passage:
    """The chain, stopped when it meets a condition or leaves the states explored."""

    def __init__(self, graph: Graph, condition: int) -> None:
        self._graph, self.met = graph, graph.rewards[:, condition] != 0
        rates = graph.rates * ~self.met[:, None]
        self._links, self._outflows = links(rates, graph.targets), outflows(rates, graph.targets)
        self._leaks = (rates * (graph.targets < 0)).sum(axis=1)
        self._flat = is_flat(graph.states)
        self._first = np.arange(len(rates)) == 0

    def mean_time(self, form: Form, condition: int) -> tuple[float, Floats, float]:
        """The mean, its derivative by each transition's rate, and the chance of leaving."""
        doomed = ~reachable(self._links.T, self.met | (self._leaks > 0))
        for state in np.flatnonzero(doomed & reachable(self._links, self._first))[::-1][:1]:
            if self._outflows[state] == 0:
                raise stuck(form, self._graph.states[state])
            where = form.describe(self._graph.states[state])
            raise never_reached(form, condition, f"cannot be met once {where}")
        ended = self.met | doomed
        solver = self._solver(self._outflows + ended)
        times = solver.solve(~ended)
        stays = solver.solve(self._first, transposed=True)
        return times[0], self._slopes(stays, times), stays @ self._leaks

    def chance_by(self, time: float) -> tuple[Floats, Floats]:
        """The chance, its density and the relative chance of leaving; and the chance's slopes.

        The transforms are inverted by Euler summation, to as many terms as it takes.
        """
        partial, slopes = [np.zeros(3)], np.zeros(self._graph.rates.shape)
        recent: list[tuple[Array, Array]] = []
        previous = np.inf
        for k in range(_MOST_TERMS):
            s = complex(_DAMPING / 2, k * math.pi) / time
            solver = self._solver(np.where(self.met, 1, self._outflows + s))
            arrivals = solver.solve(self.met)
            factor = math.exp(_DAMPING / 2) / time * (-1 if k % 2 else 1 if k else 0.5)
            stays = factor / s * solver.solve(self._first, transposed=True)
            term = [factor * arrivals[0] / s, factor * arrivals[0], stays @ self._leaks]
            partial.append(partial[-1] + np.real(term))
            recent.append((stays, arrivals))
            if len(recent) == len(_AVERAGED):
                slopes += self._slopes(*recent.pop(0)).real
                found = _AVERAGED @ partial[-len(_AVERAGED) :]
                if k >= 25 and abs(found[0] - previous) <= 1e-11 * abs(found[0]):
                    break
                previous = found[0]
        else:
            raise Stopped("budget", "A chance did not converge. Choose another estimator.")
        # The later terms are in only some of the partial sums that are averaged.
        for share, pair in zip(1 - _AVERAGED.cumsum(), recent, strict=False):
            slopes += share * self._slopes(*pair).real
        chance = min(max(found[0], 0), 1)
        return np.array([chance, found[1], abs(found[2]) / max(chance, 1e-6)]), slopes

    def _solver(self, diagonal: Array) -> Solver:
        return Solver(sparse.diags_array(diagonal) - self._links, direct=self._flat)

    def _slopes(self, stays: Array, prospects: Array) -> Array:
        """The time spent in a state, times the change in prospects by each of its transitions."""
        after = np.append(prospects, 0)[self._graph.targets]
        return (stays * ~self.met)[:, None] * (after - prospects[:, None])
