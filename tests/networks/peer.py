"""Networks run by Ciw, an independent simulator."""

import ciw
import numpy as np

from optdeds.plugin import ObservedPath

ROUTING3 = [[0.0, 0.5, 0.5], [0.3, 0.0, 0.7], [0.6, 0.4, 0.0]]


def run_closed(services, routing, customers, until, seed, capacity=np.inf):
    """Ciw's records of a closed network of single servers, which starts evenly filled."""
    count = len(services)
    once = [1e-6] * (customers // count) + [np.inf]
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential(once) for _ in services],
        service_distributions=services,
        routing=routing,
        number_of_servers=[1] * count,
        queue_capacities=[capacity - 1] * count,
    )
    return run(network, until, seed)


def run(network, until, seed):
    ciw.seed(seed)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(until)
    return simulation.get_all_records()


def batch_metrics(records, servers, until, batches=21):
    """Metrics by name, over each batch but the first. Stations are named a, b, c, ..."""
    edges = np.linspace(0, 0.99 * until, batches + 1)[1:]
    metrics = {}
    for place, count in enumerate(servers):
        rows = [r for r in records if r.node == place + 1 and r.record_type == "service"]
        ends = [r.service_end_date for r in rows]
        for name, weights in {
            "throughput": None,
            "length": [r.exit_date - r.arrival_date for r in rows],
            "utilization": [r.service_time / count for r in rows],
            "blocked": [r.time_blocked / count for r in rows],
        }.items():
            totals = np.histogram(ends, edges, weights=weights)[0]
            metrics[f"{'abcdef'[place]}.{name}"] = totals / np.diff(edges)
    return metrics


def observed(records, after=0.0):
    """The services of a closed network that ended after a time, as a log would hold them."""
    rows = sorted(
        (r.service_end_date, r.service_start_date, r.node - 1, r.destination - 1)
        for r in records
        if r.service_end_date > after
    )
    end, start, station, following = map(np.array, zip(*rows, strict=True))
    return ObservedPath(station=station, start=start, end=end, next=following)
