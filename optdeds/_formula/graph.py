"""A graph of scalar operations, with shared subexpressions and symbolic derivatives."""

import contextlib
import functools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, NewType

import numpy as np

from optdeds import _limits
from optdeds._formula.operations import ARITHMETIC, PLAIN_ARITHMETIC
from optdeds._formula.operations import Op as Op
from optdeds._formula.syntax import TooLarge

Node = NewType("Node", int)
"""A place in a `Graph`. Operands always come before their results."""

# What a node can depend on, as bits of a mask.
VARIABLE, METRIC, STATE, DRAW, SWITCH = 1, 2, 4, 8, 16


_NEUTRAL = {Op.ADD: 0, Op.SUBTRACT: 0, Op.MULTIPLY: 1, Op.DIVIDE: 1, Op.POWER: 1}


_SHRINK = "Use shorter lists or simpler formulas."


class Term(NamedTuple):
    """What a node is."""

    op: Op
    operands: tuple[Node, ...]
    value: float
    """The number of a constant, or the index of an input."""
    depends: int
    """The kinds of input that the node depends on."""
    nonlinear: int
    """Those kinds in which it is not affine."""


class Graph:
    """All the formulas of one problem."""

    def __init__(self) -> None:
        self._terms: list[Term] = []
        self._nodes: dict[Term, Node] = {}
        self._constants: dict[float, Node] = {}
        self._partials: dict[Node, dict[Node, Node]] = {}
        self._steps_left = math.inf
        self.zero = self.constant(0.0)
        self.one = self.constant(1.0)

    def __getitem__(self, node: Node) -> Term:
        return self._terms[node]

    @contextlib.contextmanager
    def rationed(self) -> Iterator[None]:
        """Bound the work done in a block. A short text can ask for any amount of it."""
        self._steps_left = _limits.STEPS
        try:
            yield
        finally:
            self._steps_left = math.inf

    def spend(self, steps: int) -> None:
        """Count work against the ration. A step is about one Python call."""
        self._steps_left -= steps
        if self._steps_left < 0:
            raise TooLarge(f"The formulas take more than {_limits.STEPS:,} steps to read.", _SHRINK)

    def constant(self, value: float) -> Node:
        value = math.nan if math.isnan(value) else float(value)  # One NaN, equal by identity.
        self.spend(1)
        if (node := self._constants.get(value)) is None:
            node = self._constants[value] = self._intern(Term(Op.CONSTANT, (), value, 0, 0))
        return node

    def input(self, kind: int, index: int) -> Node:
        return self._intern(Term(Op.INPUT, (), index, kind, 0))

    def number(self, node: Node) -> float | None:
        """The value of a constant node, else None."""
        term = self[node]
        return term.value if term.op is Op.CONSTANT else None

    def apply(self, op: Op, *operands: Node) -> Node:
        """The node for an operation, simplified where that is plain."""
        if op in _NEUTRAL and self._is_neutral(op, operands[1]):
            self.spend(1)
            return operands[0]
        self.spend(2 + len(operands))
        terms = [self._terms[operand] for operand in operands]
        masks = [term.depends for term in terms]
        if not any(masks):
            return self._fold(op, [term.value for term in terms])
        if (simpler := self._simplify(op, operands)) is not None:
            return simpler
        depends = nonlinear = 0
        for term in terms:
            depends |= term.depends
            nonlinear |= term.nonlinear
        if op is Op.MULTIPLY:
            nonlinear |= masks[0] & masks[1]
        elif op is Op.DIVIDE:
            nonlinear |= masks[1]
        elif op in (Op.SELECT, Op.PICK):
            nonlinear |= masks[0]
        elif op not in (Op.ADD, Op.SUBTRACT):
            nonlinear = depends
        return self._intern(Term(op, operands, 0, depends, nonlinear))

    def add(self, a: Node, b: Node) -> Node:
        return self.apply(Op.ADD, a, b)

    def subtract(self, a: Node, b: Node) -> Node:
        return self.apply(Op.SUBTRACT, a, b)

    def multiply(self, a: Node, b: Node) -> Node:
        return self.apply(Op.MULTIPLY, a, b)

    def divide(self, a: Node, b: Node) -> Node:
        return self.apply(Op.DIVIDE, a, b)

    def negate(self, a: Node) -> Node:
        return self.subtract(self.zero, a)

    def reduce(self, op: Op, nodes: Sequence[Node]) -> Node:
        """Combine nodes as a balanced tree, which NumPy evaluates in few passes."""
        if len(nodes) == 1:
            return nodes[0]
        half = len(nodes) // 2
        return self.apply(op, self.reduce(op, nodes[:half]), self.reduce(op, nodes[half:]))

    def pick(self, index: Node, choices: Sequence[Node]) -> Node:
        """`choices[index]`, counted from 1, and NaN where there is no such choice."""
        if self[index].depends & STATE:
            return self.apply(Op.PICK, index, *choices)
        result = self.constant(math.nan)
        if (known := self.number(index)) is not None:
            listed = known.is_integer() and 1 <= known <= len(choices)
            return choices[int(known) - 1] if listed else result
        for place, choice in enumerate(choices, start=1):
            chosen = self.apply(Op.EQUAL, index, self.constant(place))
            result = self.apply(Op.SELECT, chosen, choice, result)
        return result

    def substitute(self, node: Node, values: Mapping[Node, Node]) -> Node:
        """`node` with some of its inputs replaced."""
        return next(self.substitute_each(node, list(values), [values.values()]))

    def substitute_each(
        self, node: Node, leaves: Sequence[Node], cases: Iterable[Iterable[Node]]
    ) -> Iterator[Node]:
        """`node` with the inputs `leaves` replaced by each case in turn."""
        kinds = functools.reduce(operator.or_, (self[leaf].depends for leaf in leaves), 0)
        found = self.ancestors([node], lambda other: bool(self[other].depends & kinds))
        steps = [step for step in found if self[step].operands and self[step].depends & kinds]
        for case in cases:
            self.spend(len(leaves) + 2 * len(steps))
            new = dict(zip(leaves, case, strict=True))
            for step in steps:
                op, operands = self[step][:2]
                first = new.get(operands[0], operands[0])
                if op is Op.PICK and self.number(first) is not None:  # Spares a pass over the list.
                    chosen = self.pick(first, operands[1:])
                    new[step] = new.get(chosen, chosen)
                    continue
                rest = [new.get(operand, operand) for operand in operands[1:]]
                new[step] = (
                    self.pick(first, rest) if op is Op.PICK else self.apply(op, first, *rest)
                )
            yield new.get(node, node)

    def ancestors(
        self, nodes: Iterable[Node], through: Callable[[Node], bool] = lambda _: True
    ) -> list[Node]:
        """`nodes` and all they are computed from, operands first, going only `through` some."""
        seen = set(nodes)
        pending = list(seen)
        while pending:
            if through(node := pending.pop()):
                for operand in self._terms[node].operands:
                    if operand not in seen:
                        seen.add(operand)
                        pending.append(operand)
        self.spend(len(seen))
        return sorted(seen)

    def inputs(self, nodes: Iterable[Node], kind: int) -> list[int]:
        """The indices of the inputs of one kind that `nodes` depend on."""
        found = self.ancestors(nodes, lambda node: bool(self[node].depends & kind))
        terms = (self[node] for node in found)
        return sorted(int(t.value) for t in terms if t.op is Op.INPUT and t.depends == kind)

    def partials(self, node: Node) -> dict[Node, Node]:
        """The derivative of `node` by each input that it varies with."""
        known = self._partials
        if node not in known:
            for ancestor in self.ancestors([node], lambda other: other not in known):
                if ancestor not in known:
                    known[ancestor] = self._differentiate(ancestor)
                    self.spend(len(known[ancestor]))
        self.spend(3 * len(known[node]))  # For the caller, who goes through them.
        return known[node]

    def _fold(self, op: Op, values: list[float]) -> Node:
        if op in PLAIN_ARITHMETIC:
            return self.constant(PLAIN_ARITHMETIC[op](*values))
        self.spend(6)
        with np.errstate(all="ignore"):
            return self.constant(float(ARITHMETIC[op](*values)))

    def _intern(self, term: Term) -> Node:
        self.spend(1)
        if (node := self._nodes.get(term)) is None:
            if len(self._terms) >= _limits.OPERATIONS:
                message = f"The formulas come to more than {_limits.OPERATIONS:,} operations."
                raise TooLarge(message, _SHRINK)
            node = self._nodes[term] = Node(len(self._terms))
            self._terms.append(term)
        return node

    def _is_neutral(self, op: Op, operand: Node) -> bool:
        return operand == (self.one if _NEUTRAL[op] else self.zero)

    def _simplify(self, op: Op, operands: tuple[Node, ...]) -> Node | None:
        a, b = operands[0], operands[-1]
        if op is Op.SELECT:
            test = self.number(a)
            if test is not None and not math.isnan(test):
                return operands[1] if test else b
        elif op is Op.MULTIPLY and self.zero in operands:
            return self.zero
        elif op in (Op.ADD, Op.MULTIPLY) and self._is_neutral(op, a):
            return b
        return None

    def _differentiate(self, node: Node) -> dict[Node, Node]:
        op, operands = self[node][:2]
        if op is Op.INPUT:
            return {node: self.one}
        if op in (Op.SELECT, Op.MIN, Op.MAX):
            return self._differentiate_choice(op, operands)
        result: dict[Node, Node] = {}
        for place, operand in enumerate(operands):
            if self._partials[operand] and (slope := self._slope(node, place)) != self.zero:
                for leaf, partial in self._partials[operand].items():
                    part = partial if slope == self.one else self.multiply(slope, partial)
                    result[leaf] = self.add(result[leaf], part) if leaf in result else part
        return result

    def _differentiate_choice(self, op: Op, operands: tuple[Node, ...]) -> dict[Node, Node]:
        # Choosing, unlike multiplying by 0 or 1, ignores a NaN in the branch not taken.
        a, b = operands[-2:]
        if op is Op.SELECT:
            test = operands[0]
        else:
            test = self.apply(Op.AT_MOST, *((a, b) if op is Op.MIN else (b, a)))
        first, second = self._partials[a], self._partials[b]
        return {
            leaf: self.apply(
                Op.SELECT, test, first.get(leaf, self.zero), second.get(leaf, self.zero)
            )
            for leaf in first | second
        }

    def _slope(self, node: Node, place: int) -> Node:
        """The derivative of a node by one of its operands."""
        op, operands = self[node][:2]
        a, b = operands[0], operands[-1]
        match op, place:
            case (Op.ADD, _) | (Op.SUBTRACT, 0):
                return self.one
            case Op.SUBTRACT, _:
                return self.constant(-1.0)
            case Op.MULTIPLY, _:
                return operands[1 - place]
            case (Op.DIVIDE, 0) | (Op.LOG, _):
                return self.divide(self.one, b)
            case Op.DIVIDE, _:
                return self.negate(self.divide(node, b))
            case Op.POWER, 0:
                return self.multiply(b, self.apply(Op.POWER, a, self.subtract(b, self.one)))
            case Op.POWER, _:
                # 0 to a positive power stays 0, though its logarithm is infinite.
                slope = self.multiply(node, self.apply(Op.LOG, a))
                return self.apply(Op.SELECT, node, slope, self.zero)
            case Op.EXP, _:
                return node
            case Op.SQRT, _:
                return self.divide(self.constant(0.5), node)
            case Op.GAMMA, _:
                return self.multiply(node, self.apply(Op.DIGAMMA, a))
        return self.zero
