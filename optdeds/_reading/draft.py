"""A problem in the making: its graph, its parameters, and what was found wrong so far."""

import ast
import contextlib
import copy
import enum
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from optdeds import _limits
from optdeds._errors import Mistake, ProblemError
from optdeds._formula import program, syntax
from optdeds._formula.graph import STATE, VARIABLE, Graph, Node, Op
from optdeds._formula.lowering import Scope, Value
from optdeds._formula.program import StateFormula
from optdeds._formula.syntax import AlreadyReported, FormulaError, TooLarge, brief
from optdeds._types import Floats, Ints

ROW_TOLERANCE = 0.011
"""Probabilities whose total is this near to 1 are rescaled, so that three times 0.33 will do."""

_STATES_GUARDED = 512
_STEPS_PER_ROW = 4


class Rule(enum.Enum):
    """What a number of the model must be. The value completes "Make it ..."."""

    FINITE = "a finite number"
    NOT_NEGATIVE = "0 or more"
    POSITIVE = "more than 0"
    WHOLE = "a whole number"
    TOTAL = "add up to 1"


@dataclass(frozen=True)
class Requirement:
    """A rule that a formula of the variables must obey wherever the model is simulated."""

    node: Node
    rule: Rule
    key: str
    subject: str
    """What the node is, to begin a sentence with."""
    low: float = 0
    high: float = math.inf
    """The range of a whole number."""
    unlimited: bool = False
    """Whether infinity will do for a whole number."""
    optional: bool = False
    """Whether this is about a state that may never occur. It is dropped if the start breaks it."""

    def holds(self, value: float) -> bool:
        if not math.isfinite(value):
            return self.unlimited and value == math.inf
        match self.rule:
            case Rule.NOT_NEGATIVE:
                return value >= -1e-12
            case Rule.POSITIVE:
                return value > 0
            case Rule.WHOLE:
                return self.low <= value <= self.high and abs(value - round(value)) < 1e-9
            case Rule.TOTAL:
                return abs(value - 1) <= ROW_TOLERANCE
        return True

    def mistake(self, value: float) -> Mistake:
        shown = "undefined" if math.isnan(value) else f"{value:.10g}"
        if self.rule is Rule.TOTAL:
            return Mistake(
                self.key, f"The probabilities add up to {shown}.", "Make them add up to 1."
            )
        wanted = self.rule.value
        if math.isinf(value) and self.rule in (Rule.NOT_NEGATIVE, Rule.POSITIVE):
            wanted = f"finite, and {wanted}"
        if self.rule is Rule.WHOLE:
            wanted += f" from {self.low:,.0f} to {self.high:,.0f}" + ", or inf" * self.unlimited
        return Mistake(self.key, f"{self.subject} is {shown}.", f"Make it {wanted}.")


