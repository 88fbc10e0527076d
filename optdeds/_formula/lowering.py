"""From a syntax tree to nodes of the graph. Only the syntax handled here is allowed."""

import ast
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from optdeds import _limits
from optdeds._errors import suggest
from optdeds._formula import syntax
from optdeds._formula.graph import Graph, Node, Op
from optdeds._formula.syntax import FormulaError

Value: TypeAlias = Node | tuple["Value", ...]
"""A number, a list or a table."""

BROKEN: Value = ()
"""The value of a name whose definition has a mistake."""

_ARITHMETIC = {ast.Mult: Op.MULTIPLY, ast.Div: Op.DIVIDE, ast.Pow: Op.POWER}
_BY_ELEMENT = {"log": Op.LOG, "ln": Op.LOG, "exp": Op.EXP, "sqrt": Op.SQRT}
_REDUCTIONS = {"sum": Op.ADD, "min": Op.MIN, "max": Op.MAX}
_FUNCTIONS = (*_BY_ELEMENT, "abs", *_REDUCTIONS)
_BUILT_IN = {"inf": math.inf, "infinity": math.inf, "pi": math.pi, "true": 1.0, "false": 0.0}


@dataclass(frozen=True)
class Scope:
    """The names that a formula may use."""

    names: Mapping[str, Value]
    """Constants and variables. Letter case matters."""
    local: Mapping[str, Node] = field(default_factory=dict)
    """What the model offers at this place: its state, or its metrics."""
    calls: Mapping[str, Callable[[ast.Call], Node]] = field(default_factory=dict)
    """Further functions, by their names in lower case."""

    def with_local(self, local: Mapping[str, Node]) -> "Scope":
        return replace(self, local=local)


def flatten(value: Value) -> Iterator[Node]:
    if isinstance(value, tuple):
        for item in value:
            yield from flatten(item)
    else:
        yield value


def scalar(value: Value) -> Node:
    if isinstance(value, tuple):
        raise FormulaError(
            "This gives a list, where one number is needed.",
            "Pick an entry, as in x[1], or add them with sum(x).",
        )
    return value


def by_element(combine: Callable[..., Node], *values: Value) -> Value:
    """Apply `combine` to numbers, or entry by entry to lists."""
    lengths = sorted({len(value) for value in values if isinstance(value, tuple)})
    if not lengths:
        return combine(*values)
    if len(lengths) > 1:
        raise FormulaError(
            f"Lists of {lengths[0]} and {lengths[-1]} entries cannot be combined.",
            "Give them the same length.",
        )
    return tuple(
        by_element(combine, *(v[i] if isinstance(v, tuple) else v for v in values))
        for i in range(lengths[0])
    )


