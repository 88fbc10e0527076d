"""Which summary goes with which result."""

from optdeds._problem.formulation import Formulation
from optdeds._report import listings, runs
from optdeds._report.comparison import of_comparison
from optdeds._report.summary import Summary
from optdeds._studies.check import Check
from optdeds._studies.compare import Comparison
from optdeds._studies.evaluate import Evaluation
from optdeds._studies.gradient import Gradient
from optdeds._studies.results import Result
from optdeds._studies.solution import Solution
from optdeds._studies.sweep import Sweep
from optdeds._studies.whatif import WhatIf


def summarize(formulation: Formulation, result: Result) -> Summary:
    match result:
        case Solution():
            return runs.of_solution(formulation, result)
        case Evaluation():
            return runs.of_evaluation(formulation, result)
        case Gradient():
            return runs.of_gradient(formulation, result)
        case WhatIf():
            return runs.of_whatif(formulation, result)
        case Sweep():
            return runs.of_sweep(formulation, result)
        case Check():
            return listings.of_check(formulation, result)
        case Comparison():
            return of_comparison(formulation, result)
    raise TypeError(f"Expected the result of a verb on a problem, not {type(result).__name__}.")
