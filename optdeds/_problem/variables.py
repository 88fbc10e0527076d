"""`[constants]` and `[variables]`, and the settings that replace their values."""

import graphlib
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from optdeds import _limits
from optdeds._errors import Mistake, suggest
from optdeds._formula import syntax
from optdeds._formula.graph import VARIABLE, Node
from optdeds._formula.lowering import BROKEN, Scope, Value
from optdeds._formula.syntax import FormulaError
from optdeds._reading.draft import Draft
from optdeds._reading.section import Section
from optdeds._types import Array, Floats, Ints

VARIABLE_KEYS = ("start", "size", "min", "max", "sum", "integer")


@dataclass(frozen=True, eq=False)
class Variable:
    """A number, a list or a table to decide. Its entries lie side by side in the design."""

    name: str
    key: str
    first: int
    start: Floats
    lower: Floats
    upper: Floats
    total: float | None
    integer: bool

    @property
    def entries(self) -> Ints:
        return np.arange(self.first, self.first + self.start.size)

    def shaped(self, vector: Array) -> Any:
        """This variable's part of a vector, as a plain number or nested lists."""
        return vector[self.entries].reshape(self.start.shape).tolist()

    def value(self, design: Floats) -> Any:
        return self.shaped(np.rint(design).astype(np.int64) if self.integer else design)

    def labels(self) -> list[str]:
        """How a formula spells each entry."""
        places = np.ndindex(self.start.shape)
        return [f"{self.name}{[i + 1 for i in place] if place else ''}" for place in places]