class Lowering:
    """Turns syntax trees into values, in one scope."""

    def __init__(self, graph: Graph, scope: Scope) -> None:
        self._graph = graph
        self._scope = scope
        self._depth = 0

    def __call__(self, tree: ast.expr) -> Value:
        self._graph.spend(4)
        self._depth += 1
        try:
            if self._depth > _limits.NESTING:
                raise syntax.too_deep()
            return self._lower(tree)
        finally:
            self._depth -= 1

    def _lower(self, tree: ast.expr) -> Value:
        graph = self._graph
        match tree:
            case ast.Constant(value=int() | float() as number):
                return graph.constant(number if abs(number) < 1e308 else math.inf)
            case ast.Name(id=name):
                return self._counted(self._look_up(syntax.spelled(name)))
            case ast.Attribute():
                return self._look_up(_dotted(tree))
            case ast.List(elts=[_, *_] as items):
                return self._list(items)
            case ast.Subscript(value=table, slice=ast.Tuple(elts=[_, *_] as indices)):
                return self._index(table, indices)
            case ast.Subscript(value=table, slice=index):
                return self._index(table, [index])
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._terms(tree)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
                return self._apply(_ARITHMETIC[type(op)], self(left), self(right))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self(operand)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return by_element(graph.negate, self(operand))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return self._not(self(operand))
            case ast.BoolOp(op=op, values=operands):
                return self._logic(isinstance(op, ast.And), [self(o) for o in operands])
            case ast.Compare(left=left, ops=ops, comparators=others):
                sides = [self(side) for side in (left, *others)]
                return self._logic(True, list(map(self._compare, ops, sides, sides[1:])))
            case ast.IfExp(test=test, body=body, orelse=otherwise):
                return self._apply(Op.SELECT, self(test), self(body), self(otherwise))
            case ast.Call(func=ast.Name(id=name)):
                return self._call(syntax.spelled(name), tree)
            case ast.Tuple():
                raise FormulaError(
                    "A comma stands outside a list or a function.",
                    "Write decimals with a point (1.5), thousands with no separator (1500), "
                    "and lists in square brackets.",
                )
        raise FormulaError(
            "The formula holds something that is not arithmetic.",
            f"Use + - * / **, comparisons, and, or, not, 'a if c else b', {', '.join(_FUNCTIONS)}.",
        )

    def _apply(self, op: Op, *values: Value) -> Value:
        return by_element(lambda *nodes: self._graph.apply(op, *nodes), *values)

    def _reduce(self, op: Op, values: list[Value]) -> Value:
        return by_element(lambda *nodes: self._graph.reduce(op, nodes), *values)

    def _list(self, items: list[ast.expr]) -> Value:
        values = tuple(map(self, items))
        if next(itertools.islice(flatten(values), _limits.LIST_ENTRIES, None), None) is not None:
            message = f"The list has more than {_limits.LIST_ENTRIES:,} entries."
            raise FormulaError(message, "Shorten it.")
        return values

    def _counted(self, value: Value) -> Value:
        """Pay for a list's entries now, since whoever gets it will go through them."""
        if isinstance(value, tuple):
            self._graph.spend(3 * len(value))
            for item in value:
                if isinstance(item, tuple):
                    self._counted(item)
        return value

    def _look_up(self, name: str) -> Value:
        names, local = self._scope.names, self._scope.local
        if name in names and name in local:
            raise FormulaError(
                f"{name!r} is ambiguous here: the model has it too.",
                "Rename the constant or variable.",
            )
        if name in names:
            if names[name] is BROKEN:
                raise syntax.AlreadyReported("", "")
            return names[name]
        if name in local:
            return local[name]
        if name.lower() in _BUILT_IN:
            return self._graph.constant(_BUILT_IN[name.lower()])
        known, folded = [*names, *local], syntax.canonical(name).casefold()
        self._graph.spend(len(known) // 4)
        alike = [other for other in known if syntax.canonical(other).casefold() == folded]
        # A single letter in the other case is a different thing, such as N beside n.
        if len(alike) == 1 and (len(name) > 1 or syntax.canonical(alike[0]) == name):
            return self._look_up(alike[0])
        raise FormulaError(f"Unknown name {syntax.brief(name)}.", suggest(name, known))

    def _terms(self, tree: ast.expr) -> Value:
        """A chain of + and -, taken as one sum so that its length is not depth."""
        added: list[Value] = []
        taken: list[Value] = []
        while isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add | ast.Sub):
            (added if isinstance(tree.op, ast.Add) else taken).append(self(tree.right))
            tree = tree.left
        total = self._reduce(Op.ADD, [self(tree), *reversed(added)])
        return self._apply(Op.SUBTRACT, total, self._reduce(Op.ADD, taken)) if taken else total

    def _not(self, value: Value) -> Value:
        return self._apply(Op.EQUAL, value, self._graph.zero)

    def _logic(self, conjunction: bool, tests: list[Value]) -> Value:
        """`and` or `or`, where a settled outcome hides later operands that are undefined."""
        *earlier, result = tests
        if earlier:
            result = self._not(self._not(result))
        for test in reversed(earlier):
            branches = (result, self._graph.zero) if conjunction else (self._graph.one, result)
            result = self._apply(Op.SELECT, test, *branches)
        return result

    def _compare(self, op: ast.cmpop, a: Value, b: Value) -> Value:
        if isinstance(op, ast.Gt | ast.GtE):
            a, b = b, a
        if isinstance(op, ast.Lt | ast.Gt):
            return self._apply(Op.LESS, a, b)
        if isinstance(op, ast.LtE | ast.GtE):
            return self._apply(Op.AT_MOST, a, b)
        equal = self._apply(Op.EQUAL, a, b)
        return equal if isinstance(op, ast.Eq) else self._not(equal)

    def _index(self, table: ast.expr, indices: list[ast.expr]) -> Value:
        name = syntax.spelled(table.id) if isinstance(table, ast.Name) else "the list"
        value = self._look_up(name) if isinstance(table, ast.Name) else self(table)
        return self._counted(self._pick(name, value, [scalar(self(index)) for index in indices]))

    def _pick(self, name: str, value: Value, indices: list[Node]) -> Value:
        if not indices:
            return value
        if not isinstance(value, tuple):
            raise FormulaError(
                f"There are too many indices on {name}.", "Remove one, or make it a list."
            )
        place = self._graph.number(indices[0])
        if place is None:
            self._graph.spend(len(value))
            choices = (self._pick(name, item, indices[1:]) for item in value)
            return by_element(lambda *nodes: self._graph.pick(indices[0], nodes), *choices)
        if not (1 <= place <= len(value) and place.is_integer()):
            raise FormulaError(
                f"There is no entry {place:g} in {name}.",
                f"Lists count from 1: use a whole number from 1 to {len(value)}.",
            )
        return self._pick(name, value[int(place) - 1], indices[1:])

    def _call(self, written: str, call: ast.Call) -> Value:
        name = written.lower()
        if name in self._scope.calls:
            return self._scope.calls[name](call)
        if name not in _FUNCTIONS:
            if written in self._scope.names:
                raise FormulaError(f"{written!r} is not a function.", f"Write {written}[...].")
            known = [*_FUNCTIONS, *self._scope.calls]
            raise FormulaError(f"Unknown function {written!r}.", suggest(written, known))
        if call.keywords or not call.args or (len(call.args) > 1 and name not in _REDUCTIONS):
            raise FormulaError(
                f"{name} is given the wrong arguments.",
                f"Write {name}(x), with a point in decimals.",
            )
        values = [self(argument) for argument in call.args]
        if name in _BY_ELEMENT:
            return self._apply(_BY_ELEMENT[name], *values)
        if name == "abs":
            return self._apply(Op.MAX, *values, by_element(self._graph.negate, *values))
        if len(values) == 1 or name == "sum":
            return self._graph.reduce(_REDUCTIONS[name], list(flatten(tuple(values))))
        return self._reduce(_REDUCTIONS[name], values)


def _dotted(tree: ast.Attribute) -> str:
    attribute = syntax.spelled(tree.attr)
    match tree.value:
        case ast.Name(id=owner):
            return f"{syntax.spelled(owner)}.{attribute}"
        case ast.Subscript(value=ast.Name(id=collection), slice=ast.Constant(value=str() as owner)):
            return syntax.qualified(owner, attribute, collection.lower())
    raise FormulaError(
        f"Cannot tell whose {attribute!r} is meant.",
        f'Write NAME.{attribute}, or station["some name"].{attribute}.',
    )
