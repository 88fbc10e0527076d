"""The built-in models, as estimators see them. Importing this does not import numba."""

from optdeds._contract.distribution import Distribution, Family
from optdeds._formula.program import StateFormula
from optdeds._models.line.model import Line
from optdeds._models.network.model import EXIT, Network, NetworkStation, Route
from optdeds._models.project.model import Project, Task
from optdeds._models.station import Station

__all__ = [
    "EXIT",
    "Distribution",
    "Family",
    "Line",
    "Network",
    "NetworkStation",
    "Project",
    "Route",
    "StateFormula",
    "Station",
    "Task",
]
