"""Ho and Cao's indirect routing gradient.

In a product-form network, the visit ratio v of a station and its mean service time s shape the
steady state only through v·s. A derivative by log s is thus one by log v, and the traffic
equations take that back to the routing probabilities.
"""

import numpy as np

from optdeds.plugin import Floats
from optdeds.plugin.models import EXIT, Network
from optdeds.plugin.network import traffic_solver
from optdeds_network_ipa._conditions import lacks_product_form

_MIXED_IN, _SCARCE, _LEAST_RATIO = 0.05, 0.2, 1e-4


class Indirect:
    """The routing gradient at one design.

    A station that is hardly ever visited tells nothing of what more visits would do. By the same
    product rule, a network in which it is visited more, and is faster in proportion, has the same
    steady state. That one is then simulated: its parameters are `parameters`.
    """

    def __init__(self, network: Network, parameters: Floats) -> None:
        outside = len(network.stations)
        links = [
            (source, outside if r.target == EXIT else r.target, r.probability.parameters.start)
            for source, row in enumerate(network.rows)
            for r in row
        ]
        self._sources, self._targets, self._chances = np.array(links).T
        flows = _flows(network, parameters)
        self.parameters, self.ratios = parameters, np.ones(outside)
        """`ratios` are the true flows over the simulated ones."""
        if not lacks_product_form(network, parameters):
            flows = self._visit_everywhere(network, flows)
        arrivals = 1 / parameters[network.arrivals.mean] if network.arrivals else 0.0
        self._flows = np.append(flows, arrivals)
        # The flow from outside is fixed. In a closed network, any one flow may be.
        self._fixed = outside if network.arrivals else int(flows.argmax())
        inner = (self._sources != self._fixed) & (self._targets != self._fixed)
        chances = parameters[self._chances[inner]]
        # Along the routes reversed, the traffic equations give the adjoint.
        self._solve = traffic_solver(
            self._targets[inner], self._sources[inner], chances, outside + 1
        )

    def pull(self, by_log_flow: Floats, gradients: Floats) -> None:
        """Add to `gradients`, (rows, parameters), what follows from (rows, stations)."""
        by_flow = np.zeros((len(self._flows), len(by_log_flow)))
        flows = self._flows[:-1, None]
        np.divide(by_log_flow.T, flows, out=by_flow[:-1], where=flows > 1e-9 * flows.max())
        by_flow[self._fixed] = 0
        # One more visit, with all those that it leads to.
        by_visit = np.array([self._solve(row) for row in by_flow.T])
        gradients[:, self._chances] += self._flows[self._sources] * by_visit[:, self._targets]

    def _visit_everywhere(self, network: Network, flows: Floats) -> Floats:
        """Switch to the equivalent network if some flow is scarce. Returns the true flows."""
        mixed = self.parameters.copy()
        even = 1 / np.bincount(self._sources)[self._sources]
        mixed[self._chances] += _MIXED_IN * (even - mixed[self._chances])
        more = _flows(network, mixed)
        ratios = np.divide(flows, more, out=np.ones_like(more), where=more > 1e-9 * more.max())
        if ratios.min() >= _SCARCE:
            return flows
        self.parameters, self.ratios = mixed, np.maximum(ratios, _LEAST_RATIO)
        for station, ratio in zip(network.stations, self.ratios, strict=True):
            mixed[[station.service.shift, station.service.scale]] *= ratio
        return more * self.ratios


def _flows(network: Network, parameters: Floats) -> Floats:
    flows = network.flows(parameters)
    assert flows is not None, "routing that follows the state is declined"
    return flows
