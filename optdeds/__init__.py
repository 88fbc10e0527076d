"""Optimal design of queueing networks, production lines, projects and Markov chains."""

from optdeds._errors import EstimatorError, OptdedsError, ProblemError, Stopped
from optdeds._problem.custom import from_simulator
from optdeds._problem.problem import Problem, load, loads
from optdeds._report.page import report
from optdeds._studies.check import check
from optdeds._studies.compare import compare
from optdeds._studies.estimators import estimators
from optdeds._studies.evaluate import evaluate
from optdeds._studies.examples import examples
from optdeds._studies.gradient import gradient
from optdeds._studies.results import Estimate
from optdeds._studies.solve import solve
from optdeds._studies.sweep import sweep
from optdeds._studies.whatif import whatif
from optdeds._version import __version__

__all__ = [
    "Estimate",
    "EstimatorError",
    "OptdedsError",
    "Problem",
    "ProblemError",
    "Stopped",
    "__version__",
    "check",
    "compare",
    "estimators",
    "evaluate",
    "examples",
    "from_simulator",
    "gradient",
    "load",
    "loads",
    "report",
    "solve",
    "sweep",
    "whatif",
]
