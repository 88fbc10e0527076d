"""The passes over one block of a path, with a table of states."""

from typing import NamedTuple

import numpy as np

from optdeds.plugin import Array, Floats, Ints
from optdeds.plugin.kernels import lean_inline, lean_kernel, stream_key, uniform
from optdeds.plugin.markov.kernels import ZERO, Graph

_GUIDES = 64


class Jumps(NamedTuple):
    """The jump chain. All but `holds` and `guides` are (states, transitions)."""

    targets: Ints
    rates: Floats
    bounds: Floats
    """Running totals of the transitions' chances."""
    guides: Array
    """(states, _GUIDES): the first transition that each slice of (0, 1) can pick."""
    holds: Floats
    """The mean holding time, 1 / Λ(x); 0 where nothing leads on."""


def prepare(graph: Graph) -> Jumps:
    count = len(graph.states)
    jumps = Jumps(
        graph.targets,
        graph.rates,
        np.empty_like(graph.rates),
        np.empty((count, _GUIDES), dtype=np.int32),
        np.empty(count),
    )
    _tabulate(jumps)
    return jumps


@lean_kernel
def _tabulate(jumps: Jumps) -> None:
    count, transitions = jumps.rates.shape
    for x in range(count):
        total = 0.0
        for e in range(transitions):
            total += jumps.rates[x, e]
            jumps.bounds[x, e] = total
        jumps.holds[x] = 1 / total if total > 0 else 0.0
        for e in range(transitions):
            jumps.bounds[x, e] = jumps.bounds[x, e] / total if total > 0 else 1.0
        e = 0
        for guide in range(_GUIDES):
            while jumps.bounds[x, e] * _GUIDES <= guide:
                e += 1
            jumps.guides[x, guide] = e


@lean_inline
def step(jumps: Jumps, x: int, u: float) -> int:
    """The next state, by inversion: nearby designs then make the same moves."""
    e = np.uint64(jumps.guides[np.uint64(x), np.uint64(u * _GUIDES)])
    while jumps.bounds[np.uint64(x), e] < u:
        e += np.uint64(1)
    return jumps.targets[np.uint64(x), e] if jumps.holds[np.uint64(x)] > 0 else x


@lean_inline
def _residual(jumps: Jumps, rewards: Floats, guess: Floats, x: int, k: int) -> float:
    """f(x) + A h(x), for reward `k`."""
    residual = rewards[x, k]
    for e in range(jumps.rates.shape[1]):
        residual += jumps.rates[x, e] * (guess[np.uint64(jumps.targets[x, e]), k] - guess[x, k])
    return residual


@lean_kernel
def walk(
    jumps: Jumps,
    rewards: Floats,
    guess: Floats,
    x: int,
    seed: int,
    done: int,
    length: int,
    path: Array,
    chances: Floats,
    residuals: Floats,
    means: Floats,
) -> int:
    """Simulate a block, and return its last state.

    Fills in the share of time in each state, π, every state's residuals, and the means of the
    rewards and of the residuals. Each visit counts for its mean holding time.
    """
    key = stream_key(seed, 0)
    for t in range(length):
        path[t] = x
        chances[np.uint64(x)] += 1
        x = step(jumps, x, uniform(key, done + t))
    path[length] = x
    time = 0.0
    for y in range(len(chances)):
        time += chances[y] * jumps.holds[y]
    for y in range(len(chances)):
        chances[y] *= jumps.holds[y] / time
        for k in range(rewards.shape[1]):
            residuals[y, k] = _residual(jumps, rewards, guess, y, k)
            means[0, k] += chances[y] * rewards[y, k]
            means[1, k] += chances[y] * residuals[y, k]
    return x


