"""How the metrics of one sample path depend on the parameters, as far as the model tells."""

from optdeds.plugin import Floats, Model
from optdeds.plugin.models import Line, Project


def continuous_parameters(
    model: Model, parameters: Floats, metrics: tuple[str, ...]
) -> frozenset[int]:
    """The parameters by which the metrics of a path surely do not jump."""
    if isinstance(model, Project):
        return model.smooth_parameters if metrics == ("makespan",) else frozenset()
    if isinstance(model, Line):
        # A skipped job that overtakes a counted one takes its draws at all later stations.
        swaps = model.skipped(parameters) and (model.servers(parameters) > 1).any()
        jumps = swaps or model.loses_arrivals(parameters)
        return frozenset() if jumps else model.smooth_parameters
    deterministic = getattr(model, "deterministic", False) is True
    return frozenset(range(len(parameters)) if deterministic else ())
