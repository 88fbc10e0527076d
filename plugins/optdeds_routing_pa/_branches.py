"""All directions from one pair of designs, where arrivals are split over separate branches.

What happens in a branch depends only on its own entry probability. One perturbed path can thus
change all of those at once, and each branch tells the derivative by its own.
"""

import functools

import numpy as np

from optdeds.plugin import Floats, Ints, Request
from optdeds.plugin.models import EXIT, Network
from optdeds.plugin.network import Design, Run
from optdeds_routing_pa._step import bearable_loads, best_share, loads_at

_SCARCE = 1 / 8
"""A probability below this share of its step is better served by a one-sided difference."""
_LENGTH, _PER_STATION = 1, 5


def splits_over_branches(network: Network, request: Request) -> bool:
    """Whether several directions move nothing but the split over separate branches."""
    moving = request.directions.entries[0]
    if len(request.directions) < 2 or _branches(network) is None:
        return False
    return bool(np.isin(moving, _entry_parameters(network)).all())


class AllAtOnce:
    """The `Differences` of a network that `splits_over_branches`."""

    def __init__(self, nominal: Design, request: Request) -> None:
        network, self._wanted = nominal.network, nominal.wanted
        branches = _branches(network)
        assert branches is not None
        assert network.arrivals is not None
        parameters, entry = request.parameters, _entry_parameters(network)
        offsets = _offsets(parameters[entry], _steps(network, request, branches))
        self.points = np.tile(parameters, (2, 1, 1))
        self.points[:, 0, entry] += offsets
        self._weights = _weights(offsets)[:, branches]
        by_entry = np.zeros((len(entry), len(parameters)))
        by_entry[np.arange(len(entry)), entry] = 1
        self._slopes = request.directions.project(by_entry)[branches]
        """(stations, directions): how fast the entry probability of each one's branch moves."""
        self._arrival_rate = 1 / parameters[network.arrivals.mean]

    def read(self, run: Run) -> Floats:
        """(stations, 7): the metrics of each, and its parts of the cost and of the loss."""
        stations, arrivals = run.path.stations[:-1], run.path.stations["finished"][-1]
        own = run.all_values()[: _PER_STATION * len(stations)].reshape(-1, _PER_STATION)
        cost = stations["spent"] / (run.now or np.inf) + stations["cost"]
        return np.column_stack((own, cost, stations["lost"] / max(arrivals, 1)))

    def derivatives(self, values: Floats, changes: Floats) -> Floats:
        by_own_entry = np.einsum("ps,psm->sm", self._weights, changes[:, 0])
        each = by_own_entry[:, :, None] * self._slopes[:, None]
        totals = each.sum(axis=0)
        length, (cost, loss) = totals[_LENGTH], totals[_PER_STATION:]
        throughput = -self._arrival_rate * loss
        exits, _, stay, _ = values[-4:]
        sojourn = (length - stay * throughput) / (exits or np.inf)
        own = each[:, :_PER_STATION].reshape(-1, len(length))
        return np.vstack((own, cost, throughput, length, sojourn, loss))[self._wanted]


def _entry_parameters(network: Network) -> Ints:
    return np.array([route.probability.parameters.start for route in network.entry], np.int64)


@functools.lru_cache(maxsize=32)
def _branches(network: Network) -> Ints | None:
    """The route of `entry` that leads to each station. None if branches meet or see each other."""
    if len(network.entry) < 2 or any(route.probability.reads for route in network.entry):
        return None
    branches = np.full(len(network.stations), -1)
    for branch, first in enumerate(network.entry):
        pending = [first.target]
        while pending:
            place = pending.pop()
            if branches[place] == branch:
                continue
            if branches[place] >= 0:
                return None
            branches[place], station = branch, network.stations[place]
            formulas = (station.rate, station.cost, *(r.probability for r in station.routing))
            pending += [route.target for route in station.routing if route.target != EXIT]
            pending += [read for formula in formulas if formula for read in formula.reads]
    return branches if branches.min() >= 0 else None


def _steps(network: Network, request: Request, branches: Ints) -> Floats:
    """The best change of each entry probability, bounds apart."""
    entry = _entry_parameters(network)
    large = np.maximum(request.parameters[entry], 1 / len(entry))
    steps = large * best_share(request, len(network.stations) / large)
    if (bearable := bearable_loads(network, request)) is not None:
        even = request.parameters.copy()
        even[entry] = 1 / len(entry)
        with np.errstate(divide="ignore"):
            np.minimum.at(steps, branches, bearable / (loads_at(network, even) * len(entry)))
    return steps


def _offsets(chances: Floats, steps: Floats) -> Floats:
    """(2, routes): changes of about `steps`, which add up to 0 and leave no chance below 0.

    The route with the longest step makes up for the others. Their signs are chosen in turn to
    give it about that much to do.
    """
    scarce = chances < _SCARCE * steps
    steps = np.where(scarce, steps, np.minimum(steps, chances))
    last, *others = np.lexsort((-steps, scarce))
    central, excess = np.zeros(len(steps)), steps[last]
    for route in others:
        if not scarce[route]:
            central[route] = -np.copysign(steps[route], excess)
            excess += central[route]
    options = np.multiply.outer([[1, -1], [-1, 1]], central) + np.outer([1, 2], steps * scarce)
    options[..., last] = -options.sum(axis=-1)
    with np.errstate(all="ignore"):
        noise = [_weights(option)[:, last] ** 2 @ abs(option[:, last]) for option in options]
    offsets: Floats = options[np.nanargmin(noise)]
    return offsets * min(1.0, steps[last] / abs(offsets[:, last]).max())


def _weights(offsets: Floats) -> Floats:
    """Of the changes at two offsets, in the difference formula that is exact for quadratics."""
    a, b = offsets
    return np.asarray(np.array([b / a, -a / b]) / (b - a))
