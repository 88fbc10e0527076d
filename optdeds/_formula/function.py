"""Nodes of the graph as a vector function, evaluated a layer at a time by NumPy."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from optdeds._formula.graph import Graph, Node
from optdeds._formula.operations import ARITHMETIC, Op
from optdeds._types import Floats, Ints


@dataclass(frozen=True)
class Jacobian:
    """A sparse matrix: `values[k]` stands at (`rows[k]`, `columns[k]`)."""

    shape: tuple[int, int]
    rows: Ints
    columns: Ints
    values: Floats

    def dense(self) -> Floats:
        matrix = np.zeros(self.shape)
        matrix[self.rows, self.columns] = self.values
        return matrix

    def restricted(self, columns: Ints) -> "Jacobian":
        """Only the given columns, in the given order."""
        place = np.full(self.shape[1], -1)
        place[columns] = np.arange(len(columns))
        kept = place[self.columns] >= 0
        shape = (self.shape[0], len(columns))
        return Jacobian(shape, self.rows[kept], place[self.columns[kept]], self.values[kept])


class _Schedule:
    """Operations grouped by depth and kind, so that a group is one NumPy call."""

    def __init__(self, graph: Graph, inputs: Sequence[Node], outputs: Sequence[Node]) -> None:
        depth = dict.fromkeys(inputs, 0)
        constants, operations = [], []
        for node in graph.ancestors(outputs):
            term = graph[node]
            if term.op is Op.CONSTANT:
                depth[node] = 0
                constants.append(node)
            elif term.op is not Op.INPUT:
                depth[node] = 1 + max(depth[operand] for operand in term.operands)
                operations.append(node)

        def group(node: Node) -> tuple[int, Op]:
            return depth[node], graph[node].op

        graph.spend(2 * len(operations))
        operations.sort(key=group)
        slot = {node: i for i, node in enumerate([*inputs, *constants, *operations])}
        self._blank = np.zeros(len(slot))
        self._blank[[slot[node] for node in constants]] = [graph[n].value for n in constants]
        self._outputs = np.array([slot[node] for node in outputs], dtype=np.int64)
        self._steps = []
        for (_, op), members in groupby(operations, key=group):
            nodes = list(members)
            operands = np.array([[slot[o] for o in graph[node].operands] for node in nodes]).T
            self._steps.append((op, slice(slot[nodes[0]], slot[nodes[-1]] + 1), operands))

    def __call__(self, inputs: Floats) -> Floats:
        if inputs.ndim == 1:
            slots = self._blank.copy()
        else:
            slots = self._blank[:, None].repeat(len(inputs), axis=1)
        slots[: inputs.shape[-1]] = inputs.T
        if self._steps:
            with np.errstate(all="ignore"):
                for op, results, operands in self._steps:
                    slots[results] = ARITHMETIC[op](*slots.take(operands, axis=0))
        return slots.take(self._outputs, axis=0).T


class Function:
    """A function from `inputs` to `outputs`, with exact derivatives.

    A call takes one point, (inputs,), or several, (points, inputs). Where the function is
    undefined the result holds NaN or infinity; nothing is raised.
    """

    def __init__(self, graph: Graph, inputs: Sequence[Node], outputs: Sequence[Node]) -> None:
        column = {node: i for i, node in enumerate(inputs)}
        entries = [
            (row, column[leaf], partial)
            for row, output in enumerate(outputs)
            for leaf, partial in graph.partials(output).items()
        ]
        self.shape = (len(outputs), len(inputs))
        table = np.array(entries, dtype=np.int64).reshape(-1, 3)
        self.rows, self.columns, partials = np.ascontiguousarray(table.T)
        self._values = _Schedule(graph, inputs, outputs)
        self._values_and_partials = _Schedule(graph, inputs, [*outputs, *partials.tolist()])

    def __call__(self, inputs: Floats) -> Floats:
        return self._values(inputs)

    def linearize(self, inputs: Floats) -> tuple[Floats, Jacobian]:
        """The values and derivatives at one point."""
        both = self._values_and_partials(inputs)
        count = self.shape[0]
        return both[:count], Jacobian(self.shape, self.rows, self.columns, both[count:])

    def linearize_each(self, inputs: Floats) -> tuple[Floats, Floats]:
        """Values, (points, outputs), and dense derivatives, (points, outputs, inputs)."""
        both = self._values_and_partials(inputs)
        count = self.shape[0]
        derivatives = np.zeros((len(inputs), *self.shape))
        derivatives[:, self.rows, self.columns] = both[:, count:]
        return both[:, :count], derivatives