class Draft:
    """Shared by all the sections of one file."""

    def __init__(
        self, source: str, folder: Path | None, data: dict[tuple[str, str], Floats] | None = None
    ) -> None:
        self.source = source
        self.folder = folder
        """Where data files are looked for. With None, the problem may read no file."""
        self.data = {} if data is None else data
        """The columns read so far, by file and heading."""
        self.graph = Graph()
        self.names: dict[str, Value] = {}
        self.scope = Scope(self.names)
        self.parameters: list[Node] = []
        self.requirements: list[Requirement] = []
        self.mistakes: list[Mistake] = []
        self.notes: list[str] = []
        self.setbacks = 0
        """How often something could not be read, whether or not that was news."""
        self._reports = 0
        self._code: list[tuple[int, ...]] = []

    def fork(self) -> "Draft":
        """A draft of the same problem, whose further mistakes and notes are its own."""
        twin = copy.copy(self)
        twin.mistakes, twin.notes = list(self.mistakes), list(self.notes)
        return twin

    def parse(self, text: str) -> ast.expr:
        self.graph.spend(4 + min(len(text), _limits.FORMULA_CHARACTERS) // 2)
        return syntax.parse(text)

    def add_parameter(self, node: Node) -> int:
        self.parameters.append(node)
        return len(self.parameters) - 1

    def add_parameters(self, nodes: Sequence[Node]) -> range:
        self.parameters.extend(nodes)
        return range(len(self.parameters) - len(nodes), len(self.parameters))

    def code(self) -> Ints:
        """(rows, 4): the programs of all state formulas so far."""
        return np.array(self._code, dtype=np.int64).reshape(-1, 4)

    def state_formula(self, node: Node, key: str, text: str) -> StateFormula:
        start, first = len(self._code), len(self.parameters)
        program.assemble(self.graph, node, self._code, self.add_parameter)
        self.graph.spend(_STEPS_PER_ROW * (len(self._code) - start) + len(self.parameters) - first)
        reads = tuple(self.graph.inputs([node], STATE))
        used = range(first, len(self.parameters))
        return StateFormula(start, len(self._code), reads, used, key, text)

    def require(self, requirement: Requirement) -> None:
        """Check a constant now, and keep anything else for when the variables have values."""
        term = self.graph[requirement.node]
        if term.depends & STATE:
            if term.depends & VARIABLE:
                self._require_in_small_states(requirement)
        elif term.depends:
            self.requirements.append(requirement)
        elif not requirement.optional:
            self.judge(requirement, term.value)

    def judge(self, requirement: Requirement, value: float) -> None:
        if not requirement.holds(value):
            # A key's later requirements rest on its earlier ones, and would only echo them.
            if all(mistake.key != requirement.key for mistake in self.mistakes):
                self.report(requirement.mistake(value))
        elif requirement.rule is Rule.TOTAL and abs(value - 1) > 1e-9:
            self.notes.append(f"{requirement.key} adds up to {value:g}, and was rescaled to 1.")

    def probabilities(self, nodes: Sequence[Node], key: str, labels: Sequence[str]) -> list[Node]:
        """A row of probabilities, rescaled to a total of exactly 1."""
        graph = self.graph
        total = graph.reduce(Op.ADD, nodes)
        for node, label in zip(nodes, labels, strict=True):
            self.require(Requirement(node, Rule.NOT_NEGATIVE, key, f"The probability of {label}"))
        self.require(Requirement(total, Rule.TOTAL, key, "The total"))
        if graph[total].depends & STATE:
            # Only the simulation knows which states occur, so a bad row must show there, as NaN.
            low, high = graph.constant(1 - ROW_TOLERANCE), graph.constant(1 + ROW_TOLERANCE)
            valid = graph.multiply(
                graph.apply(Op.AT_MOST, low, total), graph.apply(Op.AT_MOST, total, high)
            )
            total = graph.apply(Op.SELECT, valid, total, graph.constant(math.nan))
        return [graph.divide(node, total) for node in nodes]

    def report(self, mistake: Mistake) -> None:
        if mistake not in self.mistakes:
            self.mistakes.append(mistake)
        self._reports += 1
        self.setbacks += 1
        if self._reports >= _limits.MISTAKES:
            self.finish()

    @contextlib.contextmanager
    def reporting(self, key: str) -> Iterator[None]:
        """Report a mistake in a formula at `key`, and carry on after the block."""
        try:
            yield
        except AlreadyReported:
            self.setbacks += 1
        except FormulaError as error:
            self.report(Mistake(key, error.message, error.remedy))
            if isinstance(error, TooLarge):
                self.finish()

    def finish(self) -> None:
        """Raise all the mistakes found so far, if there are any."""
        if self.mistakes:
            raise ProblemError(*self.mistakes, source=self.source)

    def _require_in_small_states(self, requirement: Requirement) -> None:
        """Keep a formula such as `1 - p[n]` valid during a solve, by its value in each state."""
        graph = self.graph
        terms = [graph[node] for node in graph.ancestors([requirement.node])]
        longest = max((len(term.operands) for term in terms if term.op is Op.PICK), default=4)
        leaves = [graph.input(STATE, index) for index in graph.inputs([requirement.node], STATE)]
        graph.spend(longest * len(leaves))
        states = itertools.product(range(longest + 1), repeat=len(leaves))
        cases = (map(graph.constant, state) for state in itertools.islice(states, _STATES_GUARDED))
        for node in sorted(set(graph.substitute_each(requirement.node, leaves, cases))):
            rule, key, subject = requirement.rule, requirement.key, requirement.subject
            self.require(Requirement(node, rule, key, subject, optional=True))


def subject_of(raw: object) -> str:
    """How a message refers to what the user wrote."""
    return f"The formula {brief(raw)}" if isinstance(raw, str) else "This"
