"""The states that a small Markov model can reach, and the transitions between them."""

import math
from dataclasses import dataclass

import numpy as np

from optdeds._contract.directions import Directions
from optdeds._simulation.jit import lean_kernel
from optdeds._simulation.markov.checks import explain
from optdeds._simulation.markov.compiling import ZERO
from optdeds._simulation.markov.form import Form
from optdeds._simulation.markov.index import empty_slots, number_of
from optdeds._simulation.markov.moves import copy_changes, fire
from optdeds._simulation.markov.tables import NONE, Tables
from optdeds._simulation.markov.terms import evaluate_state, pull_states
from optdeds._types import Floats, Ints

_NUDGE = 1e-6


@dataclass(frozen=True)
class Graph:
    """State 0 is the first state."""

    states: Ints
    """(states, variables)."""
    targets: Ints
    """(states, transitions). The state itself where a transition cannot happen, and -1 where it
    leads beyond the radius."""
    rates: Floats
    """(states, transitions)."""
    rewards: Floats
    """(states, rewards)."""


def explore(
    form: Form,
    parameters: Floats,
    directions: Directions | None,
    limit: int,
    radius: float = math.inf,
) -> Graph | None:
    """The reachable states, or None as soon as there are more than `limit`.

    A transition whose rate is 0 is followed too, if `directions` would raise it. States further
    than `radius` from the first, summed over the quantities, are left out. In a form for hitting
    metrics, nothing leads on from a state that meets all the conditions.
    """
    parameters, count = form.extend(parameters), len(form.transitions)
    nudged = parameters.copy()
    if directions is not None:
        moved, along, slopes = directions.entries
        # Unequal steps, so that no two directions cancel.
        steps = _NUDGE * directions.scale * np.sqrt(2 + np.arange(len(directions)))
        np.add.at(nudged, moved, slopes * steps[along])
    states = np.empty((limit, form.size), dtype=np.int64)
    targets, columns = np.empty((limit, count), dtype=np.int64), np.empty((limit, form.columns))
    scratch = np.array([form.start(parameters)] * 2)
    found, fault = _search(
        form.tables,
        np.array([parameters, nudged]),
        bool(form.hitting),
        float(radius),
        len(form.names),
        empty_slots(limit),
        states,
        targets,
        columns,
        scratch,
        np.empty(form.columns),
        form.registers(),
    )
    if fault != NONE:
        explain(form, states[fault], parameters)
    if found == NONE:
        return None
    rates, rewards = columns[:found, :count].copy(), columns[:found, count:].copy()
    return Graph(states[:found], targets[:found], rates, rewards)


def pull(form: Form, states: Ints, parameters: Floats, weights: Floats) -> Floats:
    """The derivatives of weighted sums of the states' rates and rewards, (sums, parameters).

    `weights` is (sums, states, transitions + rewards), and `parameters` are extended.
    """
    gradients, registers = np.zeros((len(weights), len(parameters))), form.registers()
    for row in range(len(weights)):
        pull_states(form.tables, states, parameters, weights[row], registers, gradients[row])
    return gradients


@lean_kernel
def _search(
    tables: Tables,
    designs: Floats,
    absorbing: bool,
    radius: float,
    quantities: int,
    slots: Ints,
    states: Ints,
    targets: Ints,
    columns: Floats,
    scratch: Ints,
    nearby: Floats,
    registers: Floats,
) -> tuple[int, int]:
    """Breadth first. Returns the number of states or NONE, and a state at fault or NONE."""
    parameters, transitions = designs[0], targets.shape[1]
    after, changed = scratch[0], scratch[1]
    row, count = ZERO, ZERO + 1
    number_of(after, slots, states, row)
    while row < count:
        state, own = states[row], columns[row]
        valid = evaluate_state(tables, state, parameters, registers, own)
        ends = absorbing
        for column in range(transitions, len(own)):
            ends &= abs(own[column]) > 0
        if not (valid or ends):
            return count, row
        evaluate_state(tables, state, designs[1], registers, nearby)
        for variable in range(len(state)):
            after[variable] = state[variable]
        for transition in range(transitions):
            targets[row, transition] = row
            if ends:
                own[transition] = 0.0
            elif own[transition] > 0 or abs(nearby[transition]) > 0:
                moved = fire(tables, transition, state, parameters, registers, after, changed)
                if moved == NONE:
                    return count, row
                distance = 0
                for variable in range(quantities):
                    distance += abs(after[variable] - states[0, variable])
                target = NONE
                if distance <= radius:
                    target = number_of(after, slots, states, count)
                    if target == NONE:
                        return NONE, NONE
                    count = max(count, target + 1)
                targets[row, transition] = target
                copy_changes(state, after, changed, moved)
        row += 1
    return count, NONE
