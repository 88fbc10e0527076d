"""The notation for random times, such as `2 + t * gamma(mean = 3, cv = 0.5)`."""

import ast
import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from optdeds._contract.distribution import Distribution, Family
from optdeds._errors import ProblemError, suggest
from optdeds._formula.graph import DRAW, STATE, Node, Op
from optdeds._formula.lowering import Lowering, Scope, flatten, scalar
from optdeds._formula.syntax import FormulaError
from optdeds._reading.draft import Draft, Requirement, Rule
from optdeds._types import Floats

SIGNATURES = {
    "exponential": (("mean",), ("rate",)),
    "deterministic": (("value",),),
    "uniform": (("low", "high"),),
    "triangular": (("low", "mode", "high"),),
    "erlang": (("k", "mean"),),
    "gamma": (("mean", "cv"), ("shape", "scale")),
    "lognormal": (("mean", "cv"),),
    "weibull": (("shape", "scale"),),
    "discrete": (("values", "probabilities"),),
    "empirical": (("values",), ("file", "column")),
}
_MOST_PHASES = 1_000_000


@dataclass(frozen=True)
class RandomTime:
    distribution: Distribution
    """Exponential with mean 1 if the rate follows the state: the work that the rate uses up."""
    rate: Node | None
    """The rate of a memoryless time."""


@dataclass(frozen=True)
class _Form:
    """One distribution as `shift + scale * X`, where X has the mean `standard_mean`."""

    family: Family
    shift: Node
    scale: Node
    shape: Node
    standard_mean: Node
    least: Node
    """A lower bound on X."""
    rate: Node | None = None
    values: tuple[Node, ...] = ()
    probabilities: tuple[Node, ...] = ()
    data: Floats = field(default_factory=lambda: np.zeros(0))


def read_time(draft: Draft, key: str, text: str, scope: Scope) -> RandomTime:
    """Read a distribution, scaled and shifted in any way, or a fixed time."""
    graph, forms = draft.graph, list[_Form]()
    draw = graph.input(DRAW, 0)

    def call(name: str, tree: ast.Call) -> Node:
        forms.append(_Arguments(draft, key, scope, name, tree).form())
        return draw

    calls: dict[str, Callable[[ast.Call], Node]] = {
        name: functools.partial(call, name) for name in SIGNATURES
    }
    tree = draft.parse(text)
    graph.spend(20)
    if isinstance(tree, ast.Name) and tree.id.lower() in calls and tree.id not in scope.names:
        raise FormulaError("The distribution has no arguments.", _usage(tree.id.lower()))
    whole = scalar(Lowering(graph, replace(scope, calls=calls))(tree))
    if len(forms) > 1 or graph[whole].nonlinear & DRAW:
        raise FormulaError(
            "A time can hold one distribution, which can only be scaled and shifted.",
            "Write it as a + b * distribution(...).",
        )
    if not forms:
        forms.append(_Form(Family.FIXED, graph.zero, whole, graph.zero, graph.one, graph.one))
        whole = draw
    factor = graph.partials(whole).get(draw, graph.zero)
    offset = graph.substitute(whole, {draw: graph.zero})
    return _assemble(draft, key, text, forms[0], offset, factor)


