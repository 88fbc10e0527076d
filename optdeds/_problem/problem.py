"""`load`, and the `Problem` that it returns."""

import os
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from optdeds import _limits
from optdeds._contract.model import Model
from optdeds._problem.formulation import Formulation, Origin
from optdeds._problem.reader import read_again, read_problem
from optdeds._problem.toml import parse_toml
from optdeds._reading.plain import plain_tables
from optdeds._reading.text import decode, read_bytes, within_limit
from optdeds._types import Floats


class Problem:
    """A problem that has been read and checked. Get one from `load` or `loads`."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation

    def __repr__(self) -> str:
        return f"<Problem {self.name!r}>"

    @property
    def name(self) -> str:
        return self._formulation.name

    @property
    def description(self) -> str:
        return self._formulation.description

    @property
    def start(self) -> dict[str, Any]:
        """The first value of each variable."""
        return self._formulation.design(self._formulation.start)

    @property
    def _model(self) -> Model:
        return self._formulation.model

    @property
    def _start_parameters(self) -> Floats:
        return self._formulation.domain.parameters(self._formulation.start)


def load(
    source: str | os.PathLike[str] | Mapping[str, Any], *, set: Mapping[str, object] | None = None
) -> Problem:
    """Read a problem from a file, from standard input ("-"), or from a dict in the file's shape.

    `set` replaces constants or the starts of variables: `{"N": 6, "mu[2]": 0.5}`.
    Raises `ProblemError` with every mistake found.
    """
    if isinstance(source, Mapping):
        origin = Origin(plain_tables(source, "problem"), "problem", Path.cwd())
    elif source == "-":
        data = sys.stdin.buffer.read(_limits.FILE_BYTES + 1) if sys.stdin else b""
        origin = _parsed(within_limit(data, _limits.FILE_BYTES, "stdin"), "stdin", Path.cwd())
    else:
        path = Path(source)
        origin = _parsed(read_bytes(path, _limits.FILE_BYTES), str(path), path.absolute().parent)
    return Problem(read_problem(_with(origin, set or {})))


def loads(text: str, *, set: Mapping[str, object] | None = None) -> Problem:
    """Read a problem from TOML text. It can read no files, so the text may come from anyone."""
    data = within_limit(text.encode(errors="replace"), _limits.FILE_BYTES, "problem")
    return Problem(read_problem(_with(_parsed(data, "problem", None), set or {})))


def unwrap(problem: Problem) -> Formulation:
    if not isinstance(problem, Problem):
        raise TypeError(
            f"Expected a Problem, not {type(problem).__name__}: call optdeds.load first."
        )
    return problem._formulation


def with_settings(formulation: Formulation, settings: Mapping[str, object]) -> Formulation:
    """The problem read again, with further settings that come after its own."""
    changes = plain_tables(settings, formulation.origin.source)
    return read_again(formulation, _with(formulation.origin, changes), changes)


def _with(origin: Origin, settings: Mapping[str, object]) -> Origin:
    kept = {name: value for name, value in origin.settings.items() if name not in settings}
    return replace(origin, settings=kept | plain_tables(settings, origin.source))


def _parsed(data: bytes, source: str, folder: Path | None) -> Origin:
    return Origin(plain_tables(parse_toml(decode(data, source), source), source), source, folder)
