"""Potentials of the states behind a rate that is 0 or nearly so, in a table.

The derivative by that rate needs them in full, however seldom the path goes there. An average over
the visits of a few trips would be biased, so each gets walks that count from their start alone.
"""

import numpy as np

from optdeds.plugin import Array, Floats, Ints, derive_seed
from optdeds.plugin.kernels import lean_kernel, stream_key, uniform
from optdeds.plugin.markov.kernels import ZERO, Graph
from optdeds_markov_potentials._table_kernels import Jumps, most_visited, step

_FAINT = 0.01
"""As a share of the state's total rate."""
_ENOUGH_CYCLES = 100
_LONGEST_ROUND = 1 << 22


class SideWalks:
    def __init__(self, graph: Graph, jumps: Jumps) -> None:
        faint = graph.moving & (graph.rates * jumps.holds[:, None] < _FAINT)
        self._jumps, self._sources, self._targets = jumps, faint.nonzero()[0], graph.targets[faint]

    def run(
        self,
        costs: Floats,
        chances: Floats,
        seed: int,
        done: int,
        length: int,
        path: Array,
        end: int,
        errors: Floats,
    ) -> tuple[int, int]:
        """Correct the `errors` that `realize` has left, and add the walks to `path` after `end`.

        Returns where the path now ends, and the events of the whole block.
        """
        if not len(self._sources):
            return end, end
        cycles, stamps = np.zeros((2, len(chances)), dtype=np.int64)
        _count_cycles(self._jumps, chances, path, length, cycles, stamps)
        known = cycles >= min(_ENOUGH_CYCLES, cycles.max() / 4)
        starts = np.unique(self._targets[(chances[self._sources] > 0) & ~known[self._targets]])
        if not len(starts):
            return end, end
        sums = np.zeros((2, len(starts), costs.shape[1]))
        key = derive_seed(seed, "side walks", done)
        rounds, made = _walk(
            self._jumps, costs, errors, known, starts, key, length // 4, path[end:], sums
        )
        if rounds:
            errors[starts, :-1], errors[starts, -1] = sums[0], rounds
        return min(end + made, len(path) - 1), end + made


@lean_kernel
def _count_cycles(
    jumps: Jumps, chances: Floats, path: Array, length: int, cycles: Ints, stamps: Ints
) -> None:
    """How many of the cycles between visits to the reference state pass through each state."""
    reference, cycle = most_visited(jumps, chances), 1
    for x in path[:length]:
        cycle += x == reference
        cycles[x] += stamps[x] != cycle
        stamps[x] = cycle


@lean_kernel
def _walk(
    jumps: Jumps,
    costs: Floats,
    errors: Floats,
    known: Array,
    starts: Ints,
    seed: int,
    events: int,
    path: Array,
    sums: Floats,
) -> tuple[int, int]:
    """Walk from each start to a known state, round after round, and add the costs to `sums[0]`.

    The round that overruns `events` is dropped, unless it is the first: that is unbiased. Returns
    the rounds counted and the events made.
    """
    key, own, visits = stream_key(seed, 0), sums[1], costs.shape[1]
    rounds = made = ZERO
    while True:
        for place in range(len(starts)):
            x = starts[place]
            for k in range(visits):
                own[place, k] = 0.0
            while not known[x]:
                if made >= (events if rounds else _LONGEST_ROUND):
                    return rounds, made
                if made < len(path):
                    path[made] = x
                for k in range(visits):
                    own[place, k] += costs[x, k] * jumps.holds[x]
                x, made = step(jumps, x, uniform(key, made)), made + 1
            for k in range(visits):
                own[place, k] += errors[x, k] / errors[x, visits]
        rounds += 1
        for place in range(len(starts)):
            for k in range(visits):
                sums[0, place, k] += own[place, k]
