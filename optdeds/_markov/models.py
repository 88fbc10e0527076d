"""Which models are Markov, how large they are, and their forms. This imports no numba."""

import math

import numpy as np

from optdeds._contract.estimator import Need
from optdeds._contract.model import Model
from optdeds._markov.queues import Layout, queue_form
from optdeds._models.chain.form import chain_forms, is_hitting
from optdeds._models.chain.model import Chain
from optdeds._models.line.model import Line
from optdeds._models.network.model import Network
from optdeds._simulation.markov.form import Form
from optdeds._types import Floats, Ints

_LONGEST_ORDER = 1_000


def why_not_markov(model: Model, parameters: Floats) -> str | None:
    """Why a model has no Markov form, as a reason to decline it. None if it has one."""
    if isinstance(model, Chain):
        return None
    if not isinstance(model, Network | Line):
        return "It needs a chain, or a network or line with exponential times."
    if not model.long_run:
        return "It serves a line in the long run only, not a batch of jobs."
    if model.arrivals and not model.arrivals.memoryless:
        return "It needs exponential times between arrivals."
    for station in model.stations:
        if not station.service.memoryless or parameters[station.service.mean] == 0:
            return f"It needs exponential service, and {station.name!r} has another kind."
    if isinstance(model, Line) and model.arrivals is None:
        endless = (model.capacities(parameters) == math.inf)[1:]
        if (endless & (model.servers(parameters) < math.inf)[1:]).any():
            return "In a line with no arrivals, a queue with no capacity may never settle."
    layout = Layout.of(model, parameters[None])
    for place, feeders in layout.feeders(model).items():
        if layout.longest_order(feeders) > _LONGEST_ORDER:
            name = model.stations[place].name
            return f"Too many servers can be blocked by {name!r} to keep track of their order."
    return None


def why_no_long_run_derivatives(need: Need) -> str:
    """Why a method for derivatives of a Markov model's averages cannot do a job, if it cannot."""
    if reason := why_not_markov(need.model, need.parameters):
        return reason
    if need.finite:
        return "It gives derivatives, not the effect of a finite change."
    if hitting := hitting_metrics(need.model, need.metrics):
        return f"It serves long-run metrics only, and {hitting[0]!r} is not one."
    return ""


def hitting_metrics(model: Model, metrics: tuple[str, ...]) -> list[str]:
    """Those of `metrics` that are times until a condition, or chances of reaching one."""
    if not isinstance(model, Chain):
        return []
    return [m.name for m in model.measured if m.name in metrics and is_hitting(m)]


def likely_states(model: Model, parameters: Floats, tail: float = 1e-3) -> float | None:
    """Roughly the states that a path visits, but for blocking and queues rarer than `tail`.

    None for a chain: only exploring one can tell.
    """
    if not isinstance(model, Network | Line):
        return None
    capacities = [float(parameters[station.capacity]) for station in model.stations]
    if isinstance(model, Network) and model.customers is not None:
        return _arrangements(round(parameters[model.customers]), capacities)
    loads = {load.station: load.value for load in model.loads(parameters)}
    states, cut = 1.0, 0
    for place in range(model.arrivals is None, len(capacities)):
        load = min(max(loads.get(model.stations[place].name, 0.5), 0.01), 0.999)
        longest = math.log(tail) / math.log(load)
        # Queues are seldom long all at once: the lengths fill a simplex, not a box.
        cut += longest < capacities[place]
        states *= 1 + (longest / cut if longest < capacities[place] else capacities[place])
    return states


def markov_forms(
    model: Model, metrics: tuple[str, ...], designs: Floats
) -> tuple[tuple[Form, Ints], ...]:
    """The forms that give `metrics`, each with the places of its own among them.

    The long-run metrics come first, in one form, and any hitting metrics in a second. The forms
    fit every row of `designs`, (designs, parameters).
    """
    if isinstance(model, Chain):
        return chain_forms(model, metrics)
    if not isinstance(model, Network | Line):
        raise TypeError(f"A {type(model).__name__} has no Markov form.")
    return ((queue_form(model, metrics, Layout.of(model, designs)), np.arange(len(metrics))),)


def _arrangements(customers: int, capacities: list[float]) -> float:
    """The ways to place the customers; inf if they are too many to count quickly."""
    count = len(capacities)
    if min(capacities) >= customers:
        ways = math.lgamma(customers + count) - math.lgamma(count) - math.lgamma(customers + 1)
        return round(math.exp(ways)) if ways < 700 else math.inf
    if count * customers > 10**7:
        return math.inf
    totals = np.zeros(customers + 1)
    totals[0] = 1
    for capacity in capacities:
        totals = np.minimum(np.cumsum(totals), 1e200)
        if capacity < customers:
            totals[round(capacity) + 1 :] -= totals[: customers - round(capacity)].copy()
        if totals.max() >= 1e200:
            return math.inf
    return float(totals[customers])
