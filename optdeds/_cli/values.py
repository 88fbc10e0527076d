"""Reads the values of options: numbers, NAME=VALUE, and the lists and ranges of --vary."""

import math
import re
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import click

from optdeds import _limits
from optdeds._problem.toml import parse_value


def number(text: str) -> float:
    """As in 1000000, 1_000_000 or 1e6. The verb judges whether it is in range."""
    if (found := _number(text)) is None:
        raise click.BadParameter(f"{text!r} is not a number. Write it as in 0.5, 20_000 or 1e6.")
    return found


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
    first, last, count, *rest = [*map(_number, item.split(":")), None]
    if first is not None and last is not None and isinstance(count, int) and len(rest) == 1:
        least = 1 if first == last else 2
        if least <= count <= _limits.DESIGNS:
            return _evenly_spaced(first, last, count)
    raise click.BadParameter(
        f"{item!r} is not a range. Write FIRST:LAST:COUNT, as in 0.5:2:4, "
        f"with a count from 2 to {_limits.DESIGNS:,}."
    )


def _evenly_spaced(first: float, last: float, count: int) -> list[float]:
    """In exact decimals, so that 0.1:0.5:5 holds 0.3 rather than 0.30000000000000004."""
    start = Fraction(str(first))
    step = (Fraction(str(last)) - start) / max(count - 1, 1)
    points = (start + place * step for place in range(count))
    return [int(point) if point.denominator == 1 else float(point) for point in points]


def _number(text: str) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return None
    if not math.isfinite(value):
        return None
    return int(text) if re.fullmatch(r"\s*[-+]?[\d_]{1,400}\s*", text) else value
