"""Long-run averages for many designs on one stream."""

import math

import numpy as np

from optdeds._simulation.jit import lean_kernel
from optdeds._simulation.markov.nodes import Nodes, follow, restore, save, tick
from optdeds._simulation.markov.tables import NONE, Tables
from optdeds._simulation.streams import exponential, stream_key, uniform
from optdeds._types import Floats, Ints


@lean_kernel
def run_averages(
    tables: Tables,
    nodes: Nodes,
    everyone: Ints,
    seed: int,
    events: int,
    improved: bool,
    totals: Floats,
    moves: Ints,
) -> int:
    """Advance the designs until they have made `events` transitions in all.

    Adds up each one's rewards over time in `totals`, whose last column is the time itself, and
    its transitions in `moves`. Returns a design that cannot leave its state, or NONE.
    """
    choices, clock = stream_key(seed, 0), stream_key(seed, 1)
    transitions, rewards = len(nodes.widths), totals.shape[1] - 1
    at, columns, holds = nodes.at, nodes.columns, nodes.holds
    restore(tables, nodes, nodes.current)
    for design in everyone:
        if not holds[at[design]] < math.inf:
            return design
    step = made = 0
    while made < events:
        e, depth = tick(tables, nodes, everyone, len(everyone), uniform(choices, step))
        unit = 1.0 if improved else exponential(clock, step)
        step += 1
        for design in range(len(at)):
            node = np.uint64(at[design])
            if depth < columns[node, np.uint64(e)]:
                time = unit * holds[node]
                for k in range(rewards):
                    totals[design, k] += time * columns[node, np.uint64(transitions + k)]
                totals[design, np.uint64(rewards)] += time
                target = nodes.targets[node, np.uint64(e)]
                if target == NONE:
                    target = follow(tables, nodes, at[design], e)
                if target != NONE:
                    at[design] = target
                if target == NONE or not holds[np.uint64(target)] < math.inf:
                    save(nodes)
                    return design
                moves[design] += 1
                made += 1
    save(nodes)
    return NONE
