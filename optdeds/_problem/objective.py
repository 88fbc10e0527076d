"""`[objective]`: the formula to minimize or maximize, and the limits that a design must meet."""

import ast
from collections.abc import Sequence
from dataclasses import dataclass

from optdeds import _limits
from optdeds._formula.graph import METRIC, VARIABLE, Graph, Node, Op
from optdeds._formula.lowering import Lowering, Scope, by_element, flatten
from optdeds._formula.syntax import FormulaError, TooLarge
from optdeds._reading.draft import Draft, Requirement, Rule
from optdeds._reading.section import Section

OBJECTIVE_KEYS = ("minimize", "maximize", "subject_to")


@dataclass(frozen=True)
class Goal:
    """A formula of metrics and variables, with what a message needs to point at it."""

    node: Node
    key: str
    text: str


@dataclass(frozen=True)
class Limit(Goal):
    """`node <= 0`, or `node == 0`."""

    equality: bool
    size: Node
    """What a relative tolerance on the limit is relative to."""
    linear: bool
    """Whether it is linear in the variables, and mentions no metric."""


@dataclass(frozen=True)
class Objective(Goal):
    """`node` is always minimized. The user's own formula is `sign` times it."""

    sign: float


def read_objective(section: Section, scope: Scope) -> tuple[Objective | None, tuple[Limit, ...]]:
    section.expect(*OBJECTIVE_KEYS)
    graph, objective = section.draft.graph, None
    senses = [sense for sense in ("minimize", "maximize") if sense in section]
    if len(senses) != 1:
        section.report(
            "", "There must be one objective.", 'Write either minimize = "..." or maximize.'
        )
    elif (node := section.node(senses[0], scope=scope)) is not None:
        sign = 1.0 if senses[0] == "minimize" else -1.0
        node = graph.multiply(graph.constant(sign), node)
        objective = Objective(node, section.key_of(senses[0]), str(section.raw(senses[0])), sign)
    limits: list[Limit] = []
    for place, text in enumerate(section.texts("subject_to"), start=1):
        key = f"{section.key_of('subject_to')}[{place}]"
        with section.draft.reporting(key):
            limits += _read_limits(
                section.draft, scope, key, text, _limits.CONSTRAINTS - len(limits)
            )
    _guard_divisors(section.draft, [*filter(None, [objective]), *limits])
    return objective, tuple(limits)


def _guard_divisors(draft: Draft, goals: Sequence[Goal]) -> None:
    """Keep the x of a price such as 1 / x above 0, where it starts there, even with `min = 0`."""
    graph = draft.graph
    for node in graph.ancestors(
        (goal.node for goal in goals), lambda n: graph[n].op is not Op.SELECT
    ):
        op, operands = graph[node][:2]
        if (
            op is Op.DIVIDE
            and graph[operands[1]].op is Op.INPUT
            and graph[operands[1]].depends == VARIABLE
        ):
            draft.require(Requirement(operands[1], Rule.POSITIVE, "objective", "", optional=True))


def _read_limits(draft: Draft, scope: Scope, key: str, text: str, room: int) -> Sequence[Limit]:
    """One limit for each comparison in a chain, and for each entry of a list."""
    graph, tree = draft.graph, draft.parse(text)
    allowed = ast.LtE | ast.Lt | ast.GtE | ast.Gt | ast.Eq
    if not isinstance(tree, ast.Compare) or not all(isinstance(op, allowed) for op in tree.ops):
        raise FormulaError(
            "A limit must be a comparison.",
            'Write it with <=, >= or ==, as in "sojourn <= 4", and give each limit its own text.',
        )
    sides = list(map(Lowering(graph, scope), (tree.left, *tree.comparators)))
    parts = []
    for op, left, right in zip(tree.ops, sides, sides[1:], strict=False):
        if isinstance(op, ast.GtE | ast.Gt):
            left, right = right, left
        excesses = flatten(by_element(graph.subtract, left, right))
        parts += [(excess, isinstance(op, ast.Eq)) for excess in excesses]
    if len(parts) > room:
        raise too_many_constraints()
    return [
        Limit(
            node=excess,
            key=key,
            text=text if len(parts) == 1 else f"{text} ({place} of {len(parts)})",
            equality=equality,
            size=_size(graph, excess),
            linear=not (graph[excess].depends & METRIC or graph[excess].nonlinear & VARIABLE),
        )
        for place, (excess, equality) in enumerate(parts, start=1)
    ]


def too_many_constraints() -> TooLarge:
    return TooLarge(
        f"There are more than {_limits.CONSTRAINTS:,} constraints, or constraints times variables "
        f"exceed {_limits.COEFFICIENTS:,}.",
        "Bound single variables with min and max, which do not count.",
    )


def _size(graph: Graph, excess: Node) -> Node:
    """The larger side of a limit. Against a plain 0, that is the larger term of the other side."""
    op, operands = graph[excess][:2]
    while op is Op.SUBTRACT and operands[0] == graph.zero:
        op, operands = graph[operands[1]][:2]
    if op not in (Op.ADD, Op.SUBTRACT):
        return graph.one
    return graph.reduce(Op.MAX, [*operands, *map(graph.negate, operands)])
