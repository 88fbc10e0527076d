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
from optdeds._types import Bools, Floats, Ints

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
    moving: Bools
    """(states, transitions): whether the directions change each rate."""


def explore(
    form: Form,
    parameters: Floats,
    directions: Directions | None,
    limit: int,
    radius: float = math.inf,
) -> Graph | None:
    """The reachable states, or None as soon as there are more than `limit`.

    A transition whose rate is 0 is followed too, if `directions` change it. States further
    than `radius` from the first, summed over the quantities, are left out. In a form for hitting
    metrics, nothing leads on from a state that meets all the conditions.
    """
    parameters, count = form.extend(parameters), len(form.transitions)
    states = np.empty((limit, form.size), dtype=np.int64)
    targets, columns = np.empty((limit, count), dtype=np.int64), np.empty((limit, form.columns))
    moving = np.empty((limit, count), dtype=np.bool_)
    scratch = np.array([form.start(parameters)] * 2)
    found, fault = _search(
        form.tables,
        np.vstack([parameters, nudged(parameters, directions)]),
        bool(form.hitting),
        float(radius),
        len(form.names),
        empty_slots(limit),
        states,
        targets,
        columns,
        moving,
        scratch,
        np.empty(form.columns),
        form.registers(),
    )
    if fault != NONE:
        explain(form, states[fault], parameters)
    if found == NONE:
        return None
    rates, rewards = columns[:found, :count].copy(), columns[:found, count:].copy()
    return Graph(states[:found], targets[:found], rates, rewards, moving[:found])


def nudged(parameters: Floats, directions: Directions | None) -> Floats:
    """Designs just to either side of the extended `parameters`; none if nothing moves.

    It takes both to show that a rate of 0 moves, since one may make it negative, as for 1 - p - q.
    """
    if not directions:
        return np.empty((0, len(parameters)))
    moved, along, slopes = directions.entries
    # Unequal steps, so that no two directions cancel.
    steps = _NUDGE * directions.scale * np.sqrt(np.pi + np.arange(len(directions)))
    change = np.bincount(moved, slopes * steps[along], len(parameters))
    return np.array([parameters + change, parameters - change])


def pull(
    form: Form, states: Ints, parameters: Floats, weights: Floats, *, each: bool = False
) -> Floats:
    """The derivatives of weighted sums of the states' rates and rewards, (sums, parameters).

    `weights` is (sums, states, transitions + rewards), and `parameters` are extended. With `each`,
    the states are kept apart, as (sums, states, parameters).
    """
    gradients = np.zeros((len(weights), len(states) if each else 1, len(parameters)))
    registers = form.registers()
    for row in range(len(weights)):
        pull_states(form.tables, states, parameters, weights[row], registers, gradients[row])
    return gradients if each else gradients[:, 0]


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
    moving: Bools,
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
        for transition in range(transitions):
            moving[row, transition] = False
        for side in range(1, 1 if ends else len(designs)):
            evaluate_state(tables, state, designs[side], registers, nearby)
            for transition in range(transitions):
                moving[row, transition] |= abs(nearby[transition] - own[transition]) > 0
        for variable in range(len(state)):
            after[variable] = state[variable]
        for transition in range(transitions):
            targets[row, transition] = row
            if ends:
                own[transition] = 0.0
            elif own[transition] > 0 or moving[row, transition]:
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
