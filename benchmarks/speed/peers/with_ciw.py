"""A shop in Ciw. Only the event loop is timed: not building the model, nor reading records."""

import collections
import math

import ciw

from benchmarks.speed.measuring import timed
from benchmarks.speed.models import Run, Shop


def _network(shop: Shop) -> ciw.Network:
    """Ciw closes a network by one batch of arrivals, and routes that never leave."""
    return ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([0.0, math.inf]) for _ in shop.means],
        batching_distributions=[ciw.dists.Deterministic(shop.customers_each) for _ in shop.means],
        service_distributions=[
            ciw.dists.Uniform(0, 2 * mean) if shop.capacity else ciw.dists.Exponential(1 / mean)
            for mean in shop.means
        ],
        number_of_servers=[1] * 3,
        # Ciw's capacity leaves out the customer in service.
        queue_capacities=[shop.capacity - 1 if shop.capacity else math.inf] * 3,
        routing=shop.routing,
    )


def simulate(shop: Shop, events: int, seed: int = 1) -> Run:
    ciw.seed(seed)
    simulation, horizon = ciw.Simulation(_network(shop)), shop.horizon(events)
    seconds = timed(lambda: simulation.simulate_until_max_time(horizon)).seconds
    served = collections.Counter(record.node for record in simulation.get_all_records())
    return Run(served.total(), seconds, [served[node] / horizon for node in (1, 2, 3)])
