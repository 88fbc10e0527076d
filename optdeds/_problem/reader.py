"""Reads a problem's tables into a `Formulation`, or raises all the mistakes in them."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from optdeds._contract.model import Model
from optdeds._errors import ProblemError
from optdeds._formula.graph import METRIC
from optdeds._formula.lowering import Scope
from optdeds._models.custom.simulator import TABLE
from optdeds._problem.assembly import Assembly, moved
from optdeds._problem.constants import read_constants
from optdeds._problem.formulation import Formulation, Origin
from optdeds._problem.objective import read_objective
from optdeds._problem.options import Options, read_options
from optdeds._problem.settings import Settings
from optdeds._problem.variables import Variable, read_variables, restarted
from optdeds._reading.draft import Draft
from optdeds._reading.section import Section
from optdeds._registry.discovery import TOP_KEYS, installed

FORMAT = 1


def read_problem(origin: Origin) -> Formulation:
    draft = Draft(origin.source, origin.folder, origin.data)
    with draft.reporting(""), draft.graph.rationed(), np.errstate(all="ignore"):
        return _read(draft, origin)
    raise ProblemError(*draft.mistakes, source=origin.source)


def read_again(old: Formulation, origin: Origin, changes: Mapping[str, object]) -> Formulation:
    """As `read_problem`, where `origin` is the old one with `changes` among its settings."""
    draft = old.assembly.draft.fork()
    settings = Settings(draft, changes)
    if not settings.touches_only(variable.name for variable in old.variables):
        return read_problem(origin)
    # New starts leave the model and its formulas as they are.
    with draft.reporting(""), draft.graph.rationed(), np.errstate(all="ignore"):
        variables = tuple(restarted(variable, settings) for variable in old.variables)
        draft.finish()
        return replace(old, origin=origin, **_started(old.assembly, draft, variables, origin))
    raise ProblemError(*draft.mistakes, source=origin.source)


def _read(draft: Draft, origin: Origin) -> Formulation:
    root = Section(draft, "", origin.tables)
    root.expect(*TOP_KEYS, *installed().kinds)
    _check_format(root)
    name, description = root.text("name", Path(origin.source).stem), root.text("description")
    settings = Settings(draft, origin.settings)
    read_constants(root.table("constants"), settings)
    options = read_options(root.table("solver"), Options())
    variables = read_variables(root.table("variables"), settings)
    settings.report_unused()
    kind, model = _read_model(root)
    metrics = {name: draft.graph.input(METRIC, i) for i, name in enumerate(model.metrics)}
    scope: Scope = draft.scope.with_local(metrics)
    objective, limits = (
        read_objective(root.table("objective"), scope) if "objective" in root else (None, ())
    )
    assembly = Assembly(draft, model, variables, limits)
    return Formulation(
        name=name,
        description=description,
        origin=origin,
        kind=kind,
        objective=objective,
        limits=limits,
        options=options,
        graph=draft.graph,
        scope=scope,
        assembly=assembly,
        **_started(assembly, draft.fork(), variables, origin),
    )


def _started(
    assembly: Assembly, draft: Draft, variables: tuple[Variable, ...], origin: Origin
) -> dict[str, Any]:
    """The fields of a formulation that follow from the starts."""
    domain, start, conflict = assembly.domain(draft, variables)
    touched = Settings(draft, origin.settings).touched
    return {
        "variables": variables,
        "start": start,
        "domain": domain,
        "notes": tuple(draft.notes),
        "moved": tuple(v.name for v in moved(variables, start) if touched(v.name)),
        "conflict": conflict,
    }


def _check_format(root: Section) -> None:
    node = root.node("format", FORMAT)
    if node is not None and root.draft.graph.number(node) != FORMAT:
        root.draft.mistakes.clear()  # Keys of a later format are not the user's mistakes.
        root.report(
            "format",
            f"This version of optdeds reads format {FORMAT}.",
            f"Upgrade optdeds, or write format = {FORMAT}.",
        )
        root.draft.finish()


def _read_model(root: Section) -> tuple[str, Model]:
    kinds = installed().kinds
    present = [table for table in kinds if table in root]
    if len(present) != 1:
        choices = ", ".join(f"[{table}]" for table in present or kinds if table != TABLE)
        message = "There is more than one model." if present else "There is no model."
        root.report("", message, f"Give exactly one of {choices}.")
        root.draft.finish()
    return present[0], kinds[present[0]].read(root.table(present[0]))
