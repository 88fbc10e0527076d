"""A path through any number of states, with a ledger of the score of its likelihood.

A step touches only the clocks that it changes. The score of a step from x by transition e is
∂log q(x, e) - ∂Λ(x) / Λ(x); each clock's part of the second term is settled when its rate changes.
The ledger has the score by the values in a memo's slots, not yet by the parameters.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from optdeds._markov.clocks import (
    Clocks,
    draw_transition,
    moves,
    new_clocks,
    pick_clock,
    rescale,
    set_rate,
    settle,
    start,
    steer,
)
from optdeds._markov.jumps import Jumps, jump, new_jumps
from optdeds._markov.memo import INVALID, Memo, is_full, look_up, new_memo
from optdeds._simulation.jit import lean_helper, lean_kernel
from optdeds._simulation.markov.checks import explain
from optdeds._simulation.markov.compiling import ZERO
from optdeds._simulation.markov.form import Form
from optdeds._simulation.markov.tables import NONE, Tables
from optdeds._simulation.streams import stream_key, uniform
from optdeds._types import Array, Bools, Floats, Ints

_ENTRY = np.dtype([("note", np.uint32), ("slot", np.uint32), ("score", np.float64)], align=True)
_FACTORS = np.dtype([("count", np.float64), ("rate", np.uint32), ("chance", np.uint32)], align=True)
_MARK = np.dtype([("turns", np.bool_), ("home", np.bool_)], align=True)
_ENTRIES = 1 << 16
_NUMBERS = 1 << 16
_FEWEST_NOTES, _MOST_NOTES = 32, 1 << 13

OPEN, EARLIER, REACH, DUE = range(4)
"""A path's `ages` are the events in its open window, in the window before, in all the traces of
its last leg, and before its next note."""


class Leg(NamedTuple):
    """A piece of a path: *notes* of some of its states, and the ledger of all its steps."""

    states: Ints
    holds: Floats
    """The mean holding times, 1 / Λ(x)."""
    rates: Floats
    """(notes, transitions)."""
    factors: Array
    """Each of those as a count, and the slots of a clock's rate and a chance."""
    marks: Array
    """For each note, and then the leg's end: whether a window closes there, and whether the path
    is at home."""
    ledger: Array
    """Scores by a slot's value, each with the first note whose trace holds it."""
    memo: Memo
    squares: Floats
    """The sum of each variable's squared jumps."""


class Walker:
    """Walks the paths of one design, whose `parameters` are extended."""

    def __init__(self, form: Form, parameters: Floats) -> None:
        self._form, self._parameters = form, parameters
        self.jumps, self.clocks = new_jumps(form, parameters), new_clocks(form, parameters)
        self.home = np.zeros(0, dtype=np.int64)
        """The state at which a trace starts afresh; empty for none."""
        self._idle: list[tuple[Jumps, Clocks, Leg]] = []

    def keep_scores(self, moving: set[int], wanted: Bools, home: Ints) -> None:
        """Score the `wanted` clocks by the `moving` parameters. Any `home` ends a trace."""
        form, each, self.home = self._form, self.clocks.each, home
        each["scored"] = wanted & [moves(clock[0].term.rate, moving) for clock in form.clocks]
        each["splits"] = wanted & [
            any(moves(t.term.chance, moving) for t in c) for c in form.clocks
        ]
        for _, clocks, _ in self._idle:
            clocks.each[:] = each

    def legs(
        self, state: Ints, ages: Ints, seed: int, steps: int, gap: int, window: int
    ) -> Iterator[tuple[Leg, int]]:
        """Advance `state` and `ages`, with a note about every `gap`, and at least one in all.

        With each leg come its steps. It may have no note, and the next one overwrites it.
        """
        try:
            jumps, clocks, leg = self._idle.pop()
        except IndexError:
            jumps, clocks, leg = self.jumps.copy(), self.clocks.copy(), _new_leg(self._form)
        tables, done = self._form.tables, 0
        while done < steps:
            noted, entries, made = _walk(
                tables, jumps, clocks, leg, state, self.home, ages, seed, done, steps, gap, window
            )
            if noted == NONE:
                explain(self._form, state, self._parameters)
            notes = (array[:noted] for array in leg[:4])
            yield (
                Leg._make((*notes, leg.marks[: noted + 1], leg.ledger[:entries], *leg[6:])),
                made - done,
            )
            done = made
        self._idle.append((jumps, clocks, leg))


