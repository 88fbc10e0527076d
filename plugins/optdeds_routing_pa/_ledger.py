"""The arrays in which a perturbation is kept."""

from typing import NamedTuple

import numpy as np

from optdeds.plugin import Array, Floats

SKIPPED = 2**32 - 1

PROGRESS = np.dtype(
    [
        ("cursor", "i8"),  # the next entry of the nominal trace
        ("due", "i8"),  # the steps that the perturbed path should have taken in this stretch
        ("fresh", "i8"),  # the next draw for an inserted service
    ]
)
ACCOUNT = np.dtype(
    [
        ("gap", "i8"),  # ΔC
        ("queue", "i8"),  # nominal customers, here or blocked on their way, yet to start
        ("active", "i8"),  # nominal services under way
        ("guessed", "i8"),  # entries written to the station's ring of guesses
        ("settled", "i8"),  # moves from here that the perturbed path has made
    ]
)


class Rule(NamedTuple):
    """What takes the nominal design to one perturbed design."""

    kept_below: Floats
    unsure: Array
    """For each place, whether only the perturbed path itself can tell where a customer goes:
    its routing follows the state, or its arrivals can be lost."""
    lockstep: bool
    """Whether any place is unsure. The perturbed path then reports back after every event."""


class Ledger(NamedTuple):
    """The perturbation of one path."""

    progress: Array
    """(1,) of PROGRESS."""
    accounts: Array
    """(places,) of ACCOUNT."""
    detours: Array
    """For each nominal slot: 0 if its service has the same route on the perturbed path, else 1
    more than the place to which it leads there, or SKIPPED."""
    guesses: Array
    """For each unsure place, a ring of the destinations that ΔC has assumed."""
    echo: Array
    """Scratch space for the perturbed path's own trace; empty unless in lockstep."""
    old_chances: Floats
    """Scratch space for the nominal probabilities of a row that follows the state."""
