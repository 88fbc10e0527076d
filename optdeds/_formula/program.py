"""Formulas that follow the state of a simulation, as programs that a kernel interprets.

Whatever does not depend on the state is computed beforehand and becomes a model parameter. The
rest is a few rows of `code`, each (operation, a, b, c), whose result goes to the register with
the row's own number. `run` and `pull` are plain Python here, so that a problem can be checked
without numba; `optdeds._simulation.interpreter` compiles the very same functions.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from optdeds._errors import ProblemError, bad_input
from optdeds._formula.graph import STATE, Graph, Node, Op
from optdeds._formula.syntax import brief
from optdeds._types import Floats, Ints


@dataclass(frozen=True)
class StateFormula:
    """One formula of the state: rows `start` to `stop` of the model's `code`."""

    start: int
    stop: int
    reads: tuple[int, ...]
    """The state variables that it mentions."""
    parameters: range
    """The model parameters that it uses. If it reads no state, its value is the only one."""
    key: str
    text: str

    def invalid(self, value: float, state: str, expected: str) -> ProblemError:
        """The error for a `value` that is not what was `expected` in the `state` described."""
        shown = "undefined" if math.isnan(value) else f"{value:g}"
        return bad_input(
            self.key,
            f"{brief(self.text)} is {shown} when {state}.",
            f"Make it {expected} in every state that can occur; "
            "a list needs an entry for each, counted from 1.",
        )


def assemble(
    graph: Graph, node: Node, code: list[tuple[int, ...]], add_parameter: Callable[[Node], int]
) -> None:
    """Append to `code` the program for `node`, whose last row gives the result."""

    def follows_state(other: Node) -> bool:
        return bool(graph[other].depends & STATE)

    register: dict[Node, int] = {}

    def emit(op: Op, *arguments: int) -> int:
        code.append((op, *arguments, 0, 0)[:4])
        return len(code) - 1

    def fetch(operand: Node) -> int:
        if operand not in register:
            register[operand] = emit(Op.CONSTANT, add_parameter(operand))
        return register[operand]

    for step in filter(follows_state, graph.ancestors([node], follows_state)):
        op, operands, value = graph[step][:3]
        if op is Op.INPUT:
            register[step] = emit(op, int(value))
        elif op is not Op.PICK:
            register[step] = emit(op, *map(fetch, operands))
        else:
            # The choices stand in consecutive parameters, or else in consecutive registers.
            index, choices = fetch(operands[0]), operands[1:]
            if any(map(follows_state, choices)):
                sources = [fetch(choice) for choice in choices]
                copies = [emit(Op.MAX, source, source) for source in sources]
                register[step] = emit(op, index, copies[0], -len(choices))
            else:
                places = [add_parameter(choice) for choice in choices]
                register[step] = emit(op, index, places[0], len(choices))
    fetch(node)


def run(
    code: Ints, start: int, stop: int, state: Ints, parameters: Floats, registers: Floats
) -> float:
    """The value of a state formula, or NaN. `registers` is scratch space, as long as `code`."""
    value = math.nan
    for row in range(start, stop):
        op, a, b, c = code[row, 0], code[row, 1], code[row, 2], code[row, 3]
        if op == Op.CONSTANT:
            value = parameters[a]
        elif op == Op.INPUT:
            value = float(state[a])
        else:
            x = registers[a]
            if op == Op.PICK:
                if 1 <= x <= abs(c) and x == int(x):
                    value = parameters[b + int(x) - 1] if c > 0 else registers[b + int(x) - 1]
                else:
                    value = math.nan
            elif op == Op.ADD:
                value = x + registers[b]
            elif op == Op.SUBTRACT:
                value = x - registers[b]
            elif op == Op.MULTIPLY:
                value = x * registers[b]
            elif op == Op.DIVIDE:
                value = x / registers[b]
            elif math.isnan(x):
                value = x
            elif op == Op.SELECT:
                value = registers[b] if x != 0 else registers[c]
            elif op == Op.LOG:
                value = np.log(x)
            elif op == Op.EXP:
                value = np.exp(x)
            elif op == Op.SQRT:
                value = np.sqrt(x)
            elif math.isnan(registers[b]):
                value = math.nan
            elif op == Op.LESS:
                value = 1.0 if x < registers[b] else 0.0
            elif op == Op.AT_MOST:
                value = 1.0 if x <= registers[b] else 0.0
            elif op == Op.EQUAL:
                value = 1.0 if x == registers[b] else 0.0
            elif op == Op.MIN:
                value = min(x, registers[b])
            elif op == Op.MAX:
                value = max(x, registers[b])
            else:
                value = x ** registers[b]
        registers[row] = value
    return value


def pull(
    code: Ints,
    start: int,
    stop: int,
    weight: float,
    registers: Floats,
    scratch: Floats,
    gradient: Floats,
) -> None:
    """Add `weight` times the formula's derivative by each parameter to `gradient`.

    `registers` must be as `run` left them. `scratch` is as long as `code`.
    """
    for row in range(start, stop - 1):
        scratch[row] = 0.0
    scratch[stop - 1] = weight
    for row in range(stop - 1, start - 1, -1):
        op, a, b, c = code[row, 0], code[row, 1], code[row, 2], code[row, 3]
        w = scratch[row]
        if w == 0.0 or op == Op.INPUT:
            continue
        if op == Op.CONSTANT:
            gradient[a] += w
        elif op == Op.PICK:
            (gradient if c > 0 else scratch)[b + int(registers[a]) - 1] += w
        elif op == Op.SELECT:
            scratch[b if registers[a] != 0 else c] += w
        elif op == Op.MIN or op == Op.MAX:
            scratch[a if registers[a] == registers[row] else b] += w
        elif op == Op.ADD or op == Op.SUBTRACT:
            scratch[a] += w
            scratch[b] += w if op == Op.ADD else -w
        elif op == Op.MULTIPLY:
            scratch[a] += w * registers[b]
            scratch[b] += w * registers[a]
        elif op == Op.DIVIDE:
            scratch[a] += w / registers[b]
            scratch[b] -= w * registers[row] / registers[b]
        elif op == Op.POWER:
            if registers[a] != 0 or registers[b] >= 1:
                scratch[a] += w * registers[b] * registers[a] ** (registers[b] - 1)
            if registers[a] > 0:
                scratch[b] += w * registers[row] * np.log(registers[a])
        elif op == Op.LOG:
            scratch[a] += w / registers[a]
        elif op == Op.EXP:
            scratch[a] += w * registers[row]
        elif op == Op.SQRT and registers[row] > 0:
            scratch[a] += 0.5 * w / registers[row]


def value_in(formula: StateFormula, code: Ints, state: Ints, parameters: Floats) -> float:
    """The value of a formula in one state, without compiling anything."""
    # A memoryview yields Python's integers, which compare with `Op` far faster than NumPy's.
    rows = cast(Ints, code.data)
    with np.errstate(all="ignore"):
        registers = np.empty(formula.stop)
        return float(run(rows, formula.start, formula.stop, state, parameters, registers))
