"""What solving one form yields."""

from dataclasses import dataclass

from optdeds.plugin import Floats


@dataclass(frozen=True)
class Solution:
    values: Floats
    """(metrics,)."""
    gradients: Floats
    """(weights, parameters + 1)."""
    error: float
    """The relative error that the states left out may cause."""
