"""Simultaneous perturbation, on common random numbers.

Spall, "Multivariate stochastic approximation using a simultaneous perturbation gradient
approximation". One pair of runs moves every variable at once, by random signs. Each estimate is
unbiased up to the square of the step, but carries the other variables' slopes as noise. A stretch
is therefore cut into several short ones, whose signs are rows of a Hadamard matrix: over a full
set of rows that noise cancels.
"""

import numpy as np

from optdeds.plugin import (
    Decline,
    Estimator,
    Floats,
    Need,
    Offer,
    PathState,
    Request,
    Sample,
    Sampler,
    derive_seed,
    difference_size,
    hookimpl,
    side_by_side,
)

_SPANS_PER_PAIR = 100
"""A pair of runs lasts this many spans of a long-run model, since each starts off the nominal."""


class Spsa(Estimator):
    """Simultaneous perturbation: any model, two more runs whatever the number of variables."""

    name = "spsa"

    def assess(self, need: Need) -> Offer | Decline:
        if need.finite:
            return Decline("It estimates derivatives only.")
        return Offer(rank=8)

    def sampler(self, request: Request) -> Sampler:
        return _Perturbations(request)


class _Perturbations:
    def __init__(self, request: Request) -> None:
        self._request, model = request, request.model
        count = len(request.directions)
        self._rows = 1 << max(count - 1, 0).bit_length()
        self._shortest = model.span(request.parameters) * (_SPANS_PER_PAIR if model.long_run else 1)
        self._centre, self._steps = self._fit_steps()

    def __call__(self, state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
        request, rng = self._request, np.random.default_rng(seed)
        pairs = int(np.clip(events // self._shortest, 1, self._rows))
        flips = rng.choice([-1.0, 1.0], len(self._steps))
        values, slopes, spent = [], [], 0
        for place, row in enumerate(rng.permutation(self._rows)[:pairs]):
            signs = flips * (-1.0) ** np.bitwise_count(row & np.arange(len(flips)))
            points, steps = self._pair(signs * self._steps)
            run = side_by_side(
                request.model, request.parameters, points, request.metrics, keep=False
            )
            state, nominal, (up, down), cost = run(
                state, derive_seed(seed, place), -(-events // pairs)
            )
            values.append(nominal)
            slopes.append(np.outer(request.weights @ (up - down), 0.5 / steps))
            spent += cost
        return state, Sample(
            values=np.mean(values, 0), derivatives=np.mean(slopes, 0), events=spent
        )

    def _fit_steps(self) -> tuple[Floats, Floats]:
        """The middle of the pairs, and their half-width. At a bound the middle lies inside it."""
        directions = self._request.directions
        # All variables move at once, so each moves less than it would alone.
        size = difference_size(self._request.events) / max(len(directions), 1) ** 0.25
        offsets = np.array([directions.stencil(j, size).offsets for j in range(len(directions))])
        near, far = offsets.reshape(-1, 2).T
        one_sided = near * far > 0
        return np.where(one_sided, near / 4, 0), np.abs(np.where(one_sided, near / 4, near))

    def _pair(self, steps: Floats) -> tuple[list[Floats], Floats]:
        """Two valid designs on either side of the middle, and the steps that reach them."""
        directions, centre = self._request.directions, self._centre
        while len(steps):
            up, down = directions.move(centre + steps), directions.move(centre - steps)
            if up is not None and down is not None:
                return [up, down], steps
            centre, steps = centre / 2, steps / 2
        return [self._request.parameters] * 2, steps


@hookimpl
def optdeds_estimators() -> list[Estimator]:
    return [Spsa()]
