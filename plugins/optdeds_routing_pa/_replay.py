"""Routing changes on an observed path."""

import numpy as np

from optdeds.plugin import Floats, ObservedPath, Request, Sample, derive_seed
from optdeds.plugin.kernels import Laws, pack_laws
from optdeds.plugin.models import Distribution, Family, Network
from optdeds.plugin.network import Design, Step
from optdeds_routing_pa._log import Rows, read_rows, trace_rows
from optdeds_routing_pa._perturbed import Follower, Perturbation, first_fresh, unperturbed

_MOST_BATCHES, _FEWEST_BATCHES, _SPANS_PER_BATCH = 20, 2, 10


def replay_log(request: Request, log: ObservedPath, seed: int) -> list[Sample]:
    """One sample for each batch of the log.

    Its `values` come from the logged services too, run through the model with no change. What
    the model does not know of, such as a break, is thus left out on both sides of a difference.
    """
    network, metrics, count = request.model, request.metrics, len(log.station)
    assert isinstance(network, Network)
    nominal = Design(network, request.parameters, metrics)
    rows = read_rows(log, len(network.stations), derive_seed(seed, "routes"))
    present, trace = trace_rows(nominal, rows)
    laws = _resampling_laws(network, request.parameters, rows)
    start = unperturbed(nominal.state_with(present))

    batches = count // (_SPANS_PER_BATCH * network.span(request.parameters))
    batches = min(max(batches, _FEWEST_BATCHES), _MOST_BATCHES, count)
    # A batch begins with the end of a service, so that it ends with the starts that are its due.
    ends = np.flatnonzero(trace["kind"] != Step.START)
    parts = np.split(trace, ends[np.arange(1, batches) * count // batches])

    values = np.empty((batches, 1 + len(request.alternatives), len(metrics)))
    events = np.zeros(batches, np.int64)
    for design, parameters in enumerate([request.parameters, *request.alternatives]):
        change = Perturbation(nominal, parameters, metrics, laws)
        follower = Follower(change, start, first_fresh(seed))
        for batch, part in enumerate(parts):
            follower.follow(part, count)
            follower.finish(count // batches)
            values[batch, design] = follower.run.values()
            events[batch] += follower.run.services
            follower.run.restart()
    return [
        Sample(values=batch[0], alternatives=batch[1:], events=int(services))
        for batch, services in zip(values, events, strict=True)
    ]


def _resampling_laws(network: Network, parameters: Floats, rows: Rows) -> Laws:
    """The logged times of each place; the model's own, for a place that the log never visits."""
    zero, one = len(parameters), len(parameters) + 1
    laws = [station.service for station in network.stations]
    laws.append(network.arrivals or laws[0])
    by_place = rows.time[np.lexsort((rows.time, rows.station))]
    counts = np.bincount(rows.station, minlength=len(laws))
    for place, times in enumerate(np.split(by_place, np.cumsum(counts)[:-1])):
        if len(times):
            laws[place] = Distribution(
                family=Family.EMPIRICAL, shift=zero, scale=one, shape=zero, mean=zero, data=times
            )
    return pack_laws(laws, np.append(parameters, [0.0, 1.0]))
