"""The values of rates and chances, remembered by the variables that their formulas read.

A path meets the same few values again and again. Each gets a *slot*, so that its formula is
interpreted once, and differentiated once for all the scores that the slot has gathered.
"""

import functools
import sys
from typing import NamedTuple

import numpy as np

from optdeds._simulation.interpreter import pull_formula
from optdeds._simulation.jit import lean_helper, lean_kernel
from optdeds._simulation.markov.form import Form, formula_rows
from optdeds._simulation.markov.index import stir
from optdeds._simulation.markov.terms import ROUNDING, value_of
from optdeds._types import Array, Floats, Ints

INVALID = sys.float_info.max
"""In place of a value that is no rate or chance. Unlike NaN, an idle clock's count cancels it."""

_FORMULA = np.dtype([(name, np.int64) for name in ("start", "stop", "first", "last")], align=True)
"""`start` and `stop` are as in a term. It reads the variables `reads[first:last]`."""
_SLOT = np.dtype([("key", np.uint64), ("value", np.float64), ("formula", np.int64)], align=True)
_SLOTS = 1 << 13
_REGISTERS = 1 << 17


class Memo(NamedTuple):
    """The formulas are the clocks' rates, and then the transitions' chances.

    The first slots are theirs, in the same order, for when they read no variable.
    """

    formulas: Array
    reads: Array
    slots: Array
    used: Ints
    """(1,): the slots in use."""
    latest: Array
    """The slot last filled, for each value of a key's lowest bits."""
    tape: Floats
    """The registers of each slot, `stride` apart, after room for those of all the code."""
    stride: int


def new_memo(form: Form) -> Memo:
    formulas, reads, stride = _formulas(form)
    spare = min(_SLOTS, _REGISTERS // stride) if len(reads) else 0
    slots = np.empty(4 * len(formulas) + spare, _SLOT)
    latest = np.zeros(2 << spare.bit_length(), dtype=np.uint32)
    tape = np.empty(len(form.code) + len(slots) * stride)
    return Memo(formulas, reads, slots, np.zeros(1, dtype=np.int64), latest, tape, stride)


@functools.lru_cache(maxsize=16)
def _formulas(form: Form) -> tuple[Array, Array, int]:
    rates = [clock[0].term.rate for clock in form.clocks]
    records, reads = [], list[int]()
    for formula in (*rates, *(transition.term.chance for transition in form.transitions)):
        first = len(reads)
        reads += formula.reads if formula else ()
        records.append((*formula_rows(formula), first, len(reads)))
    stride = max((stop - start for start, stop, *_ in records if stop), default=1)
    return np.array(records, _FORMULA), np.array(reads, dtype=np.uint32), stride


@lean_helper
def is_full(memo: Memo) -> bool:
    """Whether one more step, and a note, might run out of slots."""
    return bool(memo.used[0] + 2 * len(memo.formulas) > len(memo.slots))


@lean_helper
def fill(
    code: Ints, memo: Memo, slot: int, formula: int, key: np.uint64, state: Ints, parameters: Floats
) -> None:
    """Evaluate a formula into a slot."""
    start, stop = memo.formulas[formula]["start"], memo.formulas[formula]["stop"]
    registers = memo.tape[_offset(code, memo, slot, start) :]
    value = value_of(code, start, stop, state, parameters, registers)
    record = memo.slots[slot]
    record["key"], record["formula"] = key, formula
    record["value"] = min(max(value, 0.0), INVALID) if value >= -ROUNDING else INVALID


@lean_helper
def look_up(code: Ints, memo: Memo, formula: int, state: Ints, parameters: Floats) -> np.uint32:
    """The slot for a formula in a state. A key of 64 bits stands for the values that it reads."""
    record = memo.formulas[np.uint64(formula)]
    if record["first"] == record["last"]:
        return np.uint32(formula)
    key = stir(np.uint64(0), formula + 1)
    for place in range(record["first"], record["last"]):
        key = stir(key, state[memo.reads[np.uint64(place)]])
    bucket = key & np.uint64(len(memo.latest) - 1)
    slot: np.uint32 = memo.latest[bucket]
    if slot >= memo.used[0] or memo.slots[slot]["key"] != key:
        fill(code, memo, memo.used[0], formula, key, state, parameters)
        slot = memo.latest[bucket] = np.uint32(memo.used[0])
        memo.used[0] += 1
    return slot


@lean_helper
def _offset(code: Ints, memo: Memo, slot: int, start: int) -> int:
    """Where row 0 would be on the tape, for a slot's registers to begin at row `start`."""
    return len(code) + slot * memo.stride - min(start, len(code))


@lean_kernel
def pull_slots(code: Ints, memo: Memo, weights: Floats, gradient: Floats) -> None:
    """Add the derivatives of the slots' values, times their `weights`."""
    for slot in range(len(weights)):
        if weights[slot] != 0:
            formula = memo.formulas[memo.slots[slot]["formula"]]
            start, stop = formula["start"], formula["stop"]
            if stop == 0:
                gradient[start] += weights[slot]
            else:
                registers = memo.tape[_offset(code, memo, slot, start) :]
                pull_formula(code, start, stop, weights[slot], registers, memo.tape, gradient)
