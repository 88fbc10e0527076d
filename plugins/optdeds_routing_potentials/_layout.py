"""The arrays into which a trace is read.

The state is described by *levels* y: for each place, the time left of its services in units of
their mean, and the customers who wait for it; and last a constant 1. Levels jump by chance when a
time or a route is drawn, and when a Poisson arrival comes. The *drift* of a product y_i y_j is its
change, less those jumps, plus their mean.
"""

from typing import NamedTuple

import numpy as np

from optdeds.plugin import Array, Floats, Ints

FINISHED, STAYED, WORKED, WAITED = range(4)
"""The totals of each place. The outside's services are the arrivals."""
TIME, COST, LOST, STEPS = range(-4, 0)
"""Those of the whole network, which come last."""
SERVED, QUEUED, REFUSED = range(3)
"""The fates of a customer who comes to station i. The first two raise level 2 i + fate."""
BLOCKS = 4
"""Whole blocks in the window of a score."""

PLACE = np.dtype([(name, "f8") for name in ("due", "present", "serving", "blocked", "left")])
"""A customer is `due` at a station from the end of its last service, even if it is blocked. `left`
is the time that the services under way have still to run."""


class Moments(NamedTuple):
    """What is known of the chance jumps."""

    means: Floats
    """(places,): of the service times."""
    speeds: Floats
    """1 / mean; 0 where no time passes, and for Poisson arrivals, whose time left tells nothing."""
    variations: Floats
    """The squared coefficients of variation."""
    surprises: Floats
    """(links,): 1 / probability; 0 for a link that is not scored."""
    poisson: float
    """The rate of Poisson arrivals, or 0."""


class Ledger(NamedTuple):
    """What a path carries from piece to piece."""

    places: Array
    scores: Floats
    """(BLOCKS + 1, links): of the latest blocks, the open one first."""
    filled: Ints
    """(1,): the steps in the open block."""


class Pieces(NamedTuple):
    """A row for each piece, which ends where a block or the trace does."""

    totals: Floats
    """(pieces, places + 1, 4). Arrivals and losses are counted by their expected numbers."""
    levels: Floats
    """At the start."""
    drifts: Floats
    """For each i <= j, but for the constant's own square."""
    offers: Floats
    """(pieces, links, fates, levels): the sum of y, halfway through each move that a customer
    would have made if the link were the only one in its row."""
    traces: Floats
    """(pieces, links): the scores in the window."""


class Scratch(NamedTuple):
    y: Floats
    jumps: Floats
    """Row j sums the jumps of y_j in a piece, times the levels halfway through them."""
