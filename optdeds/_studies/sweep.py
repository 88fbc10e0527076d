"""`sweep`: many designs on one random stream."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from optdeds import _limits
from optdeds._errors import ProblemError, Stopped
from optdeds._numerics.statistics import standard_error, student_quantile
from optdeds._problem.formulation import Formulation
from optdeds._problem.problem import Problem, with_settings
from optdeds._running.designs import Design, measure, require_stable
from optdeds._studies.results import Estimate, Result, estimate, estimates, plain
from optdeds._studies.study import RunOptions, objective_replicates, open_study
from optdeds._types import Floats


@dataclass(frozen=True, kw_only=True)
class SweepRow:
    settings: dict[str, Any]
    objective: Estimate | None = None
    metrics: dict[str, Estimate]
    rank: int | None = None
    """1 for the best. Designs that break a limit come after those that meet them all."""
    difference: Estimate | None = None
    """The objective less the best design's, path by path."""
    tied_with_best: bool | None = None
    """Whether this design cannot be told from the best, with 95% confidence over all rows."""
    feasible: bool = True
    message: str = ""
    """Why the design was not simulated, or which limits it breaks."""


@dataclass(frozen=True, kw_only=True)
class Sweep(Result):
    rows: tuple[SweepRow, ...]
    """In the order of the grid, whose last setting varies fastest."""
    best: SweepRow | None
    method: str
    warm_up: int


def sweep(
    problem: Problem, *, vary: Mapping[str, Iterable[Any]], **options: Unpack[RunOptions]
) -> Sweep:
    """Estimate every combination of the values in `vary`, and rank them by the objective."""
    with open_study(problem, options) as study:
        base, chosen = study.formulation, study.options_for_values(options)
        grid = _grid(base, vary)
        variants, skipped = _read_variants(base, grid)
        designs = [Design(f.model, f.domain.parameters(f.start)) for f in variants.values()]
        metrics = base.model.metrics
        found = measure(study.runner, base, chosen, designs, metrics, chosen.seed, chosen.events)
        values = dict(zip(variants, found.values, strict=True))
        broken = {
            place: _broken_limits(variants[place], values[place], chosen.tolerance)
            for place in variants
        }
        standings = _rank(variants, values, broken)
        rows = tuple(
            SweepRow(settings=settings, metrics={}, feasible=False, message=skipped[place])
            if place in skipped
            else SweepRow(
                settings=settings,
                metrics=estimates(metrics, values[place]),
                feasible=not broken[place],
                message=broken[place],
                **standings.get(place, {}),
            )
            for place, settings in enumerate(grid)
        )
        return Sweep(
            rows=rows,
            best=next((row for row in rows if row.rank == 1 and row.feasible), None),
            method=", ".join(found.methods),
            warm_up=found.warm_up,
            **study.common(*found.notes),
        )


def _grid(base: Formulation, vary: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    axes = [list(itertools.islice(values, _limits.DESIGNS + 1)) for values in vary.values()]
    if not axes or not 1 <= math.prod(map(len, axes)) <= _limits.DESIGNS:
        raise base.error(
            "--vary",
            f"A sweep has from 1 to {_limits.DESIGNS:,} designs.",
            "Give that many, as in --vary NAME=1,2,3.",
        )
    return [dict(zip(vary, plain(values), strict=True)) for values in itertools.product(*axes)]


def _read_variants(
    base: Formulation, grid: list[dict[str, Any]]
) -> tuple[dict[int, Formulation], dict[int, str]]:
    """The problem at each point of the grid, and why some points cannot be simulated."""
    variants, errors = {}, dict[int, ProblemError | Stopped]()
    for place, settings in enumerate(grid):
        try:
            variant = with_settings(base, settings)
            if variant.moved:
                message = f"These settings lie outside the bounds or limits on {variant.moved[0]}."
                raise base.error("--vary", message, "Widen those, or vary within them.")
            require_stable(variant, variant.domain.parameters(variant.start))
            variants[place] = variant
        except (ProblemError, Stopped) as error:
            errors[place] = error
    if not variants:
        raise errors[0]
    return variants, {
        place: str(error.mistakes[0] if isinstance(error, ProblemError) else error)
        for place, error in errors.items()
    }


def _broken_limits(variant: Formulation, values: Floats, tolerance: float) -> str:
    if not variant.limits:
        return ""
    goals = variant.goals(variant.limits)
    means = values.mean(axis=0)[[variant.model.metrics.index(name) for name in goals.metrics]]
    excess = goals.values(variant.start, means[None])[0] / goals.sizes(variant.start, means)
    broken = [
        repr(limit.text)
        for limit, over in zip(variant.limits, excess, strict=True)
        if not (abs(over) if limit.equality else over) <= tolerance
    ]
    return f"It breaks {', '.join(broken)}." if broken else ""


def _rank(
    variants: dict[int, Formulation], values: dict[int, Floats], broken: dict[int, str]
) -> dict[int, dict[str, Any]]:
    """The fields of each row that compare it with the best."""
    objectives, sign = {}, 1.0
    for place, variant in variants.items():
        found = objective_replicates(variant, variant.start, values[place])
        if found is None or variant.objective is None:
            return {}
        objectives[place], sign = found, variant.objective.sign
    order = sorted(objectives, key=lambda p: (bool(broken[p]), sign * objectives[p].mean()))
    best = objectives[order[0]]
    # Bonferroni's bound: the true best is among the ties with 95% confidence.
    quantile = student_quantile(1 - 0.05 / max(len(order) - 1, 1), len(best) - 1)
    standings = {}
    for rank, place in enumerate(order, start=1):
        change = objectives[place] - best
        close = sign * np.mean(change) <= quantile * standard_error(change)
        standings[place] = {
            "objective": estimate(objectives[place]),
            "rank": rank,
            "difference": estimate(change),
            "tied_with_best": bool(close and not broken[place]),
        }
    return standings
