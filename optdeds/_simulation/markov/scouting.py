"""Whether a condition that a path has not met is merely rare.

Scouts walk the model's transitions with random weights in place of their rates, so what is rare
for the model is common for some of them.
"""

import numpy as np

from optdeds._simulation.jit import lean_kernel
from optdeds._simulation.markov.form import Form
from optdeds._simulation.markov.moves import copy_changes, fire
from optdeds._simulation.markov.tables import NONE, Tables
from optdeds._simulation.markov.terms import evaluate_state
from optdeds._simulation.streams import stream_key, uniform
from optdeds._types import Floats, Ints

_SHORTEST = 64
_SPREAD = 8
"""A weight is a uniform number to this power."""


def can_meet(form: Form, condition: int, state: Ints, parameters: Floats, events: int) -> bool:
    """Whether scouts meet a condition from `state`, in about `events` steps in all."""
    transitions, rng = len(form.transitions), np.random.default_rng(0)
    scratch = np.empty((3, form.size), dtype=np.int64)
    registers, columns = form.registers(), np.empty(form.columns)
    scout = 0
    while events > 0:
        scout += 1
        # Every other scout is short, every fourth twice as long, and so on.
        steps = _SHORTEST * (scout & -scout)
        weights, scratch[:] = rng.random(transitions) ** _SPREAD, state
        goal = transitions + condition
        if _scout(
            form.tables, goal, parameters, weights, scout, steps, scratch, registers, columns
        ):
            return True
        events -= steps
    return False


@lean_kernel
def _scout(
    tables: Tables,
    goal: int,
    parameters: Floats,
    weights: Floats,
    seed: int,
    steps: int,
    scratch: Ints,
    registers: Floats,
    columns: Floats,
) -> bool:
    state, after, changed, key = scratch[0], scratch[1], scratch[2], stream_key(seed, 0)
    for step in range(steps):
        evaluate_state(tables, state, parameters, registers, columns)
        if abs(columns[goal]) > 0:
            return True
        total = 0.0
        for e in range(len(weights)):
            total += weights[e] * (columns[e] > 0)
            columns[e] = total
        if total == 0:
            return False
        e, depth = 0, total * uniform(key, step)
        while columns[e] < depth:
            e += 1
        count = fire(tables, e, state, parameters, registers, after, changed)
        if count == NONE:
            return False
        copy_changes(after, state, changed, count)
    return False
