"""A leg's part of the derivatives: its traces, and the direct effect on its notes' rates.

A note's *trace* is the score since the path last regenerated, but of two windows at most. No trace
is ever formed: one backward pass weighs each entry by the costs of the notes whose traces hold it.
All is gathered by slot, so that each formula is differentiated once.
"""

from typing import NamedTuple

import numpy as np

from optdeds._markov.memo import pull_slots
from optdeds._markov.walk import Leg
from optdeds._simulation.jit import lean_helper, lean_kernel
from optdeds._types import Bools, Floats, Ints


class Sums(NamedTuple):
    """What is known of each weighted sum of rewards that is to be differentiated."""

    excess: Floats
    """(sums, notes): the rewards, less their centre."""
    gains: Floats
    """(sums, notes, transitions): h after each transition, less h before."""
    apart: Bools
    """(transitions,): those that excursions take."""
    found: Floats
    """Their time × (g(y) - g(x)), shaped as `gains` if there are any."""
    shrinkage: float
    """Of the covariance with the traces, by the error in the centre."""


def add_leg(code: Ints, leg: Leg, sums: Sums, windows: Floats, totals: Floats) -> Floats:
    """Add to the derivatives' integrals over time, `totals`, (sums, parameters).

    `windows` holds the scores of the earlier and the open window before the leg, (2, parameters).
    Returns those after it.
    """
    after = np.zeros(windows.shape)
    costs, by_slot = np.empty(len(leg.marks)), np.empty(leg.memo.used[0])
    _add_leg(code, leg, sums, windows, costs, by_slot, totals, after)
    return after


@lean_kernel
def _add_leg(
    code: Ints,
    leg: Leg,
    sums: Sums,
    windows: Floats,
    costs: Floats,
    by_slot: Floats,
    totals: Floats,
    after: Floats,
) -> None:
    # The two windows that the leg ends with come first, as sums with no costs on the way.
    for row in range(-2, len(totals)):
        for slot in range(len(by_slot)):
            by_slot[slot] = 0.0
        for note in range(len(costs)):
            costs[note] = 0.0
        gradient = after[row + 2] if row < 0 else totals[row]
        if row >= 0:
            _add_rates(leg, sums, np.uint64(row), costs, by_slot)
        earlier, recent = _add_scores(leg, costs, 1.0 * (row == -2), 1.0 * (row == -1), by_slot)
        pull_slots(code, leg.memo, by_slot, gradient)
        for parameter in range(len(gradient)):
            gradient[parameter] += earlier * windows[0, parameter] + recent * windows[1, parameter]


@lean_helper
def _add_rates(leg: Leg, sums: Sums, row: np.uint64, costs: Floats, by_slot: Floats) -> None:
    """Find each note's cost, time × (r - J), and add the derivative of that by its rates."""
    slots = leg.memo.slots
    for note in range(len(leg.holds)):
        hold, cost = leg.holds[note], sums.excess[row, note]
        for e in range(len(sums.apart)):
            cost += leg.rates[note, e] * sums.gains[row, note, e]
        cost *= hold
        costs[note] = cost / sums.shrinkage
        for e in range(len(sums.apart)):
            factors = leg.factors[note, e]
            # A faster state lasts less long.
            weight = hold * (sums.gains[row, note, e] - cost)
            weight = factors["count"] * (sums.found[row, note, e] if sums.apart[e] else weight)
            by_slot[factors["rate"]] += weight * slots[factors["chance"]]["value"]
            by_slot[factors["chance"]] += weight * slots[factors["rate"]]["value"]


@lean_helper
def _add_scores(
    leg: Leg, costs: Floats, earlier: float, recent: float, by_slot: Floats
) -> tuple[float, float]:
    """Carry the weights of the earlier and the open window from the leg's end to its start.

    Each note's cost makes way for the weight of the entries just before it.
    """
    first = len(costs)
    for note in range(len(costs) - 1, -1, -1):
        earlier, recent = earlier + costs[note], recent + costs[note]
        if leg.marks[note]["turns"]:
            earlier, recent = 0.0, 0.0 if leg.marks[note]["home"] else earlier
        costs[note], first = recent, note if recent != 0 else first
    for place in range(len(leg.ledger) - 1, -1, -1):
        entry = leg.ledger[np.uint64(place)]
        if entry["note"] < first:
            break
        by_slot[entry["slot"]] += costs[entry["note"]] * entry["score"]
    return earlier, recent
