"""How the metrics of one sample path depend on the parameters, as far as the model tells."""

from optdeds.plugin import Floats, Model
from optdeds.plugin.models import Line, Network, Project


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
    return frozenset(range(len(parameters)) if _is_deterministic(model) else ())


def may_have_kinks(model: Model, parameters: Floats, metrics: tuple[str, ...]) -> bool:
    """Whether the expected metrics may. Randomness that is continuous smooths kinks away."""
    if isinstance(model, Project):
        return model.has_kinks
    if isinstance(model, Line):
        return model.has_kinks(parameters, metrics)
    if isinstance(model, Network):
        times = [*(station.service for station in model.stations), model.arrivals]
        return sum(time.atomic for time in times if time) > 1
    return _is_deterministic(model)


def _is_deterministic(model: Model) -> bool:
    return getattr(model, "deterministic", False) is True
