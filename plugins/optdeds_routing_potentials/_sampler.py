"""The derivative by a route: what it gains in the guess, plus its score times the residual."""

import numpy as np

from optdeds.plugin import Array, Floats, PathState, Request, Sample, Sampler, derive_seed
from optdeds.plugin.models import Network
from optdeds_routing_potentials._guess import learn
from optdeds_routing_potentials._layout import STEPS
from optdeds_routing_potentials._ratios import Ratios
from optdeds_routing_potentials._scarce import Links, choose_lifts
from optdeds_routing_potentials._walk import Walk, Walker

_CONTROL = 0.95
"""The share of a drift that is added to an estimate. All of it could leave only the error from
events too rare to have been seen, which the spread between paths cannot show."""


def potentials_sampler(request: Request) -> Sampler:
    network = request.model
    assert isinstance(network, Network)
    if not len(request.directions) or not len(request.weights):
        return network.simulator(request.parameters, request.metrics)
    links = Links.of(network)
    lifts = choose_lifts(network, links, request)
    scarce = lifts > 0
    nominal = _Estimator(network, request.parameters, request, links, ~scarce)
    # Scarce links take their derivatives from two lifted designs, by linear extrapolation.
    lifted = [
        (
            weight,
            _Estimator(
                network, links.lifted(request.parameters, k * lifts), request, links, scarce
            ),
        )
        for k, weight in ((1, 2), (2, -1))
        if scarce.any()
    ]

    def sample(state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
        own = {name: array for name, array in state.items() if "/" not in name}
        following, values, slopes, spent = nominal.run(own, seed, events)
        slopes[:, scarce] = 0
        for number, (weight, estimator) in enumerate(lifted):
            start = {name: state.get(f"{number}/{name}", array) for name, array in own.items()}
            end, _, theirs, made = estimator.run(start, derive_seed(seed, "lifted"), events)
            following |= {f"{number}/{name}": array for name, array in end.items()}
            slopes[:, scarce] += weight * theirs[:, scarce]
            spent += made
        gradients = np.zeros((len(slopes), len(request.parameters)))
        gradients[:, links.parameters] = slopes
        derivatives = request.directions.project(gradients)
        return following, Sample(values=values, events=spent, derivatives=derivatives)

    return sample


class _Estimator:
    """Works at one design. Its derivatives by the links that are not `scored` mean nothing."""

    def __init__(
        self, network: Network, parameters: Floats, request: Request, links: Links, scored: Array
    ) -> None:
        self._request = request
        self._walker = Walker(network, parameters, scored, "cost" in request.metrics)
        self._ratios = Ratios(network, parameters, request.metrics)
        self._guess = learn(self._walker, self._ratios, request)
        chances = parameters[links.parameters]
        self._rescaling = np.eye(len(chances)) - links.siblings * chances[:, None]
        """What one link gains, its row loses in proportion."""

    def run(
        self, state: PathState, seed: int, events: int
    ) -> tuple[dict[str, Array], Floats, Floats, int]:
        """The state, the metrics, the derivatives of their sums by each link, and the events."""
        request, guess, walk = self._request, self._guess, Walk(self._walker, state)
        totals, drifts = np.zeros(len(guess.rewards)), np.zeros(len(guess.weights))
        offers, scored = np.zeros(guess.gains.shape[:2]), np.zeros(guess.gains.shape[::2])
        for pieces in walk.pieces(seed, events, guess.block):
            each = pieces.totals.reshape(len(pieces.totals), len(totals))
            residuals = each @ guess.rewards + pieces.drifts @ guess.weights
            scored += pieces.traces.T @ residuals
            totals += each.sum(axis=0)
            drifts += pieces.drifts.sum(axis=0)
            offers += pieces.offers.sum(axis=0).reshape(offers.shape)
        values, slopes = self._ratios.linearize(
            totals @ self._ratios.rewards, _CONTROL * drifts @ guess.weights
        )
        by_reward = request.weights @ slopes
        gained = np.einsum("lo,lor->lr", offers, guess.gains) @ by_reward.T
        gained += _CONTROL / totals[STEPS] * np.einsum("f,fls->ls", drifts, guess.gain_weights)
        share = events / max(request.events, events, 1)
        return (
            walk.state(),
            values,
            gained.T @ self._rescaling + by_reward @ scored.T,
            walk.run.services + round(share * guess.events),
        )
