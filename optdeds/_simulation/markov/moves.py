"""What a transition does to the state."""

import numpy as np

from optdeds._simulation.jit import lean_inline, lean_kernel
from optdeds._simulation.markov.compiling import ZERO
from optdeds._simulation.markov.tables import NONE, Tables
from optdeds._simulation.markov.terms import value_of
from optdeds._types import Array, Floats, Ints

LARGEST = 2.0**53
"""Beyond this, a formula cannot tell one whole number from the next."""


@lean_inline
def fire(
    tables: Tables,
    transition: int,
    state: Ints,
    parameters: Floats,
    registers: Floats,
    after: Ints,
    changed: Ints,
) -> int:
    """Make a transition in `after`, which must start as a copy of `state`.

    Returns how many variables may differ, and lists them in `changed`. Returns NONE if a new
    value is not a whole number. It is safe, though meaningless, for a transition with no rate.
    """
    move, stations = tables.moves[transition], tables.stations
    source, target, count = move["source"], move["target"], ZERO
    if source == target:
        for place in range(move["first_update"], move["last_update"]):
            update = tables.updates[place]
            new = value_of(
                tables.code, update["start"], update["stop"], state, parameters, registers
            )
            if not (abs(new) <= LARGEST and abs(new - np.rint(new)) < 1e-9):
                copy_changes(state, after, changed, count)
                return NONE
            after[update["variable"]] = np.rint(new)
            changed[count] = update["variable"]
            count += 1
        return count
    full = target != NONE and state[target] >= parameters[stations[target]["capacity"]]
    if source != NONE:
        waiting, blocked = stations[source]["waiting"], stations[source]["blocked"]
        if full or (waiting != NONE and state[waiting] > 0):
            serving = min(state[source], parameters[stations[source]["servers"]])
            if serving == (0 if blocked == NONE else state[blocked]):
                return 0
            return _move_with_blocking(stations, source, target, full, state, after, changed)
        after[source] -= 1 - stations[source]["saturated"]
        changed[0] = source
        count = 1
    if target != NONE and not full:
        after[target] += 1
        changed[count] = target
        count += 1
    return count


@lean_kernel
def _move_with_blocking(
    stations: Array, source: int, target: int, full: bool, state: Ints, after: Ints, changed: Ints
) -> int:
    """Block a customer, or move one and then everyone whom that frees, first blocked first."""
    if full:
        blocker = stations[target]
        if blocker["feeder"] == NONE:
            after[blocker["order"] + after[blocker["waiting"]]] = source
        after[blocker["waiting"]] += 1
        after[stations[source]["blocked"]] += 1
    while not full:
        left = stations[source]
        after[source] -= 1 - left["saturated"]
        if target != NONE:
            after[target] += 1
        if left["waiting"] == NONE or after[left["waiting"]] == 0:
            break
        after[left["waiting"]] -= 1
        source, target = left["feeder"], source
        if source == NONE:
            first, last = left["order"], left["order"] + after[left["waiting"]]
            source = after[first]
            for place in range(first, last):
                after[place] = after[place + 1]
            after[last] = 0
        after[stations[source]["blocked"]] -= 1
    count = 0
    for variable in range(len(state)):
        if after[variable] != state[variable]:
            changed[count] = variable
            count += 1
    return count


@lean_inline
def copy_changes(source: Ints, target: Ints, changed: Ints, count: int) -> None:
    """Bring two copies of the state together again after `fire`, one way or the other."""
    for place in range(count):
        target[changed[place]] = source[changed[place]]
