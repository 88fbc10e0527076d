"""Gathers what a report shows, and fills in its template."""

import functools

import jinja2

from optdeds._problem.formulation import Formulation
from optdeds._problem.problem import with_settings
from optdeds._report import diagram
from optdeds._report.canvas import Chart
from optdeds._report.charts import load_charts, sweep_charts
from optdeds._report.convergence import progress_charts
from optdeds._report.race import race_charts
from optdeds._report.runs import in_words
from optdeds._report.tables import parts_table
from optdeds._report.terminal import Terminal
from optdeds._report.verdict import verdict
from optdeds._report.views import summarize
from optdeds._studies.check import Check
from optdeds._studies.compare import Comparison
from optdeds._studies.evaluate import Evaluation
from optdeds._studies.results import Estimate, Result
from optdeds._studies.solution import Solution, design_of
from optdeds._studies.sweep import Sweep
from optdeds._studies.whatif import WhatIf
from optdeds._types import Floats


def render(formulation: Formulation, result: Result) -> str:
    summary = summarize(formulation, result)
    shown, x, where = _design_shown(formulation, result)
    parameters = shown.domain.parameters(x)
    parts = shown.model.parts(parameters)
    return _template().render(
        name=formulation.name,
        description=formulation.description,
        settings=in_words(formulation.origin.settings),
        verdict=verdict(result, summary),
        summary=summary,
        result=result,
        charts=_charts(formulation, result),
        where=where,
        diagram=diagram.draw(parts) if parts else None,
        parts=None if isinstance(result, Check) else parts_table(parts),
        loads=load_charts(_metrics(result), parts, shown.model.loads(parameters), where),
    )


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("optdeds._report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_printable,
    )
    return environment.get_template("report.html")


def _printable(value: object) -> object:
    """Users' text shows its control codes as escapes, and coordinates lose their noise."""
    if isinstance(value, float):
        return round(value, 1)
    return Terminal().safe(value) if type(value) is str else value


def _design_shown(formulation: Formulation, result: Result) -> tuple[Formulation, Floats, str]:
    """The design that the diagram and the loads are of, and the words for it."""
    if isinstance(result, Solution):
        return formulation, design_of(result), "at the design found"
    if isinstance(result, Sweep) and result.best is not None:
        best = with_settings(formulation, result.best.settings)
        return best, best.start, "at the best design"
    return formulation, formulation.start, "at the start"


def _metrics(result: Result) -> dict[str, Estimate]:
    if isinstance(result, Sweep):
        return result.best.metrics if result.best else {}
    return result.metrics if isinstance(result, Solution | Evaluation | WhatIf) else {}


def _charts(formulation: Formulation, result: Result) -> list[Chart]:
    if isinstance(result, Solution):
        return progress_charts(formulation, result)
    if isinstance(result, Sweep):
        return sweep_charts(result)
    return race_charts(result) if isinstance(result, Comparison) else []
