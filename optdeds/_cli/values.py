"""Reads the values of options: numbers, NAME=VALUE, and the lists and ranges of --vary."""

import math
import re
from collections.abc import Sequence
from typing import Any

import click

from optdeds import _limits
from optdeds._problem.toml import parse_value


class Number(click.ParamType):
    """As in 1000000, 1_000_000 or 1e6. The verb judges whether it is in range."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if (number := _number(str(value))) is None:
            self.fail(f"{value!r} is not a number. Write it as in 0.5, 20_000 or 1e6.", param, ctx)
        return number


def settings(ctx: click.Context, param: click.Parameter, texts: Sequence[str]) -> dict[str, Any]:
    return {name: parse_value(value) for name, value in map(_assignment, texts)}


def grid(ctx: click.Context, param: click.Parameter, texts: Sequence[str]) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {}
    for name, values in map(_assignment, texts):
        if name in axes:
            raise click.BadParameter(f"{name!r} is varied twice. Give its values in one list.")
        axes[name] = [value for item in _items(values) for value in _values(item)]
    return axes


def _assignment(text: str) -> tuple[str, str]:
    name, _, value = (piece.strip() for piece in text.partition("="))
    if not name or not value:
        raise click.BadParameter(f"{text!r} is not NAME=VALUE. Write it as in N=6 or 'mu=[1, 2]'.")
    return name, value


def _items(text: str) -> list[str]:
    """The pieces between the commas that are outside all brackets and quotes."""
    cuts, depth = [-1], 0
    for mark in re.finditer(r""""[^"]*"|'[^']*'|[][(),]""", text):
        depth += (mark[0] in "[(") - (mark[0] in "])")
        if mark[0] == "," and not depth:
            cuts.append(mark.start())
    items = [text[a + 1 : b].strip() for a, b in zip(cuts, [*cuts[1:], None], strict=True)]
    if depth or not all(items):
        fault = "brackets that do not match" if depth else "an empty value"
        raise click.BadParameter(f"{text!r} has {fault}. Write it as in 1,2,3 or '[1, 2],[3, 4]'.")
    return items


def _values(item: str) -> list[Any]:
    if ":" not in item:
        return [parse_value(item)]
    match [_number(piece) for piece in item.split(":")]:
        case [int() | float() as first, int() | float() as last, int(count)] if (
            2 <= count <= _limits.DESIGNS
        ):
            points = ((first * (count - 1 - i) + last * i) / (count - 1) for i in range(count))
            # Twelve digits turn 0.30000000000000004 back into the 0.3 that was meant.
            return [parse_value(f"{point:.12g}") for point in points]
    raise click.BadParameter(
        f"{item!r} is not a range. Write FIRST:LAST:COUNT, as in 0.5:2:4, "
        f"with a count from 2 to {_limits.DESIGNS:,}."
    )


def _number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    if not math.isfinite(number):
        return None
    return int(text) if re.fullmatch(r"\s*[-+]?[\d_]{1,400}\s*", text) else number
