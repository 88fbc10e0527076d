"""The built-in models, as estimators see them. Importing this does not import numba."""

from optdeds._contract.distribution import Distribution, Family
from optdeds._formula.program import StateFormula
from optdeds._models.network.model import EXIT, Network, NetworkStation, Route
from optdeds._models.station import Station

__all__ = [
    "EXIT",
    "Distribution",
    "Family",
    "Network",
    "NetworkStation",
    "Route",
    "StateFormula",
    "Station",
]
