"""Formulas of metrics and variables, compiled together for evaluation on sample paths."""

from collections.abc import Sequence

import numpy as np

from optdeds._formula.function import Function
from optdeds._formula.graph import METRIC, SWITCH, VARIABLE, Graph, Node, Op
from optdeds._problem.objective import Goal, Limit
from optdeds._types import Bools, Floats


class Goals:
    """Several goals, as smooth *pieces*.

    Each min, max or abs is a switch between two smooth formulas. A piece is one setting of all
    the switches, so a caller can ask for the derivatives on either side of a kink.
    """

    def __init__(
        self, graph: Graph, goals: Sequence[Goal], variables: int, all_metrics: Sequence[str]
    ) -> None:
        self.goals = tuple(goals)
        nodes = [goal.node for goal in goals]
        used = graph.inputs(nodes, METRIC)
        self.metrics = tuple(all_metrics[place] for place in used)
        """The metrics that the goals mention."""
        self.random: Bools = np.array([bool(graph[node].depends & METRIC) for node in nodes])
        """Which goals mention a metric."""
        self.equality: Bools = np.array([isinstance(g, Limit) and g.equality for g in goals])
        self.linear_in_metrics = not any(graph[node].nonlinear & METRIC for node in nodes)
        inputs = [graph.input(VARIABLE, place) for place in range(variables)]
        inputs += [graph.input(METRIC, place) for place in used]
        pieces, tests = _open_switches(graph, nodes)
        self.switches = len(tests)
        switches = [graph.input(SWITCH, place) for place in range(len(tests))]
        self._variables = variables
        self._values = Function(graph, inputs, nodes)
        self._pieces = Function(graph, inputs + switches, pieces)
        self._tests = Function(graph, inputs, tests)
        sizes = [goal.size if isinstance(goal, Limit) else graph.one for goal in goals]
        self._sizes = Function(graph, inputs, sizes)

    def values(self, x: Floats, metrics: Floats) -> Floats:
        """(points, goals), for metrics of shape (points, metrics)."""
        return self._values(_side_by_side(x, metrics))

    def sizes(self, x: Floats, metrics: Floats) -> Floats:
        """(goals,): what each limit's tolerance is relative to."""
        sizes = self._sizes(np.concatenate([x, metrics]))
        return np.where(sizes > 0, sizes, 1.0)

    def piece_at(self, x: Floats, metrics: Floats) -> Floats:
        """(switches,): the piece that holds at a point."""
        return self._tests(np.concatenate([x, metrics])) if self.switches else np.zeros(0)

    def linearize(self, x: Floats, metrics: Floats, piece: Floats) -> tuple[Floats, Floats, Floats]:
        """A piece's values, (points, goals), and its derivatives by variable and by metric."""
        values, derivatives = self._pieces.linearize_each(_side_by_side(x, metrics, piece))
        ends = self._variables, self._variables + len(self.metrics)
        return values, derivatives[..., : ends[0]], derivatives[..., ends[0] : ends[1]]


def _side_by_side(x: Floats, metrics: Floats, piece: Floats | None = None) -> Floats:
    start, stop = len(x), len(x) + metrics.shape[1]
    inputs = np.empty((len(metrics), stop + (0 if piece is None else len(piece))))
    inputs[:, :start], inputs[:, start:stop], inputs[:, stop:] = x, metrics, piece
    return inputs


def _open_switches(graph: Graph, nodes: Sequence[Node]) -> tuple[list[Node], list[Node]]:
    """The nodes with an input that decides each min or max, and the tests that set those."""
    new: dict[Node, Node] = {}
    tests: list[Node] = []
    for node in graph.ancestors(nodes):
        op, operands = graph[node][:2]
        opened = tuple(new.get(operand, operand) for operand in operands)
        if op in (Op.MIN, Op.MAX):
            new[node] = graph.apply(Op.SELECT, graph.input(SWITCH, len(tests)), *opened)
            tests.append(graph.apply(Op.AT_MOST, *(operands if op is Op.MIN else operands[::-1])))
        elif opened != operands:
            new[node] = graph.apply(op, *opened)
    return [new.get(node, node) for node in nodes], tests
