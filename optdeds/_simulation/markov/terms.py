"""The rates and rewards of a state, and their derivatives."""

import math
from typing import Any

from optdeds._simulation.interpreter import pull_formula, run_formula
from optdeds._simulation.jit import lean_inline, lean_kernel
from optdeds._simulation.markov.tables import NONE, Factor, Tables
from optdeds._types import Array, Floats, Ints

ROUNDING = 1e-12
"""A rate this little below 0, as `1 - p - q` can be, counts as 0."""


@lean_inline
def value_of(
    code: Ints, start: int, stop: int, state: Ints, parameters: Floats, registers: Floats
) -> float:
    """The value of one of a term's formulas."""
    if stop == 0:
        return parameters[start]
    return run_formula(code, start, stop, state, parameters, registers)


@lean_inline
def pull_value(
    code: Ints, start: int, stop: int, weight: float, registers: Floats, gradient: Floats
) -> None:
    """Add `weight` times the derivative of a formula that has just been evaluated.

    `registers` is twice as long as the code: its second half is scratch space.
    """
    if stop == 0:
        gradient[start] += weight
    else:
        pull_formula(code, start, stop, weight, registers, registers[len(code) :], gradient)


@lean_inline
def count_of(stations: Array, term: Any, state: Ints, parameters: Floats) -> float:
    """The count in a term."""
    factor = term["factor"]
    if factor == Factor.ONE:
        return 1.0
    station, present = stations[term["station"]], float(state[term["station"]])
    if factor >= Factor.BUSY:
        servers = min(parameters[station["servers"]], parameters[station["capacity"]])
        blocked = 0.0 if station["blocked"] == NONE else float(state[station["blocked"]])
        count = blocked if factor == Factor.BLOCKED_SHARE else min(present, servers) - blocked
        return count if factor == Factor.BUSY or servers == math.inf else count / servers
    if factor == Factor.PRESENT:
        return present
    if factor == Factor.OCCUPIED:
        return min(present, 1.0)
    return 1.0 if (present >= parameters[station["capacity"]]) == (factor == Factor.FULL) else 0.0


@lean_kernel
def evaluate_state(
    tables: Tables, state: Ints, parameters: Floats, registers: Floats, columns: Floats
) -> bool:
    """Fill `columns` with a state's rates and rewards, and tell whether all are valid."""
    code, valid = tables.code, True
    for column in range(len(columns)):
        columns[column] = 0.0
    for place in range(len(tables.terms)):
        term = tables.terms[place]
        value = count_of(tables.stations, term, state, parameters)
        if value != 0:
            start, stop = term["rate_start"], term["rate_stop"]
            value *= value_of(code, start, stop, state, parameters, registers)
            start, stop = term["chance_start"], term["chance_stop"]
            value *= value_of(code, start, stop, state, parameters, registers)
            valid &= math.isfinite(value)
            if place < len(tables.moves) and value < 0:
                valid &= value >= -ROUNDING
            else:
                columns[term["column"]] += value
    return valid


@lean_kernel
def evaluate_states(
    tables: Tables, states: Ints, parameters: Floats, registers: Floats, columns: Floats
) -> int:
    """Evaluate each of `states`. Returns the first that is not valid, or NONE."""
    for row in range(len(states)):
        if not evaluate_state(tables, states[row], parameters, registers, columns[row]):
            return row
    return NONE


@lean_kernel
def pull_states(
    tables: Tables,
    states: Ints,
    parameters: Floats,
    weights: Floats,
    registers: Floats,
    gradients: Floats,
) -> None:
    """Add the derivative of the states' rates and rewards, times `weights`, (states, columns).

    `gradients` has a row for each state, or one for them all.
    """
    code = tables.code
    for row in range(len(states)):
        state, gradient = states[row], gradients[min(row, len(gradients) - 1)]
        for term in tables.terms:
            weight = weights[row, term["column"]]
            if weight != 0:
                weight *= count_of(tables.stations, term, state, parameters)
            if weight != 0:
                a, b = term["rate_start"], term["rate_stop"]
                c, d = term["chance_start"], term["chance_stop"]
                rate = value_of(code, a, b, state, parameters, registers)
                chance = value_of(code, c, d, state, parameters, registers)
                pull_value(code, a, b, weight * chance, registers, gradient)
                pull_value(code, c, d, weight * rate, registers, gradient)
