"""A problem as the rest of the package sees it."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from optdeds._contract.model import Model
from optdeds._errors import Mistake, ProblemError, UndefinedError, bad_input
from optdeds._formula.graph import Graph
from optdeds._formula.lowering import Lowering, Scope, scalar
from optdeds._formula.syntax import FormulaError, brief, parse
from optdeds._numerics.statistics import leave_one_out, pseudo_values
from optdeds._problem.assembly import Assembly
from optdeds._problem.domain import Domain
from optdeds._problem.goals import Goals
from optdeds._problem.objective import Goal, Limit, Objective
from optdeds._problem.options import Options
from optdeds._problem.variables import Variable
from optdeds._types import Floats

_ENTRIES_SHOWN = 24


@dataclass(frozen=True)
class Origin:
    """All that a problem was read from, so that it can be read again with other settings."""

    tables: Mapping[str, Any]
    source: str
    """What messages call it."""
    folder: Path | None
    """Where its data files are. With None it may read none."""
    settings: Mapping[str, object] = field(default_factory=dict)
    data: dict[tuple[str, str], Floats] = field(default_factory=dict, compare=False, repr=False)
    """The columns of its data files, which are read only once."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Formulation:
    name: str
    description: str
    origin: Origin
    kind: str
    variables: tuple[Variable, ...]
    start: Floats
    domain: Domain
    objective: Objective | None
    limits: tuple[Limit, ...]
    options: Options
    notes: tuple[str, ...]
    moved: tuple[str, ...]
    """The variables whose start, as a caller set it, was not allowed."""
    conflict: tuple[str, ...]
    """The linear limits, if they cannot all be met."""
    graph: Graph
    scope: Scope
    """The names that an objective may use."""
    assembly: Assembly
    compiled: dict[tuple[Goal, ...], Goals] = field(default_factory=dict)
    """Shared by all the formulations that differ from this one only in their start."""

    @property
    def model(self) -> Model:
        return self.domain.model

    def goals(self, goals: Sequence[Goal]) -> Goals:
        if (key := tuple(goals)) not in self.compiled:
            with self._reading(goals[0].key if goals else ""):
                self.compiled[key] = Goals(self.graph, goals, len(self.start), self.model.metrics)
        return self.compiled[key]

    def replicates(self, goals: Goals, x: Floats, metrics: Sequence[str], values: Floats) -> Floats:
        """(paths, goals), from each path's values of some metrics."""
        column = {name: place for place, name in enumerate(metrics)}
        whole = goals.values(x, leave_one_out(values[:, [column[m] for m in goals.metrics]]))
        if not (finite := np.isfinite(whole).all(axis=0)).all():
            raise self.undefined(goals.goals[finite.argmin()], x)
        return pseudo_values(whole)

    def read_goal(self, key: str, text: str) -> Goal:
        with self._reading(key):
            return Goal(scalar(Lowering(self.graph, self.scope)(parse(text))), key, text)

    def design(self, x: Floats) -> dict[str, Any]:
        return {variable.name: variable.value(x) for variable in self.variables}

    def labels(self) -> list[str]:
        return [label for variable in self.variables for label in variable.labels()]

    def error(self, key: str, message: str, remedy: str) -> ProblemError:
        return bad_input(key, message, remedy, self.origin.source)

    def undefined(self, goal: Goal, x: Floats, what: str = "") -> ProblemError:
        """The error for a goal, or `what` of it, that is NaN or infinite at a design."""
        mistake = Mistake(
            goal.key,
            f"{what}{brief(goal.text)} is not a finite number{self.where(x)}.",
            "Bound the variables with min and max, so that it is defined throughout.",
        )
        return UndefinedError(mistake, source=self.origin.source)

    def where(self, x: Floats) -> str:
        """The design in words, as " at mu = 2", or nothing if there are no variables."""
        shown = [f"{label} = {value:.6g}" for label, value in zip(self.labels(), x, strict=True)]
        more = ", ..." if len(shown) > _ENTRIES_SHOWN else ""
        return f" at {', '.join(shown[:_ENTRIES_SHOWN])}{more}" if shown else ""

    @contextlib.contextmanager
    def _reading(self, key: str) -> Iterator[None]:
        try:
            with self.graph.rationed():
                yield
        except FormulaError as error:
            raise self.error(key, error.message, error.remedy) from None
