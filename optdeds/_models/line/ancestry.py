"""The derivatives of a line's totals, by one backward sweep over each block.

Each end is its own draw plus the end of one earlier event, so events form a tree, and each time is
locally the sum of the draws on its way to the root: the local function expression of Liu and Tu.
Between blocks the tree is pruned to the ancestors of the times that the path remembers, and each
unbranched run of them is merged into one node. So nothing is cut off, and memory stays bounded.
"""

from typing import NamedTuple

import numpy as np

from optdeds._models.line.heaps import at
from optdeds._models.line.layout import ENDLESS, NO_LAW, UNUSED, Job, Path
from optdeds._models.line.recursion import advance, begin, new_block
from optdeds._models.line.rounds import CAUSE, DRAW, ORIGIN, PARENT, STAGE, Block
from optdeds._simulation.jit import kernel, lean_helper
from optdeds._simulation.streams import stream_key
from optdeds._simulation.tapes import Laws, bend, bends, pull_bends, shift_and_scale
from optdeds._types import Array, Floats, Ints

_SHIFT, _SCALE, _BENT = range(3)


class Ancestry(NamedTuple):
    """The pruned tree. Its nodes are the first events of a block; node 0 is its root."""

    parents: Ints
    first_term: Ints
    """(nodes + 1,): where each node's terms begin."""
    parameters: Ints
    slopes: Floats
    """With `parameters`, the terms of the gradient of the time from a node's parent to it."""


def compact(tree: Ancestry) -> Ancestry:
    """A writable copy that holds on to no larger array."""
    return Ancestry._make(array.copy() for array in tree)


def root_only() -> Ancestry:
    nothing = np.zeros(0, dtype=np.int64)
    return Ancestry(np.zeros(1, dtype=np.int64), np.zeros(2, dtype=np.int64), nothing, np.zeros(0))


@kernel
def _targets(stages: Array, laws: Laws, moving: Ints) -> Ints:
    """(stages, 3): the parameters for shift and scale, and whether the draws bend.

    A parameter that stays fixed is replaced by the one past the last, whose slope is ignored.
    """
    targets = np.zeros((len(stages), 3), dtype=np.int64)
    for i in range(len(stages)):
        targets[i, _SHIFT] = targets[i, _SCALE] = len(moving)
        if stages[i].law != NO_LAW:
            shift, scale = shift_and_scale(laws, stages[i].law)
            targets[i, _SHIFT] = shift if moving[shift] else len(moving)
            targets[i, _SCALE] = scale if moving[scale] else len(moving)
            targets[i, _BENT] = bends(laws, stages[i].law, moving)
    return targets


@kernel
def _sweep(
    stages: Array,
    block: Block,
    count: int,
    tree: Ancestry,
    targets: Ints,
    coefficients: Floats,
    gradient: Floats,
) -> Floats:
    """Add the block's part of the gradient of `coefficients @ totals`, but for that of bends.

    Returns the derivative by each event's duration.
    """
    old, fixed = len(tree.parents), len(gradient) - 1
    # Arrivals that are never blocked stand first in the block, and depend on nothing else.
    arrivals_matter = stages[1].capacity != ENDLESS or (
        min(targets[0, _SHIFT], targets[0, _SCALE]) < fixed or targets[0, _BENT] != 0
    )
    adjoint, by_departure = np.zeros(old + count), np.zeros(len(stages))
    for i in range(len(stages)):
        for side in range(2):
            adjoint[block.edges[side, i, 0]] += coefficients[i] * block.edges[side, i, 1]
        if i > 0:  # A departure ends a stay at one station, and begins one at the next.
            by_departure[i] += coefficients[i]
            by_departure[i - 1] -= coefficients[i]
    events, tapes, event, carried = block.events, block.tapes, count - 1, 0.0
    while event >= 0 and (arrivals_matter or events[at(event), STAGE] > 0):
        stage = at(events[at(event), STAGE])
        departure, by_shift, by_scale = by_departure[stage], 0.0, 0.0
        while event >= 0 and at(events[at(event), STAGE]) == stage:
            parent = events[at(event), PARENT]
            if departure != 0:
                adjoint[at(events[at(event), CAUSE])] += departure
            adjoint[at(old + event)] = weight = adjoint[at(old + event)] + carried
            # Within a busy period the weight is carried along, which is faster than storing it.
            adjacent = (parent == old + event - 1) & (event > 0)
            carried = weight * adjacent
            adjoint[at(parent + adjacent)] += weight - carried
            by_shift += weight
            by_scale += weight * tapes[stage, at(events[at(event), DRAW])]
            event -= 1
        gradient[at(targets[stage, _SHIFT])] += by_shift
        gradient[at(targets[stage, _SCALE])] += by_scale
    for node in range(old - 1, 0, -1):
        adjoint[tree.parents[node]] += adjoint[node]
        for term in range(tree.first_term[node], tree.first_term[node + 1]):
            gradient[tree.parameters[term]] += adjoint[node] * tree.slopes[term]
    return adjoint[old:]


@kernel
def _add_bends(
    stages: Array,
    laws: Laws,
    seed: int,
    block: Block,
    targets: Ints,
    weights: Floats,
    gradient: Floats,
) -> None:
    by_draw, used = np.zeros(block.tapes.shape), 0
    for event in range(len(weights)):
        stage, draw = block.events[event, STAGE], block.events[event, DRAW]
        by_draw[at(stage), at(draw)] += weights[event]
        used = max(used, int(draw) + 1)
    for i in range(len(stages)):
        if targets[i, _BENT]:
            law, first, tape = stages[i].law, block.first_draws[i], block.tapes[i]
            pull_bends(laws, law, stream_key(seed, law), first, by_draw[i, :used], tape, gradient)


