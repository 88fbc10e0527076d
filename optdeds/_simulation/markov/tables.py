"""A Markov model as the arrays that kernels take.

Every transition rate and every reward is a sum of *terms*. A term is the product of a count that
is read off the state, such as a station's busy servers, and two formulas: a rate and a chance.
"""

import enum
from typing import NamedTuple

import numpy as np

from optdeds._types import Array, Ints

NONE = -1
"""No variable or no state; as a station, the outside."""


class Factor(enum.IntEnum):
    """The count in a term. All but the first belong to a station."""

    ONE = 0
    PRESENT = 1
    OCCUPIED = 2
    """1 if anyone is present."""
    FULL = 3
    ROOM = 4
    """1 unless the station is full."""
    BUSY = 5
    """Servers at work, which leaves out those that are blocked."""
    BUSY_SHARE = 6
    BLOCKED_SHARE = 7


def _record(fields: str) -> np.dtype[np.void]:
    return np.dtype([(name, np.int64) for name in fields.split()], align=True)


TERM = _record("column factor station varies rate_start rate_stop chance_start chance_stop")
"""A formula is rows `start` to `stop` of the code or, if `stop` is 0, the parameter `start`.
`varies` tells whether the rate reads the state."""

MOVE = _record("source target first_update last_update")
"""What a transition does: it moves a customer, or else makes a range of updates."""

UPDATE = _record("variable start stop")

STATION = _record("servers capacity saturated blocked waiting feeder order")
"""`servers` and `capacity` are parameters. `blocked` is the variable that counts the station's
blocked servers, and `waiting` the one that counts the servers that it blocks. Those all belong
to one `feeder`, or else their stations stand, longest blocked first, from variable `order` on."""


class Tables(NamedTuple):
    """Columns number the transitions, and then the rewards. Term `e` is transition `e`'s rate."""

    code: Ints
    terms: Array
    moves: Array
    updates: Array
    stations: Array
    """Variable `i` is the number present at station `i`. A chain has no stations."""
    clocks: Ints
    """Transitions `clocks[k]` to `clocks[k + 1]` share a rate, and their chances add up to 1."""
    readers: Ints
    """The clocks that follow each variable, from `first_reader[v]` to `first_reader[v + 1]`."""
    first_reader: Ints
