"""Optimal design of queueing networks, production lines, projects and Markov chains."""

from optdeds._errors import EstimatorError, OptdedsError, ProblemError, Stopped
from optdeds._problem.problem import Problem, load, loads
from optdeds._studies.evaluate import evaluate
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
    "evaluate",
    "gradient",
    "load",
    "loads",
    "solve",
    "sweep",
    "whatif",
]
