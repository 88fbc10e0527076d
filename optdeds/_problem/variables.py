"""`[variables]`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optdeds import _limits
from optdeds._formula import syntax
from optdeds._formula.graph import VARIABLE
from optdeds._formula.lowering import BROKEN
from optdeds._problem.settings import INFINITE_START, Settings
from optdeds._problem.values import as_value, describe, read_numbers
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
        nodes = as_value(lambda place: draft.graph.input(VARIABLE, place), places)
        draft.names[name] = nodes if draft.setbacks == known else BROKEN
        variables.append(variable)
        count += variable.start.size
    return tuple(variables)


def restarted(variable: Variable, settings: Settings) -> Variable:
    start = settings.apply(syntax.canonical(variable.name), variable.start, reshape=False)
    return variable if start is variable.start else replace(variable, start=start)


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
            f"This is {describe(given.pop(key).shape)}, and {name} is {describe(shape)}.",
            "Give one number, or one for each entry.",
        )
    lower, upper = (np.full(shape, given.get(*d)) for d in (("min", -np.inf), ("max", np.inf)))
    bounded = np.isfinite(lower).all() and np.isfinite(upper).all()
    if not bounded and all(key in given for key in ("min", "max") if key in table):
        table.needs("start", "1")
    start = np.full(shape, given.get("start", lower / 2 + upper / 2 if bounded else 1.0))
    if not np.isfinite(start).all():
        table.report("start", *INFINITE_START)
    start = settings.apply(syntax.canonical(name), start, reshape=False)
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
