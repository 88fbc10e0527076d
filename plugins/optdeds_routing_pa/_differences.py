"""Which perturbed designs to follow for the derivatives, and how to read the results."""

from typing import Protocol

import numpy as np

from optdeds.plugin import Floats, Request
from optdeds.plugin.network import Design, Run
from optdeds_routing_pa._step import choose_stencils


class Differences(Protocol):
    """Difference formulas, each of which takes one perturbed design on each of two sides."""

    points: Floats
    """(2, pairs, parameters)"""

    def read(self, run: Run) -> Floats:
        """What is to be compared between the nominal path and the perturbed ones."""

    def derivatives(self, values: Floats, changes: Floats) -> Floats:
        """(metrics, directions), from all nominal metrics and (2, pairs, ...) changes of `read`."""


class OneByOne:
    """A pair of designs for each direction."""

    def __init__(self, nominal: Design, request: Request) -> None:
        stencils = choose_stencils(nominal.network, request)
        points = np.reshape(
            [stencil.points for stencil in stencils], (-1, 2, len(request.parameters))
        )
        self.points = points.swapaxes(0, 1)
        self._weights = np.reshape([stencil.weights for stencil in stencils], (-1, 2))

    def read(self, run: Run) -> Floats:
        return run.values()

    def derivatives(self, values: Floats, changes: Floats) -> Floats:
        return np.asarray(np.einsum("ds,sdm->md", self._weights, changes))
