"""An example plugin for optdeds. Its entry point, in pyproject.toml, names this module."""

from optdeds.plugin import Estimator, hookimpl
from optdeds_weak_derivatives._estimator import WeakDerivatives


@hookimpl
def optdeds_estimators() -> list[Estimator]:
    return [WeakDerivatives()]
