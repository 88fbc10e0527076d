"""The generation rule, equations 8 to 11: which customers a change ΔP sends elsewhere.

A customer keeps its route unless that route loses probability. The top |ΔP| of such a route's
interval goes to the routes that gain, in proportion to their gains.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from optdeds.plugin import Floats
from optdeds.plugin.kernels import lean_helper
from optdeds.plugin.network import Plan, pick_link

unsigned: Callable[[Any], int] = np.uint32  # type: ignore[assignment]
"""Gives a kernel one signature, and spares each look-up a test for a negative index."""
Record: TypeAlias = Any
"""One element of a structured array, whose fields a kernel reads as attributes."""


def kept_below(nominal: Plan, perturbed: Plan) -> Floats:
    """A of equation 10, for each link: a draw below it keeps its route."""
    loss = nominal.chances - perturbed.chances
    return np.where(loss > 0, nominal.bounds - loss, np.inf)


@lean_helper
def redirect(plan: Plan, place: int, link: int, excess: float, old: Floats, new: Floats) -> int:
    """The new link for a draw that lies `excess` above A, in the interval of `link`."""
    first, stop = plan.nodes[place].first_link, plan.nodes[place].stop_link
    gained = 0.0
    for other in range(first, stop):
        gained += max(new[other] - old[other], 0.0)
    left = gained * excess / (old[link] - new[link])
    for other in range(first, stop):
        if new[other] > old[other] and left >= 0:
            link = unsigned(other)
            left -= new[other] - old[other]
    return link


@lean_helper
def perturbed_link(plan: Plan, place: int, u: float, old: Floats, new: Floats) -> int:
    """The whole rule, for a row whose probabilities are known only at the time of the move."""
    link = unsigned(pick_link(plan, place, old, u))
    excess = u - new[link]
    for earlier in range(plan.nodes[place].first_link, link):
        excess -= old[earlier]
    if new[link] < old[link] and excess >= 0:
        return redirect(plan, place, link, excess, old, new)
    return link
