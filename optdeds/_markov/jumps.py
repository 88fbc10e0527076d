"""The jump that a transition makes in the state variables. Most make the same one everywhere."""

import math
from typing import NamedTuple

import numpy as np

from optdeds._formula.graph import Op
from optdeds._simulation.jit import lean_helper
from optdeds._simulation.markov.form import Form
from optdeds._simulation.markov.moves import fire
from optdeds._simulation.markov.tables import NONE, Tables
from optdeds._types import Array, Floats, Ints

_PART = np.dtype([("variable", np.uint32), ("amount", np.int64)], align=True)
_LONGEST = 1 << 20
"""A longer jump is left to `fire`, which looks out for overflow."""


class Jumps(NamedTuple):
    """One design's jumps. Only one thread at a time may use them."""

    parameters: Floats
    firsts: Array
    """Transition `e` has parts `firsts[e]` to `firsts[e + 1]`; none if its jump is not fixed."""
    parts: Array
    """After the last transition's comes scratch space, as are the rest."""
    after: Ints
    """Whoever calls `jump` keeps this equal to the state."""
    changed: Ints
    registers: Floats

    def copy(self) -> "Jumps":
        return Jumps._make((*self[:2], *(array.copy() for array in self[2:])))


def new_jumps(form: Form, parameters: Floats) -> Jumps:
    """`parameters` are extended."""
    rows = [
        _move(form.tables, parameters, source, target)
        if form.stations
        else _shifts(form.tables, parameters, first, last)
        for source, target, first, last in form.tables.moves.tolist()
    ]
    parts = [part for row in rows for part in row] + [(0, 0)] * form.size
    firsts = np.cumsum([0, *map(len, rows)], dtype=np.uint32)
    after, changed = np.empty((2, form.size), dtype=np.int64)
    return Jumps(parameters, firsts, np.array(parts, _PART), after, changed, form.registers())


def _move(tables: Tables, parameters: Floats, source: int, target: int) -> list[tuple[int, int]]:
    """A customer's move, unless it can be blocked or free another.

    It always has two parts, if need be of amount 0, so that loops over them are predictable.
    """
    stations, leaves, enters = tables.stations, 0, 0
    if source not in (NONE, target):
        if stations["waiting"][source] != NONE:
            return []
        leaves = 1 - stations["saturated"][source]
    if target not in (NONE, source):
        if parameters[stations["capacity"][target]] < math.inf:
            return []
        enters = 1
    return [
        (target if source == NONE else source, -leaves),
        (source if target == NONE else target, enters),
    ]


def _shifts(tables: Tables, parameters: Floats, first: int, last: int) -> list[tuple[int, int]]:
    """A chain's updates, if each only adds a whole number to its variable."""
    parts = []
    for variable, start, stop in tables.updates[first:last].tolist():
        rows = tables.code[start:stop].tolist() if stop == start + 3 else []
        match rows:
            case [[Op.INPUT, read, *_], [Op.CONSTANT, by, *_], [Op.ADD, *_]]:
                amount = parameters[by]
            case [[Op.INPUT, read, *_], [Op.CONSTANT, by, *_], [Op.SUBTRACT, a, *_]] if a == start:
                amount = -parameters[by]
            case _:
                return []
        if read != variable or not (abs(amount) <= _LONGEST and amount.is_integer()):
            return []
        parts.append((variable, int(amount)))
    return parts


@lean_helper
def is_fixed(jumps: Jumps, e: int) -> bool:
    return bool(jumps.firsts[np.uint64(e)] < jumps.firsts[np.uint64(e + 1)])


@lean_helper
def jump(tables: Tables, jumps: Jumps, e: int, state: Ints) -> tuple[int, int]:
    """The range of `jumps.parts` for transition `e`. It ends at NONE if the jump is not valid."""
    if is_fixed(jumps, e):
        return int(np.int64(jumps.firsts[np.uint64(e)])), int(
            np.int64(jumps.firsts[np.uint64(e + 1)])
        )
    after, changed, spare = jumps.after, jumps.changed, len(jumps.parts) - len(state)
    count = fire(tables, e, state, jumps.parameters, jumps.registers, after, changed)
    for place in range(count):
        part, variable = jumps.parts[np.uint64(spare + place)], np.uint64(changed[place])
        part["variable"], part["amount"] = variable, after[variable] - state[variable]
        after[variable] = state[variable]
    return spare, NONE if count == NONE else spare + count
