"""A guess h at the potential of each reward: a quadratic in the levels, fitted to a pilot."""

import math
from dataclasses import dataclass

import numpy as np

from optdeds.plugin import Floats, Request
from optdeds_routing_potentials._fit import Fit
from optdeds_routing_potentials._layout import BLOCKS, LOST, REFUSED, STEPS
from optdeds_routing_potentials._pilot import Pilot
from optdeds_routing_potentials._ratios import Ratios
from optdeds_routing_potentials._walk import Walker


@dataclass(frozen=True)
class Guess:
    rewards: Floats
    """(totals, rewards): less their means for each step."""
    weights: Floats
    """(pairs, rewards): of the products of levels in h."""
    gains: Floats
    """(links, offers, rewards): what each offer of a link adds to the reward and to h."""
    gain_weights: Floats
    """(pairs, links, sums): of the products in a guess at the potential of those gains."""
    block: int
    """The steps in a block of the window."""
    events: int
    """Those of the pilot."""


def learn(walker: Walker, ratios: Ratios, request: Request) -> Guess:
    pilot, size = Pilot(walker, request.events), walker.size
    totals = pilot.totals.reshape(len(pilot.totals), -1)
    steps, amounts = totals[:, STEPS].sum(), totals @ ratios.rewards
    first, second = np.nonzero(np.arange(size - 1)[:, None] <= np.arange(size))
    products = pilot.levels[:, first] * pilot.levels[:, second]
    fit = Fit(products, pilot.drifts, totals[:, STEPS] / steps)
    weights = fit.weights(amounts)
    means, corrections = amounts.sum(axis=0) / steps, pilot.drifts.sum(axis=0) @ weights / steps
    rewards = ratios.rewards.copy()
    rewards[STEPS] -= means + corrections

    square = np.zeros((size, size, len(means)))
    square[first, second] = weights
    raised = 2 * walker.design.plan.links["target"][:-1, None] + np.arange(REFUSED + 1)
    gains = (square + square.swapaxes(0, 1)).take(raised, axis=0, mode="clip")
    gains[:, REFUSED, -1] = rewards[LOST]
    gains = gains.reshape(len(gains), -1, len(means))
    by_reward = request.weights @ ratios.linearize(means, corrections)[1]
    gained = pilot.weigh_offers(gains @ by_reward.T)
    gain_weights = fit.weights(gained.reshape(len(gained), -1))

    # The bias falls exponentially with the window, and the variance grows with it.
    window = pilot.memory / 2 * math.log(math.e + request.events / pilot.memory)
    gain_weights = gain_weights.reshape(len(weights), *gained.shape[1:])
    return Guess(rewards, weights, gains, gain_weights, math.ceil(window / BLOCKS), pilot.events)
