"""The states that each design has met, with their rates, and one step of the standard clock.

Formulas are interpreted once for each state, so a step among known states is a few look-ups. When
the room runs out, all is forgotten and met anew. No result depends on what is remembered.
"""

import math
from typing import NamedTuple

import numpy as np

from optdeds._simulation.jit import lean_inline, lean_kernel
from optdeds._simulation.markov.form import Form
from optdeds._simulation.markov.index import empty_slots, number_of
from optdeds._simulation.markov.moves import fire
from optdeds._simulation.markov.tables import NONE, Tables
from optdeds._simulation.markov.terms import evaluate_state
from optdeds._types import Floats, Ints

_NODES_PER_DESIGN = 1 << 14
_NUMBERS = 1 << 23


class Nodes(NamedTuple):
    """A node is a state of one design."""

    designs: Floats
    """(designs, parameters)."""
    at: Ints
    """(designs,): the node that each design is at."""
    current: Ints
    """(designs, variables + 1): the same as states, when a kernel starts and when it ends."""
    used: Ints
    """(1,): the nodes in use."""
    slots: Ints
    states: Ints
    """(nodes, variables + 1): the last column is the design."""
    columns: Floats
    """(nodes, transitions + rewards)."""
    holds: Floats
    """The mean holding time, 1 / Λ(x): inf if nothing leads on, NaN if a formula is not valid."""
    targets: Ints
    """(nodes, transitions): NONE until the transition is first made."""
    widths: Floats
    """(transitions,): scratch space, as are the rest."""
    scratch: Ints
    registers: Floats


def new_nodes(form: Form, designs: Floats) -> Nodes:
    """`designs` are extended parameters."""
    count, transitions, size = len(designs), len(form.transitions), form.size + 1
    room = min(_NODES_PER_DESIGN * count, _NUMBERS // (size + form.columns + transitions))
    room = max(room, 4 * count)
    current = np.zeros((count, size), dtype=np.int64)
    current[:, -1] = np.arange(count)
    return Nodes(
        designs=designs,
        at=np.zeros(count, dtype=np.int64),
        current=current,
        used=np.zeros(1, dtype=np.int64),
        slots=empty_slots(room),
        states=np.empty((room, size), dtype=np.int64),
        columns=np.empty((room, form.columns)),
        holds=np.empty(room),
        targets=np.empty((room, transitions), dtype=np.int64),
        widths=np.zeros(transitions),
        scratch=np.empty((2, size), dtype=np.int64),
        registers=form.registers(),
    )


@lean_kernel
def node_of(tables: Tables, nodes: Nodes, state: Ints) -> int:
    """The node for a state, whose last entry is its design. There must be room for it."""
    node = number_of(state, nodes.slots, nodes.states, nodes.used[0])
    if node == nodes.used[0]:
        nodes.used[0] += 1
        parameters, columns = nodes.designs[state[-1]], nodes.columns[node]
        valid = evaluate_state(tables, state, parameters, nodes.registers, columns)
        total = 0.0
        for e in range(len(nodes.widths)):
            total += columns[e]
            nodes.targets[node, e] = NONE
        nodes.holds[node] = 1 / total if valid and total < math.inf else math.nan
    return node


@lean_kernel
def follow(tables: Tables, nodes: Nodes, node: int, e: int) -> int:
    """Make a transition for the first time. Returns its target, or NONE if that is not valid."""
    state, after, changed = nodes.states[node], nodes.scratch[0], nodes.scratch[1]
    for variable in range(len(state)):
        after[variable] = state[variable]
    if fire(tables, e, state, nodes.designs[state[-1]], nodes.registers, after, changed) == NONE:
        return NONE
    nodes.targets[node, e] = node_of(tables, nodes, after)
    return nodes.targets[node, e]


@lean_kernel
def save(nodes: Nodes) -> None:
    """Write out each design's state."""
    for design in range(len(nodes.at)):
        for variable in range(nodes.states.shape[1]):
            nodes.current[design, variable] = nodes.states[nodes.at[design], variable]


@lean_kernel
def restore(tables: Tables, nodes: Nodes, states: Ints) -> None:
    """Put each design in its state, with room left for a step."""
    if nodes.used[0] + 2 * len(states) > len(nodes.states):
        nodes.used[0] = 0
        for slot in range(len(nodes.slots)):
            nodes.slots[slot] = 0
    for design in range(len(states)):
        nodes.at[design] = node_of(tables, nodes, states[design])


@lean_inline
def tick(tables: Tables, nodes: Nodes, active: Ints, count: int, u: float) -> tuple[int, float]:
    """One event for the first `count` of the `active` designs.

    Each transition gets a slot as wide as its highest rate among them. Returns the slot that `u`
    falls in, and how far in: the designs whose rates exceed that make the transition. Each design
    alone thus picks by rate / Λ(x), and designs in unlike states still stay in step.
    """
    if nodes.used[0] + count > len(nodes.states):
        save(nodes)
        restore(tables, nodes, nodes.current)
    widths, columns, total = nodes.widths, nodes.columns, 0.0
    for e in range(len(widths)):
        widths[e] = columns[np.uint64(nodes.at[np.uint64(active[0])]), e]
    for place in range(1, count):
        node = np.uint64(nodes.at[np.uint64(active[place])])
        for e in range(len(widths)):
            widths[e] = columns[node, e] if columns[node, e] > widths[e] else widths[e]
    for e in range(len(widths)):
        total += widths[e]
        widths[e] = total
    depth, slot = u * total, 0
    for e in range(len(widths) - 1):
        slot += widths[e] <= depth
    return slot, depth - widths[np.uint64(max(slot - 1, 0))] * (slot > 0)
