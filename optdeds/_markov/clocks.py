"""The clocks of a path that is walked with no table, and the choice of the next transition."""

import math
from typing import Any, NamedTuple

import numpy as np

from optdeds._formula.program import StateFormula
from optdeds._markov.memo import INVALID, Memo, fill, look_up
from optdeds._simulation.jit import lean_helper
from optdeds._simulation.markov.form import Form
from optdeds._simulation.markov.tables import NONE
from optdeds._simulation.streams import uniform
from optdeds._types import Array, Floats, Ints

_CLOCK = np.dtype(
    [
        # The rate is `count` times `value`, which is that in a `slot` of the memo as of a `step`.
        ("count", np.float64),
        ("value", np.float64),
        ("step", np.int64),
        ("slot", np.uint32),
        # The score by the value that is not yet in the ledger, up to the time `since`.
        ("owed", np.float64),
        ("since", np.float64),
        # One that `serves` counts its busy `servers`, by the variables `present` and `blocked`.
        ("servers", np.float64),
        ("present", np.uint32),
        ("blocked", np.uint32),
        ("serves", np.bool_),
        ("blocks", np.bool_),
        # Whether the state decides the value, and the chances of transitions `first` to `last`.
        ("varies", np.bool_),
        ("steers", np.bool_),
        ("first", np.uint32),
        ("last", np.uint32),
        ("levels", np.uint8),  # Of a bisection among them.
        ("next", np.uint32),  # Drawn ahead, so that a step need not wait for it.
        # Whether the scores by the value, and by the chances, are wanted.
        ("scored", np.bool_),
        ("splits", np.bool_),
    ],
    align=True,
)
_FEWEST_UNITS, _USUAL_UNITS, _MOST_UNITS = 1 << 32, 1 << 42, 1 << 50
"""In the total rate."""
_ONE, _TWO, _FOUR = np.uint64(1), np.uint64(2), np.uint64(4)


class Clocks(NamedTuple):
    """Only one thread at a time may use them."""

    each: Array
    tree: Ints
    """Sums of rates: node `i` holds those of `2 i` and `2 i + 1`; the leaves are the clocks. They
    are in whole units, which add up exactly, and compare several times as fast."""
    scale: Floats
    """(1,): the units in a rate of 1."""
    bounds: Floats
    """(transitions,): running totals of each clock's chances."""

    def copy(self) -> "Clocks":
        return Clocks._make(array.copy() for array in self)


def new_clocks(form: Form, parameters: Floats) -> Clocks:
    """They keep no scores. `parameters` are extended."""
    tables, each = form.tables, np.zeros(len(form.clocks), dtype=_CLOCK)
    terms = tables.terms[tables.clocks[:-1]]
    each["first"], each["last"] = tables.clocks[:-1], tables.clocks[1:] - 1
    each["levels"] = [(len(clock) - 1).bit_length() for clock in form.clocks]
    each["varies"], each["serves"] = terms["varies"], terms["station"] != NONE
    each["steers"] = [any(t.term.chance and t.term.chance.reads for t in c) for c in form.clocks]
    if form.stations:
        stations = tables.stations[terms["station"]]
        servers, capacities = parameters[stations["servers"]], parameters[stations["capacity"]]
        each["servers"], each["blocks"] = (
            np.minimum(servers, capacities),
            stations["blocked"] != NONE,
        )
        each["present"], each["blocked"] = terms["station"], stations["blocked"]
    levels = max(len(each) - 1, 1).bit_length()
    tree = np.zeros(2 << levels + levels % 2, dtype=np.int64)
    return Clocks(each, tree, np.zeros(1), np.empty(len(form.transitions)))


def moves(formula: StateFormula | None, moving: set[int]) -> bool:
    return formula is not None and not moving.isdisjoint(formula.parameters)


