"""Exact answers from queueing theory. Nothing here comes from optdeds."""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


def visit_ratios(routing: ArrayLike) -> Floats:
    """Of a closed network, adding up to 1."""
    matrix = np.asarray(routing).T - np.eye(len(np.asarray(routing)))
    matrix[-1] = 1
    return np.linalg.solve(matrix, np.eye(len(matrix))[-1])


def product_form(visits: Floats, rates: Floats) -> tuple[float, Floats]:
    """A closed network whose station i serves at `rates[i, n - 1]` when it holds n.

    Returns the throughput for a visit ratio of 1, and each station's distribution of n.
    """
    demands = visits[:, None] / rates
    unit = demands[:, -1].max()
    weights = np.cumprod(np.hstack([np.ones((len(visits), 1)), demands / unit]), axis=1)
    size = weights.shape[1]

    def running(rows: Floats) -> list[Floats]:
        return list(
            itertools.accumulate(
                rows, lambda a, b: np.convolve(a, b)[:size], initial=np.eye(size)[0]
            )
        )

    before, after = running(weights), running(weights[::-1])[::-1]
    others = np.array([np.convolve(a, b)[:size] for a, b in zip(before, after[1:], strict=False)])
    return before[-1][-2] / before[-1][-1] / unit, weights * others[:, ::-1] / before[-1][-1]


def birth_death(births: Floats, deaths: Floats) -> Floats:
    """The steady state over 0..n, from the rates up from 0..n-1 and down from 1..n."""
    weights = np.cumprod(np.append(1.0, births / deaths))
    return weights / weights.sum()


def erlang_sojourn(arrivals: float, mean: float, servers: int) -> float:
    """The time in an M/M/c station."""
    offered = arrivals * mean
    if offered >= servers:
        return math.inf
    blocking = 1.0
    for count in range(1, servers + 1):
        blocking = offered * blocking / (count + offered * blocking)
    waiting = blocking / (1 - offered / servers * (1 - blocking))
    return mean + waiting * mean / (servers - offered)


def pollaczek_khinchine(arrivals: Floats, means: Floats, cvs: Floats) -> Floats:
    """The time in each of several M/G/1 stations."""
    loads = arrivals * means
    with np.errstate(divide="ignore"):
        return means * (1 + loads * (1 + cvs**2) / (2 * np.maximum(1 - loads, 0)))


def expected_longest(means: Floats) -> float:
    """Of independent exponential times, by inclusion and exclusion."""
    subsets = (s for k in range(1, len(means) + 1) for s in itertools.combinations(1 / means, k))
    return sum((-1) ** (len(rates) + 1) / sum(rates) for rates in subsets)


def unbuffered_throughput(means: Floats) -> float:
    """Three exponential machines in series, never starved, with blocking and no buffers."""
    # Each machine is working (w), blocked (b) or idle (i).
    moves = {
        "wii": {0: "wwi"},
        "wwi": {0: "bwi", 1: "wiw"},
        "bwi": {1: "www"},
        "wiw": {0: "www", 2: "wii"},
        "www": {0: "bww", 1: "wbw", 2: "wwi"},
        "bww": {1: "bbw", 2: "bwi"},
        "wbw": {0: "bbw", 2: "wiw"},
        "bbw": {2: "www"},
    }
    states, generator = list(moves), np.zeros((len(moves), len(moves)))
    for row, state in enumerate(states):
        for machine, target in moves[state].items():
            generator[row, states.index(target)] += 1 / means[machine]
            generator[row, row] -= 1 / means[machine]
    chances = visit_ratios(np.eye(len(states)) + generator)
    return sum(p for p, state in zip(chances, states, strict=True) if state[2] == "w") / means[2]


def network_makespan(means: Floats, predecessors: list[list[int]]) -> float:
    """The expected length of a small project of exponential tasks, by the sets already done."""
    remaining = {frozenset(range(len(means))): 0.0}

    def time_from(done: frozenset[int]) -> float:
        if done not in remaining:
            ready = [
                t
                for t, before in enumerate(predecessors)
                if t not in done and done.issuperset(before)
            ]
            rates = 1 / means[ready]
            remaining[done] = (1 + rates @ [time_from(done | {t}) for t in ready]) / rates.sum()
        return remaining[done]

    return time_from(frozenset())
