"""The hooks that a plugin may implement."""

from collections.abc import Iterable

import pluggy

from optdeds._contract.estimator import Estimator
from optdeds._reading.kind import ModelKind

ENTRY_POINT_GROUP = "optdeds"

hookspec = pluggy.HookspecMarker(ENTRY_POINT_GROUP)
hookimpl = pluggy.HookimplMarker(ENTRY_POINT_GROUP)


@hookspec
def optdeds_estimators() -> Iterable[Estimator]:
    """Return the plugin's estimators."""
    return ()


@hookspec
def optdeds_model_kinds() -> Iterable[ModelKind]:
    """Return the kinds of model that the plugin adds to the problem file."""
    return ()
