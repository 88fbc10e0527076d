"""The arrays that the simulator works on: a design's plan, and the path that runs through it.

With M stations, place M is the *outside*: a station with one server, unlimited room and an
endless queue. Its services are the times between arrivals, and a customer who exits joins it.
Indices are unsigned, which spares each look-up a test for a negative index.
"""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from optdeds._types import Array, Floats, Ints


def _record(**fields: str) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]
unsigned: Callable[[Any], int] = np.uint32  # type: ignore[assignment]
"""Casts that give a kernel one signature, whatever type of index its caller holds."""

ENDLESS = 2**60
"""Stands for unlimited servers or room, and for the queue outside."""


class Status(enum.IntEnum):
    """Why the engine came back. It can always be called again once the cause is dealt with."""

    DONE = 0
    STARVED = 1
    """The tape of `head.station` has run out."""
    UNROUTED = 2
    """The first service to end at `head.station` needs a destination that follows the state."""
    TRACE_FULL = 3
    CROWDED = 4
    """There is no free slot."""
    HALTED = 5
    """No service will ever end."""
    DEADLOCK = 6
    """`head.station` waits only for stations that wait too."""
    INVALID = 7
    """The formula whose code starts at row `head.formula` gave `head.value`."""


class Step(enum.IntEnum):
    """The kinds of entry in a trace. An event is a PASS, HOLD or LOSE, and what follows it."""

    START = 0
    """A service began."""
    PASS = 1
    """A service ended, and the customer moved on."""
    HOLD = 2
    """A service ended, and the customer was blocked."""
    LOSE = 3
    """An arrival found its station full."""
    RELEASE = 4
    """A blocked customer moved on."""


NODE = _record(
    servers="i8",  # those that can work at once
    capacity="i8",
    first_link="u4",
    stop_link="u4",
    first_watcher="u4",  # the stations whose rate or cost reads the number here
    stop_watcher="u4",
    rate_start="u4",  # rows of code; none unless the rate follows the state
    rate_stop="u4",
    cost_start="u4",
    cost_stop="u4",
    routes_by_state="u4",
    remembered="u4",  # the rate and cost are kept for numbers present below this
)
LINK = _record(target="u4", start="u4", stop="u4", parameter="u4")


class Plan(NamedTuple):
    """A network at one design."""

    nodes: Array
    """(M + 1,) of NODE."""
    links: Array
    """Of LINK, row after row. The last is no route: its target, M + 1, means "undecided"."""
    chances: Floats
    """The probability of each link whose row ignores the state."""
    bounds: Floats
    """The same, added up along each row."""
    watchers: Array
    code: Ints
    parameters: Floats
    memo: Floats
    """(M, numbers present, 2): rates and costs that read only their own station; NaN until
    needed. Threads can share it, since they would write the same values."""


HEAD = _record(
    now="f8",
    services="i8",  # ended in this stretch
    steps="i8",  # those, and arrivals
    age="i8",  # the steps of earlier stretches
    cost="f8",  # per unit of time
    pending="u4",  # entries of Path.pending
    free="u4",  # the first unused slot
    traced="u4",
    station="u4",
    formula="i8",
    value="f8",
)
# `stayed`, `worked`, `waited` and `spent` are integrals over time of a level. A rise subtracts the
# time and a fall adds it, so the integral is the field plus the present level times the time.
STATION = _record(
    stayed="f8",
    worked="f8",
    waited="f8",
    spent="f8",
    finished="i8",
    lost="i8",  # arrivals that found it full
    read="i8",  # the next draw on its tape
    written="i8",
    heap="u4",  # the slots in service, soonest first
    blocked="u4",
    first_held="u4",  # the slots, at other stations, that wait for a place here
    last_held="u4",
    rate="f8",
    work="f8",  # the integral of the rate, up to the time `since`
    since="f8",
    seen="i8",  # a mark in the search for a deadlock
    cost="f8",
)
# A server in use. Slot 0 stands for none.
SLOT = _record(finish="f8", u="f8", station="u4", target="u4", left="u4", right="u4")
MATCH = _record(time="i8", station="u8")
STEP = _record(
    clock="f8",
    time="f8",  # START: the service time, or the work if the rate follows the state
    u="f8",  # START: the draw that routes the customer
    cost="f8",  # PASS, HOLD and LOSE: the network's cost rate just before
    draw="i8",  # START: the place on the tape
    kind="u4",
    station="u4",
    slot="u4",
    to="u4",  # START: the link; otherwise the station
)


class Tapes(NamedTuple):
    """For each place, a ring of the services to come. Its length is a power of two."""

    times: Floats
    u: Floats
    links: Array


class Path(NamedTuple):
    """A sample path, which kernels change in place."""

    head: Array
    """(1,) of HEAD."""
    present: Ints
    stations: Array
    """(M + 1,) of STATION."""
    slots: Array
    pending: Array
    """Stations where a customer has a server and has yet to be given a service time."""
    calendar: Array
    """Of MATCH: a tournament between the next ends of service at each station."""
    tapes: Tapes
    registers: Floats
    chances: Floats
    """Scratch space, like `registers`: one entry for each link."""