@lean_helper
def start(
    code: Ints, clocks: Clocks, memo: Memo, state: Ints, parameters: Floats, key: np.uint64
) -> None:
    """Set the clocks to a state, and forget all else. `rescale` then fills in the tree."""
    memo.used[0], clocks.scale[0] = len(memo.formulas), 0.0
    for node in range(len(clocks.tree)):
        clocks.tree[node] = 0
    for formula in range(len(memo.formulas)):
        fill(code, memo, formula, formula, np.uint64(0), state, parameters)
    for k in range(len(clocks.each)):
        clock, total = clocks.each[k], 0.0
        clock["slot"], clock["value"], clock["step"] = k, memo.slots[k]["value"], NONE
        clock["owed"] = clock["since"] = 0.0
        set_rate(clocks, np.uint64(k), state)
        for e in range(clock["first"], clock["last"] + 1):
            total += memo.slots[len(clocks.each) + e]["value"]
            clocks.bounds[e] = total
        draw_transition(clocks, clock, uniform(key, k))


@lean_helper
def set_rate(clocks: Clocks, k: np.uint64, state: Ints) -> None:
    """Count a clock's busy servers, and put its rate in the tree."""
    clock, tree, count = clocks.each[k], clocks.tree, 1.0
    if clock["serves"]:
        count = min(float(state[clock["present"]]), clock["servers"])
        if clock["blocks"]:
            count -= state[clock["blocked"]]
    clock["count"] = count
    node = np.uint64(len(tree) // 2) + k
    change = _units(clocks, clock) - tree[node]
    while node and change:
        tree[node] += change
        node >>= _ONE


@lean_helper
def _units(clocks: Clocks, clock: Any) -> int:
    units = clock["count"] * clock["value"] * clocks.scale[0]
    return int(units if units < _MOST_UNITS else _MOST_UNITS)


@lean_helper
def settle(clock: Any, time: float) -> None:
    """Bring what a clock owes up to the present."""
    clock["owed"] -= clock["count"] * (time - clock["since"])
    clock["since"] = time


@lean_helper
def rescale(clocks: Clocks) -> bool:
    """Choose the tree's unit anew if it no longer suits. Tells whether the total rate is valid."""
    tree, total, leaves = clocks.tree, 0.0, len(clocks.tree) // 2
    if _FEWEST_UNITS <= tree[1] < _MOST_UNITS:
        return True
    for k in range(len(clocks.each)):
        total += clocks.each[k]["count"] * clocks.each[k]["value"]
    clocks.scale[0] = _USUAL_UNITS / total
    for k in range(len(clocks.each)):
        tree[leaves + k] = _units(clocks, clocks.each[k])
    for node in range(leaves - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]
    return bool(total < INVALID and clocks.scale[0] < math.inf)


@lean_helper
def pick_clock(tree: Ints, u: float) -> np.uint64:
    """Go down two levels at a time: the wait for each comparison is what takes the time."""
    node, left, leaves = _ONE, np.uint64(np.int64(u * tree[1])), np.uint64(len(tree) // 2)
    while node < leaves:
        one, two = np.uint64(tree[_FOUR * node]), np.uint64(tree[_TWO * node])
        three = two + np.uint64(tree[_FOUR * node + _TWO])
        node = _FOUR * node + np.uint64((left >= one) + (left >= two) + (left >= three))
        # A difference that would be negative wraps round, and so is not the least.
        left = min(min(left, left - one), min(left - two, left - three))
    return node - leaves


@lean_helper
def steer(
    code: Ints, clocks: Clocks, clock: Any, memo: Memo, state: Ints, parameters: Floats
) -> bool:
    """Give a clock's transitions the chances of the state, and tell whether they are valid."""
    total = 0.0
    for e in range(clock["first"], clock["last"] + 1):
        total += memo.slots[look_up(code, memo, len(clocks.each) + e, state, parameters)]["value"]
        clocks.bounds[e] = total
    return 0 < total < INVALID


@lean_helper
def draw_transition(clocks: Clocks, clock: Any, u: float) -> None:
    """By bisection. Shifts keep the compiler from making a branch of what `u` decides."""
    e, last, level = np.uint64(clock["first"]), np.uint64(clock["last"]), np.uint64(clock["levels"])
    bounds, depth = clocks.bounds, u * clocks.bounds[last]
    while level:
        level -= _ONE
        e += np.uint64(bounds[min(e + (_ONE << level) - _ONE, last)] <= depth) << level
    clock["next"] = min(e, last)
