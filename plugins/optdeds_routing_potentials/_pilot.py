"""A first walk at a design, from which all its paths learn.

Its seed is fixed, so what is learned is a function of the request, and the paths stay independent.
"""

from collections.abc import Sequence

import numpy as np

from optdeds.plugin import Floats, PathState, derive_seed
from optdeds_routing_potentials._fit import whitening
from optdeds_routing_potentials._layout import STEPS, TIME
from optdeds_routing_potentials._walk import Walk, Walker

_MEMORIES = 40, 1000
"""Its least and its greatest length, in the events over which the path forgets its past."""
_SHARE = 16
"""Between the two, it has one event for this many of the request's."""
_ALWAYS_ALLOWED = 1 << 16
_PIECES_PER_MEMORY, _PIECES_PER_PAIR = 8, 6
_WARM_UP = 0.1


class Pilot:
    """Ever longer legs, until one outlasts many memories. The arrays are of that leg's pieces."""

    def __init__(self, walker: Walker, wanted_for: int) -> None:
        self._walker, self._wanted_for = walker, wanted_for
        self._fewest = _PIECES_PER_PAIR * walker.size * (walker.size + 1) // 2
        self.memory = float(walker.design.network.span(walker.design.plan.parameters))
        """In steps."""
        self.events = 0
        state: PathState = {}
        while True:
            length = self._length()
            block = max(min(int(self.memory / _PIECES_PER_MEMORY), length // self._fewest), 1)
            self._start, self._leg = state, (derive_seed(0, "pilot", self.events), length, block)
            walk = Walk(walker, state)
            parts = [(part.totals, part.levels, part.drifts) for part in walk.pieces(*self._leg)]
            self.totals, self.levels, self.drifts = map(_warm, zip(*parts, strict=True))
            self.events += walk.run.services
            self.memory = max(block * _memory(self.levels[:, :-1]), self._longest_service())
            if self._length() <= 1.5 * length:
                return
            state = walk.state()

    def weigh_offers(self, gains: Floats) -> Floats:
        """(pieces, links, sums), from gains for each offer, (links, offers, sums).

        The offers are too many to have been kept, so the leg is walked again.
        """
        parts = Walk(self._walker, self._start).pieces(*self._leg)
        offers = (part.offers.reshape(len(part.offers), *gains.shape[:2]) for part in parts)
        self.events += self._leg[1]
        return _warm([(each.swapaxes(0, 1) @ gains).swapaxes(0, 1) for each in offers])

    def _length(self) -> int:
        least, most = (self.memory * count for count in _MEMORIES)
        length = max(least, 2 * self._fewest, min(self._wanted_for / _SHARE, most))
        return int(min(length, max(_ALWAYS_ALLOWED, self._wanted_for // 4)))

    def _longest_service(self) -> float:
        """The steps that a service under way has yet to last, at the slowest station in use.

        The pilot may have seen none of them.
        """
        design, moments = self._walker.design, self._walker.moments
        flows = design.network.flows(design.plan.parameters)
        assert flows is not None
        left = (moments.means * (1 + moments.variations) / 2)[: len(flows)]
        whole = self.totals[:, -1].sum(axis=0)
        return float(left[flows >= 1e-9 * flows.max()].max() * whole[STEPS] / whole[TIME])


def _warm(parts: Sequence[Floats]) -> Floats:
    rows = np.concatenate(parts)
    return rows[int(_WARM_UP * len(rows)) :]


def _memory(levels: Floats) -> float:
    """The rows in which the slowest weighted sum of levels forgets its past.

    For a diffusion, that is twice its variance over its mean squared move.
    """
    moves = np.diff(levels, axis=0)
    spread = (levels - levels.mean(axis=0)) @ whitening(moves.T @ moves)
    return float(2 * np.linalg.eigvalsh(spread.T @ spread).max(initial=0.5))