class Settings:
    """Values that replace constants or starts: whole, as "mu", or by entry, as "mu[2]"."""

    def __init__(self, draft: Draft, given: Mapping[str, object]) -> None:
        self._draft = draft
        self._section = Section(draft, "", given)
        self._unused: dict[str, list[tuple[str, tuple[int, ...]]]] = {}
        for written in self._section.names():
            match = re.fullmatch(r"(.*?)\s*\[(\s*\d{1,9}\s*(?:,\s*\d{1,9}\s*)*)\]", written.strip())
            name, places = (match[1], match[2].split(",")) if match else (written.strip(), [])
            place = tuple(int(text) - 1 for text in places)
            self._unused.setdefault(syntax.canonical(name), []).append((written, place))
        self._given = set(self._unused)

    def touched(self, name: str) -> bool:
        return syntax.canonical(name) in self._given

    def apply(self, name: str, values: Floats, *, reshape: bool) -> Floats:
        for written, place in self._unused.pop(name, []):
            if (new := read_numbers(self._section, written)) is None:
                continue
            self._draft.graph.spend(values.size // 100)
            if reshape and not place and (new.ndim or not values.ndim):
                values = new
                continue
            try:
                values = values.copy()
                if -1 in place or new.shape not in ((), values[place].shape):
                    raise IndexError
                values[place] = new
            except IndexError:
                self._draft.report(
                    Mistake(
                        written,
                        f"The new value does not fit {name}, which is {_describe(values.shape)}.",
                        "Give a value of that form, or one entry, counted from 1.",
                    )
                )
        return values

    def report_unused(self) -> None:
        for name in self._unused:
            if self._draft.names.get(name) is BROKEN:
                continue
            message = "There is no such constant or variable to set."
            self._draft.report(Mistake(name, message, suggest(name, self._draft.names)))


def read_numbers(section: Section, name: str, scope: Scope | None = None) -> Floats | None:
    """A number, list or table that depends on constants only. None after a mistake."""
    graph = section.draft.graph

    def numbers(value: Value) -> Any:
        if isinstance(value, tuple):
            return [numbers(item) for item in value]
        if (number := graph.number(value)) is None:
            raise FormulaError("This depends on a variable.", "Use numbers and constants only.")
        if math.isnan(number):
            raise FormulaError("This is undefined.", "Make it a number.")
        return number

    if (value := section.value(name, scope=scope)) is not None:
        with section.draft.reporting(section.key_of(name)):
            graph.spend(10)
            try:
                return np.array(numbers(value), dtype=float)
            except ValueError:
                raise FormulaError("The rows differ in length.", "Make them alike.") from None
    return None


def read_constants(section: Section, settings: Settings) -> None:
    draft = section.draft
    for written in _in_order_of_use(section):
        name = syntax.canonical(written)
        values = read_numbers(section, written)
        if name in draft.names:
            section.report(written, "This name is taken.", "Rename one of the two.")
        if values is None:
            draft.names[name] = BROKEN
        else:
            values = settings.apply(name, values, reshape=True)
            draft.names[name] = _nested(draft.graph.constant, values.tolist())


def _in_order_of_use(section: Section) -> list[str]:
    """The constants, each after those that it mentions."""
    names = list(filter(section.is_usable_name, section.names()))
    written = {syntax.canonical(name): name for name in names}

    def mentioned(raw: object) -> Iterator[str]:
        if isinstance(raw, list):
            for item in raw:
                yield from mentioned(item)
        elif isinstance(raw, str):
            section.draft.graph.spend(len(raw) // 4)
            words = re.findall(r"(?<![\w.])[^\W\d]\w*", syntax.canonical(re.sub("[²³]", " ", raw)))
            yield from (written[word] for word in words if word in written)

    uses = {name: dict.fromkeys(mentioned(section.raw(name))) for name in names}
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        message = f"This is defined by itself: {syntax.brief(' -> '.join(cycle))}."
        section.report(cycle[0], message, "Give one of these a number.")
        section.draft.names.update(dict.fromkeys(written, BROKEN))
        return []


def read_variables(section: Section, settings: Settings) -> tuple[Variable, ...]:
    draft, variables, count = section.draft, [], 0
    for written in filter(section.is_usable_name, section.names()):
        name, raw = syntax.canonical(written), section.raw(written)
        if name in draft.names:
            section.report(written, "A constant has this name too.", "Rename one of the two.")
        content = raw if isinstance(raw, Mapping) else {"start": raw}
        table = Section(draft, section.key_of(written), content)
        known = draft.setbacks
        variable = _read_variable(table, written, count, settings)
        places = variable.entries.reshape(variable.start.shape).tolist()
        nodes = _nested(lambda place: draft.graph.input(VARIABLE, place), places)
        draft.names[name] = nodes if draft.setbacks == known else BROKEN
        variables.append(variable)
        count += variable.start.size
    return tuple(variables)


def _read_variable(table: Section, name: str, first: int, settings: Settings) -> Variable:
    table.expect(*VARIABLE_KEYS)
    given = {
        key: values
        for key in ("start", "min", "max")
        if key in table and (values := read_numbers(table, key)) is not None
    }
    shape = _read_shape(table, given, _limits.VARIABLES - first)
    for key in [key for key, values in given.items() if values.shape not in ((), shape)]:
        table.report(
            key,
            f"This is {_describe(given.pop(key).shape)}, and {name} is {_describe(shape)}.",
            "Give one number, or one for each entry.",
        )
    lower, upper = (np.full(shape, given.get(*d)) for d in (("min", -np.inf), ("max", np.inf)))
    bounded = np.isfinite(lower).all() and np.isfinite(upper).all()
    if not bounded and all(key in given for key in ("min", "max") if key in table):
        table.needs("start", "1")
    start = np.full(shape, given.get("start", lower / 2 + upper / 2 if bounded else 1.0))
    start = settings.apply(syntax.canonical(name), start, reshape=False)
    if not np.isfinite(start).all():
        table.report("start", "This is not finite.", "Start from a finite number.")
    if integer := table.flag("integer"):
        lower, upper = np.asarray(np.ceil(lower)), np.asarray(np.floor(upper))
    if (lower > upper).any() or np.isposinf(lower).any() or np.isneginf(upper).any():
        what = "whole number" if integer else "number"
        table.report("min", f"No {what} lies between min and max.", "Lower min, or raise max.")
        total = None
    else:
        total = _read_total(table, lower, upper, integer)
    return Variable(name, table.key, first, start, lower, upper, total, integer)


def _read_shape(table: Section, given: dict[str, Floats], room: int) -> tuple[int, ...]:
    sizes = read_numbers(table, "size") if "size" in table else None
    if sizes is None:
        sizes = np.array(next((values.shape for values in given.values() if values.ndim), ()))
    if sizes.ndim > 1 or sizes.size > 8 or ((sizes < 1) | (sizes != np.floor(sizes))).any():
        table.report("size", "This is not a size.", "Use a whole number, or a list such as [3, 4].")
        return ()
    if math.prod(sizes.ravel().tolist()) > room:
        table.report(
            "size" if "size" in table else "",
            f"The variables hold more than {_limits.VARIABLES:,} numbers.",
            "Use fewer.",
        )
        table.draft.finish()
    return tuple(int(size) for size in sizes.ravel())


def _read_total(table: Section, lower: Floats, upper: Floats, integer: bool) -> float | None:
    if "sum" not in table or (values := read_numbers(table, "sum")) is None:
        return None
    least, most = lower.sum(), upper.sum()
    if values.ndim or not np.isfinite(values) or not lower.ndim:
        table.report("sum", "A sum is one finite number, for a list.", "Give a size, or remove it.")
    elif not least - 1e-12 * abs(least) <= values <= most + 1e-12 * abs(most):
        table.report(
            "sum",
            f"Within min and max the total is from {least:g} to {most:g}.",
            "Change the sum or the bounds.",
        )
    elif integer and values != np.floor(values):
        table.report("sum", "Whole numbers cannot have this total.", "Make it a whole number.")
    else:
        return float(values)
    return None


def _nested(node: Callable[[Any], Node], values: Any) -> Value:
    return tuple(_nested(node, v) for v in values) if isinstance(values, list) else node(values)


def _describe(shape: tuple[int, ...]) -> str:
    if not shape:
        return "one number"
    return f"a {'list' if len(shape) == 1 else 'table'} of {' by '.join(map(str, shape))}"