@lean_kernel
def _realize(
    jumps: Jumps, costs: Floats, path: Array, first: int, last: int, reference: int, errors: Floats
) -> None:
    """Credit each visit with the cost from there until the reference state is next reached.

    `errors` holds the totals, and in its last column the visits. Beyond `last`, the cost is
    taken from the visits so far.
    """
    visits = costs.shape[1]
    for k in range(visits):
        ahead = errors[path[last], k] / max(errors[path[last], visits], 1.0)
        for t in range(last - 1, first - 1, -1):
            x = np.uint64(path[t])
            ahead = 0.0 if path[t] == reference else ahead + costs[x, k] * jumps.holds[x]
            errors[x, k] += ahead
    for t in range(first, last):
        errors[np.uint64(path[t]), visits] += 1


@lean_inline
def most_visited(jumps: Jumps, chances: Floats) -> int:
    reference, most = ZERO, 0.0
    for x in range(len(chances)):
        if chances[x] > most * jumps.holds[x]:
            reference, most = x, chances[x] / jumps.holds[x]
    return reference


@lean_kernel
def realize(
    jumps: Jumps,
    costs: Floats,
    chances: Floats,
    seed: int,
    done: int,
    length: int,
    path: Array,
    errors: Floats,
) -> int:
    """Estimate the potentials of `costs` as realization factors, d(x, reference).

    A state next to the path that was not visited gets a walk of its own until it meets a state
    that was. Returns where those end in `path`.
    """
    count, visits = costs.shape
    reference, cut = most_visited(jumps, chances), length
    while cut > 0 and path[cut] != reference:
        cut -= 1
    # Whole cycles come first, so that they can complete the unfinished one.
    _realize(jumps, costs, path, ZERO, cut, reference, errors)
    _realize(jumps, costs, path, cut, length, reference, errors)
    key, end = stream_key(seed, done + 1), length
    for x in range(count):
        for y in jumps.targets[x]:
            if chances[x] > 0 and errors[y, visits] == 0 and end + 2 < len(path):
                first = end = end + 1
                while errors[y, visits] == 0 and end + 1 < len(path):
                    path[end] = y
                    y = step(jumps, y, uniform(key, end))
                    end += 1
                path[end] = y
                _realize(jumps, costs, path, first, end, reference, errors)
    return end


@lean_kernel
def weigh(
    jumps: Jumps,
    guess: Floats,
    errors: Floats,
    by_reward: Floats,
    chances: Floats,
    share: float,
    weights: Floats,
) -> None:
    """∂J = π (∂A) g + π ∂f: add what multiplies each ∂rate and each ∂reward to `weights`."""
    sums, transitions = len(by_reward), jumps.targets.shape[1]
    for x in range(len(chances)):
        if chances[x] == 0:
            continue
        for row in range(sums):
            for k in range(by_reward.shape[1]):
                weights[row, x, transitions + k] += share * chances[x] * by_reward[row, k]
            for e in range(transitions):
                y, gain = jumps.targets[x, e], 0.0
                if errors[y, sums] > 0:
                    gain = errors[y, row] / errors[y, sums] - errors[x, row] / errors[x, sums]
                for k in range(by_reward.shape[1]):
                    gain += by_reward[row, k] * (guess[y, k] - guess[x, k])
                weights[row, x, e] += share * chances[x] * gain


@lean_kernel
def learn(jumps: Jumps, rewards: Floats, path: Array, first: int, last: int, guess: Floats) -> None:
    """Improve the guess by temporal differences, backward along part of a path.

    The last row of the guess follows the rewards' means. Each visit moves it in proportion to its
    holding time: else a fast state would magnify every change in a slow one, without end.
    """
    count, time, squares = len(rewards), 0.0, 0.0
    for x in path[first:last]:
        time += jumps.holds[x]
        squares += jumps.holds[x] ** 2
    pace = time / (squares * (count + 4))
    for t in range(last - 1, first - 1, -1):
        x = path[t]
        for k in range(rewards.shape[1]):
            surprise = _residual(jumps, rewards, guess, x, k) - guess[count, k]
            guess[x, k] += surprise * jumps.holds[x]
            guess[count, k] += surprise * min(jumps.holds[x] * pace, 0.5)
