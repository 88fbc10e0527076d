"""A path through any number of states, with the score of its likelihood.

A step touches only the clocks that it changes. The score of a step from x by transition e is
∂log q(x, e) - ∂Λ(x) / Λ(x); each clock's part of the second term is settled when its rate changes.
"""

import math
from typing import NamedTuple

import numpy as np

from optdeds._simulation.jit import lean_inline, lean_kernel
from optdeds._simulation.markov.checks import explain
from optdeds._simulation.markov.form import Form
from optdeds._simulation.markov.moves import copy_changes, fire
from optdeds._simulation.markov.tables import NONE, Tables
from optdeds._simulation.markov.terms import (
    ROUNDING,
    count_of,
    evaluate_states,
    pull_value,
    value_of,
)
from optdeds._simulation.streams import stream_key, uniform
from optdeds._types import Array, Bools, Floats, Ints

_CLOCK = np.dtype(
    [(name, np.float64) for name in ("count", "value", "since", "owed", "scored")], align=True
)
"""The rate is `count` times `value`. `owed` is the score by `value` that is not yet passed on."""


class Walker(NamedTuple):
    """One path, and its scratch space."""

    parameters: Floats
    state: Ints
    after: Ints
    changed: Ints
    registers: Floats
    clocks: Array
    tree: Floats
    """Sums of rates: node `i` holds those of `2 i` and `2 i + 1`; the leaves are the clocks."""
    squares: Floats
    """The sum of each variable's squared jumps."""
    moving: Ints
    """The parameters whose scores are wanted."""
    recent: Floats
    """(parameters,): the score of the window that is open."""
    earlier: Floats
    """(moving,): that of the window before."""
    ages: Ints
    """The events in the open window, in the window before, and in all the traces noted."""
    home: Ints
    """The state at which the trace starts afresh; empty for none."""


def new_walker(
    form: Form, parameters: Floats, state: Ints, moving: Ints, home: Ints, scored: Bools | bool
) -> Walker:
    """`scored` tells which clocks count in the score."""
    clocks = np.zeros(len(form.clocks), dtype=_CLOCK)
    clocks["scored"] = scored
    return Walker(
        parameters=parameters,
        state=state.astype(np.int64),
        after=state.astype(np.int64),
        changed=np.empty(form.size, dtype=np.int64),
        registers=form.registers(),
        clocks=clocks,
        tree=np.zeros(2 << (len(form.clocks) - 1).bit_length()),
        squares=np.zeros(form.size),
        moving=moving,
        recent=np.zeros(len(parameters)),
        earlier=np.zeros(len(moving)),
        ages=np.zeros(3, dtype=np.int64),
        home=home,
    )


