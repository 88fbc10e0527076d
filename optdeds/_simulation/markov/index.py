"""Numbers for states, in the order in which they are met: a hash table with open addressing."""

import numpy as np

from optdeds._simulation.jit import lean_helper, lean_kernel
from optdeds._simulation.markov.tables import NONE
from optdeds._types import Ints

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def empty_slots(states: int) -> Ints:
    """Slots for that many states. Each will hold a state's number plus 1, or 0 if it is free."""
    return np.zeros(2 << states.bit_length(), dtype=np.int64)


@lean_helper
def stir(digest: np.uint64, value: int) -> np.uint64:
    """A digest that takes in one more value."""
    digest = (digest + np.uint64(value)) * _MULTIPLIER
    return digest ^ (digest >> np.uint64(32))


@lean_kernel
def number_of(state: Ints, slots: Ints, states: Ints, count: int) -> int:
    """The row of `state` among the first `count` of `states`.

    A new state is added as row `count`; if there is no such row, the answer is NONE.
    """
    digest = np.uint64(0)
    for value in state:
        digest = stir(digest, value)
    mask = len(slots) - 1
    slot = np.int64(digest) & mask
    while slots[slot] != 0:
        row, same = slots[slot] - 1, True
        for variable in range(len(state)):
            same &= states[row, variable] == state[variable]
        if same:
            return row
        slot = (slot + 1) & mask
    if count == len(states):
        return NONE
    for variable in range(len(state)):
        states[count, variable] = state[variable]
    slots[slot] = count + 1
    return count