def _assemble(
    draft: Draft, key: str, text: str, form: _Form, offset: Node, factor: Node
) -> RandomTime:
    graph = draft.graph
    shift = graph.add(offset, graph.multiply(factor, form.shift))
    scale = graph.multiply(factor, form.scale)
    rate = (
        graph.divide(form.rate, factor) if form.rate is not None and shift == graph.zero else None
    )
    if rate is not None and graph[rate].depends & STATE:
        draft.require(Requirement(rate, Rule.POSITIVE, key, "The rate"))
        scale = graph.one
    elif any(graph[n].depends & STATE for n in (shift, scale, form.shape, form.standard_mean)):
        raise FormulaError(
            "Only an exponential time with no shift can follow the state.",
            "Write exponential(rate = ...), or leave the state out.",
        )
    else:
        rule = Rule.NOT_NEGATIVE if rate is None else Rule.POSITIVE
        draft.require(Requirement(factor, rule, key, "The factor on the distribution"))
        for least in form.values or (form.least,):
            shortest = graph.add(shift, graph.multiply(scale, least))
            draft.require(Requirement(shortest, Rule.NOT_NEGATIVE, key, "The shortest time"))
    if form.shape != graph.zero:
        draft.require(Requirement(form.shape, Rule.FINITE, key, "The shape of the distribution"))
    distribution = Distribution(
        family=form.family,
        shift=draft.add_parameter(shift),
        scale=draft.add_parameter(scale),
        shape=draft.add_parameter(form.shape),
        mean=draft.add_parameter(graph.add(shift, graph.multiply(scale, form.standard_mean))),
        values=draft.add_parameters(form.values),
        probabilities=draft.add_parameters(form.probabilities),
        data=form.data,
        memoryless=rate is not None,
        text=text,
    )
    return RandomTime(distribution, rate)


def _usage(name: str, shown: str = "...") -> str:
    spellings = (", ".join(f"{a} = {shown}" for a in names) for names in SIGNATURES[name])
    return "Write " + " or ".join(f"{name}({spelling})" for spelling in spellings) + "."


