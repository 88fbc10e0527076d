"""The arguments and options that commands share."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from optdeds._cli import values

_F = TypeVar("_F", bound=Callable[..., Any])

FILE = click.Path(readable=False)
"""Any path: those who read or write it give better errors than click would."""


def _together(*decorators: Callable[[Any], Any]) -> Callable[[_F], _F]:
    def decorate(command: _F) -> _F:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _number(name: str, metavar: str, purpose: str) -> Callable[[_F], _F]:
    return click.option(name, type=values.number, metavar=metavar, help=purpose)


setting = click.option(
    "--set",
    "settings",
    multiple=True,
    callback=values.settings,
    metavar="NAME=VALUE",
    help="Replace a constant or a start with a TOML value. Repeatable.",
)

printing = _together(
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object, not tables."),
    click.option("--quiet", "-q", is_flag=True, help="Show no progress and no notes."),
)

shared = _together(
    click.argument("file", type=FILE),
    setting,
    click.option(
        "--estimator",
        multiple=True,
        metavar="[VARIABLE=]NAME",
        help="Use this estimator, for all variables or for one. Repeatable.",
    ),
    _number("--seed", "N", "The seed of all random numbers.  [default: 1]"),
    _number("--events", "N", "The budget of a solve; elsewhere, events per design. As in 1e6."),
    _number("--tolerance", "X", "Accepted distance from the best, relative.  [default: 0.001]"),
    _number("--absolute-tolerance", "X", "The same in the objective's units, for one near 0."),
    _number("--time-limit", "SECONDS", "Stop after this long, with what is known by then."),
    _number("--workers", "N", "Threads to use. No result depends on it.  [default: all cores]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers."),
    click.option("--report", type=FILE, metavar="FILE.html", help="Also write a page of results."),
    printing,
)
