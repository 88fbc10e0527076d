"""A stretch of a path at one design, as pieces."""

import math
from collections.abc import Iterator

import numpy as np

from optdeds.plugin import Array, Floats, PathState
from optdeds.plugin.models import Distribution, Family, Network
from optdeds.plugin.network import Design, Run
from optdeds_routing_potentials._layout import (
    BLOCKS,
    PLACE,
    REFUSED,
    Ledger,
    Moments,
    Pieces,
    Scratch,
)
from optdeds_routing_potentials._tally import tally

_ENTRIES, _OFFERS = 1 << 14, 1 << 18
"""The most that a part of the trace holds and gives: enough to repay the calls, and little enough
for the cache."""


class Walker:
    """What the paths at one design share."""

    def __init__(self, network: Network, parameters: Floats, scored: Array, costed: bool) -> None:
        self.design = Design(network, parameters, ("cost",) if costed else ())
        self.size = len(network.stations) + len(network.times) + 1
        """The number of levels."""
        means = parameters[[time.mean for time in network.times]]
        variances = np.array([_variance(time, parameters) for time in network.times])
        speeds, poisson = 1 / np.where(means > 0, means, np.inf), 0.0
        if network.arrivals and network.arrivals.memoryless:
            poisson, speeds[-1] = speeds[-1], 0
        chances = self.design.plan.chances[:-1]
        surprises = 1 / np.where(scored & (chances > 0), chances, np.inf)
        self.moments = Moments(means, speeds, variances * speeds**2, surprises, poisson)

    def new_ledger(self) -> Ledger:
        """That of a new path, whose every service is about to begin."""
        places = np.zeros(len(self.moments.means), PLACE)
        present = np.append(self.design.start["present"][:-1], 1)[: len(places)]
        places["present"] = places["due"] = present
        scores = np.zeros((BLOCKS + 1, len(self.moments.surprises)))
        return Ledger(places, scores, np.zeros(1, np.int64))


class Walk:
    def __init__(self, walker: Walker, state: PathState) -> None:
        self._walker, self.run = walker, Run(walker.design, state)
        self._ledger = _restored(state) if state else walker.new_ledger()

    def pieces(self, seed: int, events: int, block: int) -> Iterator[Pieces]:
        """Run for so many events, in blocks of so many steps."""
        plan, moments, size = self._walker.design.plan, self._walker.moments, self._walker.size
        run, links = self.run, len(moments.surprises)
        scratch, now, steps = Scratch(np.zeros(size), np.zeros((size, size))), 0.0, 0
        offers = links, REFUSED + 1, size
        entries = min(_ENTRIES, 2 * block * math.ceil(_OFFERS / math.prod(offers)))
        for trace in run.simulate(seed, events, entries):
            before, steps = steps, int(run.path.head["steps"][0])
            most = (steps - before) // block + 3
            pieces = Pieces(
                totals=np.zeros((most, len(moments.means) + 1, 4)),
                levels=np.zeros((most, size)),
                drifts=np.zeros((most, size * (size + 1) // 2 - 1)),
                offers=np.zeros((most, *offers)),
                traces=np.zeros((most, links)),
            )
            count = tally(plan, moments, trace, now, block, self._ledger, scratch, pieces)
            now = run.now
            yield Pieces._make(field[:count] for field in pieces)

    def state(self) -> dict[str, Array]:
        places, scores, filled = self._ledger
        own = {"places": places.view(np.float64), "scores": scores, "filled": filled}
        return self.run.state() | own


def _restored(state: PathState) -> Ledger:
    places, scores, filled = (state[name].copy() for name in Ledger._fields)
    return Ledger(places.view(PLACE), scores, filled)


def _variance(time: Distribution, parameters: Floats) -> float:
    shape = float(parameters[time.shape])
    match time.family:
        case Family.FIXED:
            standard = 0.0
        case Family.EXPONENTIAL:
            standard = 1.0
        case Family.UNIFORM:
            standard = 1 / 12
        case Family.TRIANGULAR:
            standard = (1 - shape + shape**2) / 18
        case Family.LOGNORMAL:
            standard = math.expm1(shape**2)
        case Family.WEIBULL:
            standard = math.gamma(1 + 2 / shape) - math.gamma(1 + 1 / shape) ** 2
        case Family.GAMMA:
            standard = 1 / shape
        case Family.DISCRETE:
            values, chances = parameters[time.values], parameters[time.probabilities]
            standard = float(chances @ (values - chances @ values) ** 2)
        case Family.EMPIRICAL:
            standard = float(time.data.var())
    return standard * float(parameters[time.scale]) ** 2