def take_notes(
    form: Form, walker: Walker, seed: int, steps: int, gap: int, window: int, most: int
) -> tuple[Ints, Floats, int]:
    """The states and traces that `walk` notes, up to `most` of them, and the steps made."""
    rows = min(most, 2 * steps // gap + 2) + 1
    states = np.empty((rows, form.size), dtype=np.int64)
    traces = np.empty((rows, len(walker.moving)))
    walker.ages[2] = 0
    noted, steps = walk(form.tables, walker, seed, steps, gap, window, states, traces)
    if noted == NONE:
        explain(form, walker.state, walker.parameters)
    return states[:noted], traces[:noted], steps


def rates_and_rewards(form: Form, states: Ints, parameters: Floats) -> tuple[Floats, Floats]:
    """Those of each state. `parameters` are extended."""
    columns = np.empty((len(states), form.columns))
    fault = evaluate_states(form.tables, states, parameters, form.registers(), columns)
    if fault != NONE:
        explain(form, states[fault], parameters)
    count = len(form.transitions)
    return np.ascontiguousarray(columns[:, :count]), columns[:, count:]


@lean_inline
def _pass_on(tables: Tables, walker: Walker, k: int) -> None:
    clock, term = walker.clocks[k], tables.terms[tables.clocks[k]]
    if clock["owed"] != 0 and clock["scored"]:
        start, stop = term["rate_start"], term["rate_stop"]
        pull_value(tables.code, start, stop, clock["owed"], walker.registers, walker.recent)
        clock["owed"] = 0.0


@lean_inline
def _refresh(tables: Tables, walker: Walker, k: int, time: float, fresh: bool) -> None:
    """Settle a clock's score, and give it the rate of the present state; NaN if not valid."""
    clock, term = walker.clocks[k], tables.terms[tables.clocks[k]]
    state, parameters, tree = walker.state, walker.parameters, walker.tree
    clock["owed"] -= clock["count"] * (time - clock["since"])
    clock["since"] = time
    clock["count"] = count_of(tables.stations, term, state, parameters)
    if fresh or term["varies"]:
        _pass_on(tables, walker, k)
        start, stop = term["rate_start"], term["rate_stop"]
        value = value_of(tables.code, start, stop, state, parameters, walker.registers)
        value = max(value, 0.0) if value >= -ROUNDING else math.nan
        clock["value"] = value if clock["count"] != 0 or not term["varies"] else 0.0
    node, total = np.uint64(len(tree) // 2 + k), clock["count"] * clock["value"]
    while node:
        tree[node] = total
        total += tree[node ^ np.uint64(1)]
        node >>= np.uint64(1)


@lean_inline
def _pick_clock(tree: Floats, u: float) -> int:
    node, left = np.uint64(1), u * tree[1]
    while node < np.uint64(len(tree) // 2):
        node += node
        # Rounding must not lead into a branch whose rates are all 0.
        right = (left >= tree[node]) & (tree[node + np.uint64(1)] > 0)
        left -= tree[node] * right
        node += np.uint64(right)
    return int(np.int64(node)) - len(tree) // 2


@lean_inline
def _pick_transition(tables: Tables, walker: Walker, k: int, u: float) -> int:
    """One of a clock's transitions, whose chance is added to the score; NONE if not valid."""
    first, last = tables.clocks[k], tables.clocks[k + 1]
    code, state, picked, chance = tables.code, walker.state, NONE, 0.0
    for e in range(first, last):
        start, stop = tables.terms[e]["chance_start"], tables.terms[e]["chance_stop"]
        value = value_of(code, start, stop, state, walker.parameters, walker.registers)
        if not value >= -ROUNDING:
            return NONE
        taken = (u > 0) & (value > 0)
        picked, chance = (e if taken else picked), (value if taken else chance)
        u -= value
    if walker.clocks[k]["scored"]:
        start, stop = tables.terms[picked]["chance_start"], tables.terms[picked]["chance_stop"]
        pull_value(code, start, stop, 1 / chance, walker.registers, walker.recent)
    return picked


@lean_inline
def _mark(tables: Tables, walker: Walker, time: float, window: int, trace: Floats) -> None:
    """Write the score since the path last regenerated, but of two windows at most."""
    for k in range(len(walker.clocks)):
        clock = walker.clocks[k]
        clock["owed"] -= clock["count"] * (time - clock["since"])
        clock["since"] = time
        _pass_on(tables, walker, k)
    home = len(walker.home) > 0
    for variable in range(len(walker.home)):
        home &= walker.state[variable] == walker.home[variable]
    turn = home or walker.ages[0] >= window
    if turn:
        walker.ages[0], walker.ages[1] = 0, 0 if home else walker.ages[0]
    for place in range(len(trace)):
        parameter = walker.moving[place]
        if turn:
            walker.earlier[place] = 0.0 if home else walker.recent[parameter]
            walker.recent[parameter] = 0.0
        trace[place] = walker.earlier[place] + walker.recent[parameter]


@lean_kernel
def walk(
    tables: Tables,
    walker: Walker,
    seed: int,
    steps: int,
    gap: int,
    window: int,
    states: Ints,
    traces: Floats,
) -> tuple[int, int]:
    """Walk `steps`, or until `states` is full, noting the state and trace about every `gap`.

    Returns the notes made, or NONE if the path cannot leave its state; and the steps made.
    """
    events, routes, marks = stream_key(seed, 0), stream_key(seed, 1), stream_key(seed, 2)
    state, after, changed = walker.state, walker.after, walker.changed
    time, noted = 0.0, 0
    for k in range(len(walker.clocks)):
        walker.clocks[k]["since"] = time
        _refresh(tables, walker, k, time, True)
    due = min(int(uniform(marks, noted) * gap), steps - 1)
    for step in range(steps + 1):
        if not 0 < walker.tree[1] < math.inf:
            return NONE, step
        if step >= min(due, steps):
            full = step == steps or noted == len(states) - 1
            _mark(tables, walker, time, window, traces[noted])
            if full:
                return noted, step
            for variable in range(len(state)):
                states[noted, variable] = state[variable]
            noted += 1
            walker.ages[2] += walker.ages[0] + walker.ages[1]
            # Uneven gaps keep the notes out of step with any period that the chain has.
            due += (gap + 1) // 2 + int(uniform(marks, noted) * (gap | 1))
        time += 1 / walker.tree[1]
        k = _pick_clock(walker.tree, uniform(events, step))
        walker.clocks[k]["owed"] += 1 / walker.clocks[k]["value"]
        e = tables.clocks[k]
        if tables.clocks[k + 1] > e + 1:
            e = _pick_transition(tables, walker, k, uniform(routes, step))
        count = NONE
        if e != NONE:
            count = fire(tables, e, state, walker.parameters, walker.registers, after, changed)
        if count == NONE:
            return NONE, step
        for place in range(count):
            walker.squares[changed[place]] += (
                float(after[changed[place]] - state[changed[place]]) ** 2
            )
        copy_changes(after, state, changed, count)
        for place in range(count):
            variable = changed[place]
            for reader in range(tables.first_reader[variable], tables.first_reader[variable + 1]):
                _refresh(tables, walker, tables.readers[reader], time, False)
        walker.ages[0] += 1
    return noted, steps
