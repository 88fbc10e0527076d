"""Reads a problem's tables into a `Formulation`, or raises all the mistakes in them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from optdeds._contract.model import Model
from optdeds._errors import Mistake, ProblemError
from optdeds._formula.function import Function
from optdeds._formula.graph import METRIC, VARIABLE, Node
from optdeds._formula.lowering import Scope
from optdeds._numerics.quadratic import Polytope
from optdeds._problem.domain import Domain, Guards
from optdeds._problem.formulation import Formulation, Origin
from optdeds._problem.objective import Limit, read_objective
from optdeds._problem.options import Options, read_options
from optdeds._problem.start import (
    keeping_totals,
    linear_limits,
    nearest_design,
    owners,
    stacked,
    whole_entries,
)
from optdeds._problem.variables import Settings, Variable, read_constants, read_variables
from optdeds._reading.draft import Draft, Requirement, Rule
from optdeds._reading.section import Section
from optdeds._registry.discovery import installed
from optdeds._types import Bools, Floats

FORMAT = 1
TOP_KEYS = ("name", "description", "format", "constants", "variables", "objective", "solver")


def read_problem(origin: Origin) -> Formulation:
    draft = Draft(origin.source, origin.folder, origin.data)
    with draft.reporting(""), draft.graph.rationed(), np.errstate(all="ignore"):
        return _read(draft, origin)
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
    domain, start, conflict = _build_domain(draft, model, variables, limits)
    return Formulation(
        name=name,
        description=description,
        origin=origin,
        kind=kind,
        variables=variables,
        start=start,
        domain=domain,
        objective=objective,
        limits=limits,
        options=options,
        notes=tuple(draft.notes),
        moved=tuple(v.name for v in _moved(variables, start) if settings.touched(v.name)),
        conflict=conflict,
        graph=draft.graph,
        scope=scope,
    )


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
        choices = ", ".join(f"[{table}]" for table in present or kinds)
        message = "There is more than one model." if present else "There is no model."
        root.report("", message, f"Give exactly one of {choices}.")
        root.draft.finish()
    return present[0], kinds[present[0]].read(root.table(present[0]))


def _build_domain(
    draft: Draft, model: Model, variables: Sequence[Variable], limits: Sequence[Limit]
) -> tuple[Domain, Floats, tuple[str, ...]]:
    graph, integer = draft.graph, whole_entries(variables)
    inputs = [graph.input(VARIABLE, place) for place in range(len(integer))]
    polytope = linear_limits(graph, inputs, variables, limits)
    linear = [limit for limit in limits if limit.linear]
    for limit, row, high in zip(linear, polytope.rows, polytope.high, strict=False):
        if not np.isfinite(row).all() or not np.isfinite(high):
            draft.report(Mistake(limit.key, "This limit is not finite.", "Check its numbers."))
    _check_whole_numbers(draft, variables, integer)
    if draft.mistakes:
        _judge_requirements(draft, inputs, _clipped_start(variables), totals=False)
        draft.finish()
    start, conflict = _find_start(draft, polytope, variables, linear, integer)
    requirements = _judge_requirements(draft, inputs, start, totals=True)
    draft.finish()
    parameters = Function(graph, inputs, draft.parameters)
    try:
        model.verify(parameters(start))
    except ProblemError as error:
        raise ProblemError(*error.mistakes, source=draft.source) from None
    polytope = keeping_totals(polytope, graph, inputs, requirements, start)
    guards = Guards(graph, inputs, requirements)
    return Domain(model, parameters, polytope, guards, integer, start), start, conflict


def _clipped_start(variables: Sequence[Variable]) -> Floats:
    start, lower, upper = (stacked(variables, field) for field in ("start", "lower", "upper"))
    start = np.clip(start, lower, upper)
    return np.where(whole_entries(variables), np.rint(start), start)


def _check_whole_numbers(draft: Draft, variables: Sequence[Variable], integer: Bools) -> None:
    owner = owners(variables)
    for requirement in draft.requirements:
        if requirement.rule is not Rule.WHOLE:
            continue
        loose = (i for i in draft.graph.inputs([requirement.node], VARIABLE) if not integer[i])
        for variable in dict.fromkeys(variables[owner[i]] for i in loose):
            message = f"This must be a whole number, but {variable.name} need not be."
            draft.report(
                Mistake(requirement.key, message, f"Add integer = true to {variable.key}.")
            )


def _find_start(
    draft: Draft,
    polytope: Polytope,
    variables: Sequence[Variable],
    linear: Sequence[Limit],
    integer: Bools,
) -> tuple[Floats, tuple[str, ...]]:
    """The start, moved inside the linear limits; and those limits, if that is impossible."""
    given, conflict = stacked(variables, "start"), tuple[str, ...]()
    start = nearest_design(polytope, given, integer) if len(given) else None
    if start is None and not (len(given) == 0 and polytope.contains(given)):
        conflict = tuple(limit.text for limit in linear)
        low, high = polytope.low.copy(), polytope.high.copy()
        low[: len(linear)], high[: len(linear)] = -np.inf, np.inf
        start = nearest_design(replace(polytope, low=low, high=high), given, integer)
    if start is None:
        return _clipped_start(variables), conflict
    for variable in _moved(variables, start):
        shown = ", ".join(f"{value:.6g}" for value in start[variable.entries][:8])
        more = ", ..." if variable.start.size > 8 else ""
        draft.notes.append(
            f"{variable.name} was moved to the nearest allowed start: {shown}{more}."
        )
    return start, conflict


def _moved(variables: Sequence[Variable], start: Floats) -> list[Variable]:
    same = np.isclose(start, stacked(variables, "start"), rtol=1e-9, atol=0)
    return [variables[place] for place in np.unique(owners(variables)[~same])]


def _judge_requirements(
    draft: Draft, inputs: Sequence[Node], start: Floats, *, totals: bool
) -> list[Requirement]:
    """Report the requirements that the start breaks, and return those to keep from then on."""
    values = Function(draft.graph, inputs, [r.node for r in draft.requirements])(start)
    kept = []
    for requirement, value in zip(draft.requirements, values.tolist(), strict=True):
        if holds := requirement.holds(value):
            kept.append(requirement)
        if not requirement.optional and (totals if requirement.rule is Rule.TOTAL else not holds):
            subject = f"{requirement.subject}, at the start,"
            draft.judge(replace(requirement, subject=subject), value)
    return kept
