"""Numbers, lists and tables that are known as soon as they are read."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from optdeds._formula.graph import Node
from optdeds._formula.lowering import Scope, Value
from optdeds._formula.syntax import FormulaError
from optdeds._reading.section import Section
from optdeds._types import Floats


def read_numbers(section: Section, name: str, scope: Scope | None = None) -> Floats | None:
    """A number, list or table that depends on constants only. None after a mistake."""
    graph, raw = section.draft.graph, section.raw(name)
    # Plain numbers stay out of the graph, which all the designs of a sweep share.
    if _is_plain(raw):
        graph.spend(10)
        with contextlib.suppress(ValueError, OverflowError):
            if not np.isnan(plain := np.array(raw, dtype=float)).any():
                return plain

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


def _is_plain(raw: object) -> bool:
    if isinstance(raw, list):
        return bool(raw) and all(map(_is_plain, raw))
    return isinstance(raw, int | float) and not isinstance(raw, bool)


def as_value(node: Callable[[Any], Node], values: Any) -> Value:
    return tuple(as_value(node, v) for v in values) if isinstance(values, list) else node(values)


def describe(shape: tuple[int, ...]) -> str:
    if not shape:
        return "one number"
    return f"a {'list' if len(shape) == 1 else 'table'} of {' by '.join(map(str, shape))}"