def _new_leg(form: Form) -> Leg:
    notes = min(max(_NUMBERS // max(form.size, form.columns), _FEWEST_NOTES), _MOST_NOTES)
    return Leg(
        np.empty((notes, form.size), dtype=np.int64),
        np.empty(notes),
        np.empty((notes, len(form.transitions))),
        np.empty((notes, len(form.transitions)), dtype=_FACTORS),
        np.empty(notes + 1, dtype=_MARK),
        np.empty(_ENTRIES + 3 * len(form.clocks), dtype=_ENTRY),
        new_memo(form),
        np.empty(form.size),
    )


@lean_helper
def _enter(ledger: Array, entries: int, note: int, slot: np.uint32, score: float) -> int:
    """Returns the ledger's new length."""
    entry = ledger[np.uint64(entries)]
    entry["note"], entry["slot"], entry["score"] = note, slot, score
    return entries + (score != 0)


@lean_helper
def _enter_owed(clocks: Clocks, ledger: Array, entries: int, noted: int, time: float) -> int:
    for k in range(len(clocks.each)):
        clock = clocks.each[k]
        if clock["scored"]:
            settle(clock, time)
            entries = _enter(ledger, entries, noted, clock["slot"], clock["owed"])
            clock["owed"] = 0.0
    return entries


@lean_helper
def _mark(leg: Leg, row: int, state: Ints, home: Ints, ages: Ints, window: int) -> None:
    mark, at_home = leg.marks[row], len(home) > 0
    for variable in range(len(home)):
        at_home &= state[variable] == home[variable]
    mark["home"], mark["turns"] = at_home, at_home or ages[OPEN] >= window
    if mark["turns"]:
        ages[OPEN], ages[EARLIER] = 0, 0 if at_home else ages[OPEN]


@lean_helper
def _note(
    code: Ints, clocks: Clocks, leg: Leg, row: np.uint64, state: Ints, parameters: Floats
) -> bool:
    """Write down a state and its rates, and tell whether they are valid."""
    for variable in range(len(state)):
        leg.states[row, variable] = state[variable]
    total = 0.0
    for k in range(len(clocks.each)):
        clock = clocks.each[k]
        e, rate = np.uint64(clock["first"]), clock["count"] * clock["value"]
        while e <= clock["last"]:
            slot = np.uint32(len(clocks.each) + np.int64(e))
            if clock["steers"]:
                slot = look_up(code, leg.memo, int(np.int64(slot)), state, parameters)
                if clock["count"] * leg.memo.slots[slot]["value"] >= INVALID:
                    return False
            factors = leg.factors[row, e]
            factors["count"], factors["rate"], factors["chance"] = (
                clock["count"],
                clock["slot"],
                slot,
            )
            leg.rates[row, e] = rate * leg.memo.slots[slot]["value"]
            total += leg.rates[row, e]
            e += np.uint64(1)
    leg.holds[row] = 1 / total
    return total < INVALID


@lean_kernel
def _walk(
    tables: Tables,
    jumps: Jumps,
    clocks: Clocks,
    leg: Leg,
    state: Ints,
    home: Ints,
    ages: Ints,
    seed: int,
    done: int,
    steps: int,
    gap: int,
    window: int,
) -> tuple[int, int, int]:
    """Walk from step `done` up to `steps`, or until the leg is full.

    Returns the notes made, or NONE if the path cannot leave its state; the ledger's length; and
    the step reached.
    """
    events, routes, gaps = stream_key(seed, 0), stream_key(seed, 1), stream_key(seed, 2)
    code, parameters, memo, ledger = tables.code, jumps.parameters, leg.memo, leg.ledger
    start(code, clocks, memo, state, parameters, stream_key(seed, done + 3))
    for variable in range(len(state)):
        jumps.after[variable], leg.squares[variable] = state[variable], 0.0
    time, noted, entries = 0.0, ZERO, ZERO
    due = ages[DUE] if done else int(uniform(gaps, steps) * min(gap, steps))
    room, ages[REACH] = len(ledger) - 3 * len(clocks.each) - 2, 0
    for step in range(done, steps + 1):
        if not rescale(clocks):
            return NONE, entries, step
        full = step == steps or entries > room or is_full(memo)
        if full or step >= due:
            entries = _enter_owed(clocks, ledger, entries, noted, time)
            _mark(leg, noted, state, home, ages, window)
            if full or noted == len(leg.states):
                ages[DUE] = due
                return noted, entries, step
            if not _note(code, clocks, leg, np.uint64(noted), state, parameters):
                return NONE, entries, step
            noted += 1
            ages[REACH] += ages[OPEN] + ages[EARLIER]
            # Uneven gaps keep the notes out of step with any period that the chain has.
            due += (gap + 1) // 2 + int(uniform(gaps, step) * (gap | 1))
        time += clocks.scale[0] / clocks.tree[1]
        clock = clocks.each[pick_clock(clocks.tree, uniform(events, step))]
        clock["owed"] += 1 / clock["value"]
        if clock["steers"]:
            if not steer(code, clocks, clock, memo, state, parameters):
                return NONE, entries, step
            draw_transition(clocks, clock, uniform(~routes, step))
        e = int(np.int64(clock["next"]))
        draw_transition(clocks, clock, uniform(routes, step))
        if clock["splits"]:
            slot = look_up(code, memo, len(clocks.each) + e, state, parameters)
            entries = _enter(ledger, entries, noted, slot, 1 / memo.slots[slot]["value"])
        first, last = jump(tables, jumps, e, state)
        if last == NONE:
            return NONE, entries, step
        for place in range(first, last):
            part = jumps.parts[np.uint64(place)]
            variable = part["variable"]
            state[variable] = jumps.after[variable] = state[variable] + part["amount"]
            leg.squares[variable] += float(part["amount"]) ** 2
        for place in range(first, last):
            variable = jumps.parts[np.uint64(place)]["variable"]
            for reader in range(tables.first_reader[variable], tables.first_reader[variable + 1]):
                k = np.uint64(tables.readers[np.uint64(reader)])
                clock = clocks.each[k]
                settle(clock, time)
                if clock["varies"] and clock["step"] != step:
                    if clock["scored"]:
                        entries = _enter(ledger, entries, noted, clock["slot"], clock["owed"])
                    clock["slot"] = slot = look_up(code, memo, int(np.int64(k)), state, parameters)
                    clock["value"] = memo.slots[slot]["value"]
                    clock["owed"], clock["step"] = 0.0, step
                set_rate(clocks, k, state)
        ages[OPEN] += 1
    return noted, entries, steps
