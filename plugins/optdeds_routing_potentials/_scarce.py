"""Links that are taken too seldom for a score, and the designs that take them more often."""

from dataclasses import dataclass

import numpy as np

from optdeds.plugin import Array, Floats, Ints, Request, difference_size
from optdeds.plugin.models import Network

_SCARCE = 1 / 5
"""Below this share of its lift, a link's own score is noisier than two lifted ones."""
_LEAST_ROOM = 0.3
"""A load that may pass 1 changes its queue over no less than this."""
_PROBE = 1e-6


@dataclass(frozen=True)
class Links:
    """A network's routes, row after row."""

    parameters: Ints
    """Of their probabilities."""
    siblings: Array
    """(links, links): whether two are in the same row."""

    @classmethod
    def of(cls, network: Network) -> "Links":
        routes = [(i, r.probability) for i, row in enumerate(network.rows) for r in row]
        rows = np.array([row for row, _ in routes])
        return cls(np.array([p.parameters.start for _, p in routes]), rows[:, None] == rows)

    def lifted(self, parameters: Floats, lifts: Floats) -> Floats:
        """The design with those added to its probabilities, and its rows rescaled."""
        chances, moved = parameters[self.parameters] + lifts, parameters.copy()
        moved[self.parameters] = chances / (self.siblings @ chances)
        return moved


def choose_lifts(network: Network, links: Links, request: Request) -> Floats:
    """(links,): how much to add to each scarce link that moves; 0 for the others.

    A lift is a small share of an even split, and moves no load by more than that share of its room.
    """
    parameters, (moving, _, slopes) = request.parameters, request.directions.entries
    chances, share = parameters[links.parameters], difference_size(request.events)
    lifts = share / links.siblings.sum(axis=1) * np.isin(links.parameters, moving[slopes != 0])
    lifts *= chances < _SCARCE * lifts
    if not lifts.any():
        return lifts
    loads = network.loads(parameters)
    before = np.array([load.value for load in loads])
    room = np.maximum(
        abs(1 - before), [0 if load.must_be_stable else _LEAST_ROOM for load in loads]
    )

    def strain(lifts: Floats) -> float:
        after = [load.value for load in network.loads(links.lifted(parameters, _PROBE * lifts))]
        return max(float((abs(after - before) / room).max()) / (_PROBE * share), 1)

    for link in np.flatnonzero(lifts):
        lifts[link] /= strain(lifts * (np.arange(len(lifts)) == link))
    lifts *= chances < _SCARCE * lifts
    return lifts / strain(lifts)
