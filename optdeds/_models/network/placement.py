"""Where the customers of a closed network start: near their steady state, to shorten warm-up."""

import numpy as np

from optdeds._formula.program import value_in
from optdeds._models.network.layout import Plan
from optdeds._models.network.model import Network
from optdeds._types import Floats, Ints

_BISECTIONS = 30
_LEAST_SHARE = 1e-9


def spread_customers(network: Network, plan: Plan, customers: int) -> Ints:
    """The number at each station: that of an open queue, at the throughput that places them all."""
    servers = np.minimum(plan.nodes["servers"][:-1], customers)
    room = np.minimum(plan.nodes["capacity"][:-1], customers)
    demands = _demands(network, plan.parameters, customers)
    loads = demands / servers / (demands / servers).max()
    power = np.sqrt(2.0 * (servers + 1))

    def lengths(load: float) -> Floats:
        busy = load * loads  # The queue is Sakasegawa's approximation for M/M/c.
        return np.minimum(busy * servers + busy**power / (1 - busy), room)

    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if lengths(middle).sum() <= customers else (low, middle)
    present = np.diff(np.rint(np.cumsum(lengths(low))), prepend=0).astype(np.int64)
    present = np.minimum(present, room)
    # Those for whom the bottleneck has no room fill the next busiest stations.
    order = np.argsort(-loads, kind="stable")
    filled = np.minimum(np.cumsum((room - present)[order]), customers - present.sum())
    present[order] += np.diff(filled, prepend=0)
    return present


def _demands(network: Network, parameters: Floats, customers: int) -> Floats:
    """The work that each station gets, relative to the others; never quite 0."""
    count = len(network.stations)
    even = np.full(count, -(-customers // count))
    means = parameters[[station.service.mean for station in network.stations]]
    for place, station in enumerate(network.stations):
        if station.rate is not None and station.follows_state:
            rate = value_in(station.rate, network.code, even, parameters)
            means[place] = 1 / rate if 0 < rate < np.inf else 1.0
    flows = network.flows(parameters)
    demands = means if flows is None else means * flows
    return np.maximum(demands / (demands.max() or 1), _LEAST_SHARE)