@kernel
def _find_forks(marks: Ints, events: Array, count: int, parents: Ints) -> tuple[Ints, Array, int]:
    """The remembered events and the forks among their ancestors, from their common one onwards.

    Also returns a number for each event that is 2 just for those, and how many lie between them.
    """
    old, event = len(parents), len(parents) + count - 1
    eights = np.zeros(event // 8 + 1, dtype=np.int64)
    branches, forks = eights.view(np.uint8), np.empty(2 * len(marks), dtype=np.int64)
    lines, visited, first = 0, 0, len(forks)
    for mark in marks:
        if mark != UNUSED:
            lines += branches[mark >> 1] == 0
            branches[mark >> 1] = 2
    while True:
        while eights[at(event >> 3)] == 0:
            event = (event & ~7) - 1
        if branches[at(event)] == 2:
            first -= 1
            forks[first] = event
        if branches[at(event)]:
            if lines == 1:
                return forks[first:], branches, visited
            parent = at(events[at(event - old), PARENT] if event >= old else parents[event])
            lines -= branches[parent] > 0
            branches[parent] = min(branches[parent] + 1, 2)
            visited += 1
        event -= 1


@lean_helper
def _add_term(tree: Ancestry, node: int, term_of: Ints, parameter: int, slope: float) -> None:
    """Add to the newest node. `term_of` holds the latest term of each parameter."""
    if parameter == len(term_of):
        return
    if term_of[parameter] < tree.first_term[node]:
        term_of[parameter] = term = tree.first_term[node + 1]
        tree.parameters[term], tree.slopes[term] = parameter, 0.0
        tree.first_term[node + 1] += 1
    tree.slopes[term_of[parameter]] += slope


@kernel
def _prune(
    stages: Array,
    laws: Laws,
    seed: int,
    marks: Ints,
    block: Block,
    count: int,
    tree: Ancestry,
    targets: Ints,
    term_of: Ints,
) -> Ancestry:
    """The tree for the next block, to whose nodes `marks` then refer.

    Totals are differences of times, so what lies before the common ancestor cancels in all of them.
    """
    old, events = len(tree.parents), block.events
    forks, branches, visited = _find_forks(marks, events, count, tree.parents)
    most_terms = 3 * visited + len(tree.slopes)
    new = Ancestry(
        np.zeros(len(forks), dtype=np.int64),
        np.zeros(len(forks) + 1, dtype=np.int64),
        np.empty(most_terms, dtype=np.int64),
        np.empty(most_terms),
    )
    node_of = np.empty(old + count, dtype=np.int32)
    node_of[forks[0]] = ORIGIN
    for parameter in range(len(term_of)):
        term_of[parameter] = -1
    for node in range(1, len(forks)):
        event = forks[node]
        node_of[event], new.first_term[node + 1] = node, new.first_term[node]
        while event == forks[node] or branches[at(event)] < 2:
            if event < old:
                for term in range(tree.first_term[event], tree.first_term[event + 1]):
                    _add_term(new, node, term_of, tree.parameters[term], tree.slopes[term])
                event = tree.parents[event]
                continue
            stage, draw = events[event - old, STAGE], events[event - old, DRAW]
            _add_term(new, node, term_of, targets[stage, _SHIFT], 1.0)
            _add_term(new, node, term_of, targets[stage, _SCALE], block.tapes[stage, draw])
            if targets[stage, _BENT]:
                law, k = stages[stage].law, block.first_draws[stage] + draw
                key, x = stream_key(seed, law), block.tapes[stage, draw]
                parameter, slope = bend(laws, law, key, k, x)
                _add_term(new, node, term_of, parameter, slope)
            event = events[event - old, PARENT]
        new.parents[node] = node_of[event]
    for place in range(len(marks)):
        if marks[place] != UNUSED:
            marks[place] = 2 * node_of[marks[place] >> 1] + (marks[place] & 1)
    terms = new.first_term[-1]
    return Ancestry(new.parents, new.first_term, new.parameters[:terms], new.slopes[:terms])


@kernel
def differentiate_line(
    stages: Array,
    laws: Laws,
    job: Job,
    path: Path,
    tree: Ancestry,
    coefficients: Floats,
    moving: Ints,
) -> tuple[Path, Ancestry, Floats, Floats]:
    """As `simulate_line`, with the gradient of each row of `coefficients @ totals`."""
    block, totals = new_block(job, path), np.zeros(len(stages))
    gradient = np.zeros((len(coefficients), len(moving) + 1))
    targets, term_of = _targets(stages, laws, moving), np.empty(len(moving), dtype=np.int64)
    empty, bent = tree, False
    for i in range(len(stages)):
        bent |= targets[i, _BENT] != 0
    for replication in range(job.replications):
        goal, offset = begin(stages, job, path, replication)
        tree = empty
        while path.queues[-1].departed < goal:
            old = len(tree.parents)
            path, count = advance(stages, laws, job, path, block, goal, offset, old, totals)
            for row in range(len(coefficients)):
                own = gradient[row]
                weights = _sweep(stages, block, count, tree, targets, coefficients[row], own)
                if bent:
                    _add_bends(stages, laws, job.seed, block, targets, weights, own)
            if not job.batch or path.queues[-1].departed < goal:
                marks = path.marks
                tree = _prune(stages, laws, job.seed, marks, block, count, tree, targets, term_of)
    return path, tree, totals, gradient
