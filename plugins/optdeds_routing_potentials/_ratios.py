"""Each metric of a network as the ratio of two rewards, which are sums of a piece's totals."""

import functools

import numpy as np

from optdeds.plugin import Floats, Ints
from optdeds.plugin.models import Network
from optdeds_routing_potentials._layout import COST, FINISHED, LOST, STAYED, TIME, WAITED, WORKED


class Ratios:
    def __init__(self, network: Network, parameters: Floats, metrics: tuple[str, ...]) -> None:
        self.rewards, self._above, self._below, shared = _definitions(network, metrics)
        """(totals, rewards)"""
        servers = np.array([*(s.working_servers(parameters) for s in network.stations), 1])
        self._units = np.where(np.isinf(servers), 1, servers)[shared]  # A pure delay counts as one.

    def linearize(self, sums: Floats, corrections: Floats) -> tuple[Floats, Floats]:
        """The metrics, and their derivatives by the corrected sums of the rewards.

        0 / 0 counts as 0. In a short stretch, a correction must not bring a divisor near 0.
        """
        below = sums[self._below]
        below, sums = below + corrections[self._below].clip(-below / 2, below), sums + corrections
        inverse = 1 / np.where(below > 0, below, np.inf)
        values = sums[self._above] * inverse / self._units
        slopes, rows = np.zeros((len(values), len(sums))), np.arange(len(values))
        slopes[rows, self._above] = inverse / self._units
        slopes[rows, self._below] -= values * inverse
        return values, slopes


@functools.lru_cache(maxsize=32)
def _definitions(network: Network, metrics: tuple[str, ...]) -> tuple[Floats, Ints, Ints, Ints]:
    """The rewards; and for each metric its two, and the station whose servers share it, or -1."""
    count, size = len(network.stations), len(network.times) + 1
    total = np.eye(4 * size).reshape(size, 4, -1)
    time, ratios = total[-1, TIME], []
    for place, own in enumerate(total[:count]):
        ratios += [(own[FINISHED], time, -1), (own[STAYED], time, -1)]
        ratios += [(own[STAYED], own[FINISHED], -1)]
        ratios += [(own[WORKED], time, place), (own[WAITED], time, place)]
    ratios.append((total[-1, COST], time, -1))
    if network.arrivals:
        arrivals, lost = total[count, FINISHED], total[-1, LOST]
        admitted, stayed = arrivals - lost, total[:count, STAYED].sum(axis=0)
        ratios += [(admitted, time, -1), (stayed, time, -1), (stayed, admitted, -1)]
        ratios += [(lost, arrivals, -1)]
    named = dict(zip(network.metrics, ratios, strict=True))
    above, below, shared = zip(*(named[metric] for metric in metrics), strict=True)
    rewards, places = np.unique([*above, *below], axis=0, return_inverse=True)
    return rewards.T, places[: len(above)], places[len(above) :], np.array(shared)