class _Arguments:
    """The arguments of one distribution, and its standard form."""

    def __init__(self, draft: Draft, key: str, scope: Scope, name: str, call: ast.Call) -> None:
        self._draft, self._graph, self._key, self._name = draft, draft.graph, key, name
        self._lower = Lowering(draft.graph, scope)
        self._trees = {(word.arg or "**").lower(): word.value for word in call.keywords}
        if call.args:
            only = call.args[0]
            plain = len(call.args) == len(SIGNATURES[name][0]) == 1
            shown = (
                ast.unparse(only) if plain and isinstance(only, ast.Constant | ast.Name) else "..."
            )
            raise FormulaError(f"The arguments of {name} must be named.", _usage(name, shown))
        known = dict.fromkeys(a for names in SIGNATURES[name] for a in names)
        for argument in self._trees:
            if argument not in known:
                raise FormulaError(
                    f"{name} has no argument {argument!r}.", suggest(argument, known)
                )
        repeated = len(self._trees) < len(call.keywords)
        if repeated or set(self._trees) not in map(set, SIGNATURES[name]):
            raise FormulaError(f"These arguments do not define {name}.", _usage(name))

    def form(self) -> _Form:
        graph, zero, one = self._graph, self._graph.zero, self._graph.one
        match self._name:
            case "exponential":
                given = self._positive(*self._trees)
                other = graph.divide(one, given)
                mean, rate = (given, other) if "mean" in self._trees else (other, given)
                return _Form(Family.EXPONENTIAL, zero, mean, zero, one, zero, rate)
            case "deterministic":
                return _Form(Family.FIXED, zero, self._number("value"), zero, one, one)
            case "uniform":
                width = self._gap("low", "high", Rule.NOT_NEGATIVE)
                half = graph.constant(0.5)
                return _Form(Family.UNIFORM, self._number("low"), width, zero, half, zero)
            case "triangular":
                return self._triangular()
            case "erlang" | "gamma":
                return self._gamma()
            case "lognormal":
                cv = self._positive("cv")
                variance = graph.apply(Op.LOG, graph.add(one, graph.multiply(cv, cv)))
                sigma = graph.apply(Op.SQRT, variance)
                return _Form(Family.LOGNORMAL, zero, self._positive("mean"), sigma, one, zero)
            case "weibull":
                shape = self._positive("shape")
                mean = graph.apply(Op.GAMMA, graph.add(one, graph.divide(one, shape)))
                self._require(mean, Rule.FINITE, "The mean of weibull")
                return _Form(Family.WEIBULL, zero, self._positive("scale"), shape, mean, zero)
            case "discrete":
                return self._discrete(self._list("values"), self._list("probabilities"))
        return self._empirical()

    def _triangular(self) -> _Form:
        graph = self._graph
        self._gap("mode", "high", Rule.NOT_NEGATIVE)
        width = self._gap("low", "high", Rule.POSITIVE)
        peak = graph.divide(self._gap("low", "mode", Rule.NOT_NEGATIVE), width)
        mean = graph.divide(graph.add(graph.one, peak), graph.constant(3))
        return _Form(Family.TRIANGULAR, self._number("low"), width, peak, mean, graph.zero)

    def _gamma(self) -> _Form:
        graph = self._graph
        if "shape" in self._trees:
            shape = self._positive("shape")
            mean = graph.multiply(shape, self._positive("scale"))
        elif "cv" in self._trees:
            cv, mean = self._positive("cv"), self._positive("mean")
            shape = graph.divide(graph.one, graph.multiply(cv, cv))
        else:
            shape, mean = self._number("k"), self._positive("mean")
            whole = Requirement(shape, Rule.WHOLE, self._key, "The k of erlang", 1, _MOST_PHASES)
            self._draft.require(whole)
        return _Form(Family.GAMMA, graph.zero, mean, shape, graph.one, graph.zero)

    def _discrete(self, values: tuple[Node, ...], weights: tuple[Node, ...]) -> _Form:
        graph, zero = self._graph, self._graph.zero
        if len(values) != len(weights):
            raise FormulaError(
                f"There are {len(values)} values and {len(weights)} probabilities.",
                "Give one probability for each value, with a point in decimals.",
            )
        labels = [f"value {place}" for place in range(1, len(values) + 1)]
        chances = tuple(self._draft.probabilities(weights, self._key, labels))
        mean = graph.reduce(Op.ADD, list(map(graph.multiply, values, chances)))
        return _Form(Family.DISCRETE, zero, graph.one, zero, mean, zero, None, values, chances)

    def _empirical(self) -> _Form:
        graph, zero = self._graph, self._graph.zero
        if "file" in self._trees:
            data = self._column()
        else:
            values = self._list("values")
            if any(graph[value].depends for value in values):
                return self._discrete(values, (graph.constant(1 / len(values)),) * len(values))
            data = np.sort([graph[value].value for value in values])
        mean, least = graph.constant(data.mean()), graph.constant(data[0])
        self._require(mean, Rule.FINITE, "The mean of the values")
        return _Form(Family.EMPIRICAL, zero, graph.one, zero, mean, least, data=data)

    def _column(self) -> Floats:
        from optdeds._reading.sheets import read_column

        file, column = self._text("file"), self._text("column")
        if self._draft.folder is None:
            raise FormulaError(
                "This problem may not read files.", "Write empirical(values = [...]) instead."
            )
        if (file, column) not in self._draft.data:
            try:
                values = read_column(self._draft.folder / file.replace("\\", "/"), column)
            except ProblemError as error:
                first = error.mistakes[0]
                where = ": ".join(filter(None, (file, first.key)))
                raise FormulaError(f"{where}: {first.message}", first.remedy) from None
            self._draft.data[file, column] = np.sort(values)
        self._graph.spend(len(self._draft.data[file, column]) // 1000)
        return self._draft.data[file, column]

    def _text(self, argument: str) -> str:
        tree = self._trees[argument]
        if isinstance(tree, ast.Constant) and isinstance(tree.value, str):
            return tree.value
        raise FormulaError(f"The {argument} must be in quotes.", f"Write {argument} = '...'.")

    def _number(self, argument: str) -> Node:
        return scalar(self._lower(self._trees[argument]))

    def _list(self, argument: str) -> tuple[Node, ...]:
        return tuple(flatten(self._lower(self._trees[argument])))

    def _positive(self, argument: str) -> Node:
        return self._require(
            self._number(argument), Rule.POSITIVE, f"The {argument} of {self._name}"
        )

    def _gap(self, lower: str, upper: str, rule: Rule) -> Node:
        gap = self._graph.subtract(self._number(upper), self._number(lower))
        return self._require(gap, rule, f"In {self._name}, {upper} - {lower}")

    def _require(self, node: Node, rule: Rule, subject: str) -> Node:
        self._draft.require(Requirement(node, rule, self._key, subject))
        return node
