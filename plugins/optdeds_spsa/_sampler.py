"""Pairs of runs along the rows of a Hadamard matrix."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from optdeds.plugin import (
    Floats,
    PathState,
    Request,
    Sample,
    Stopped,
    derive_seed,
    difference_size,
    side_by_side,
)

_SPANS_PER_PAIR, _SPANS_OF_LEAD_IN = 100, 4
"""In a long-run model each pair branches off the nominal path, and must first forget it."""
_WORTH_A_PAIR = 1000
"""Events. A shorter run is mostly overhead."""
_ROWS_KEPT = 128
_HALVINGS = 30


@dataclass(frozen=True)
class _Pair:
    """Two designs on one line through the nominal one."""

    run: Callable[[PathState, int, int], tuple[PathState, Floats, Floats, int]]
    offsets: Floats
    """(2,): where on the line they lie."""
    shares: Floats
    """(directions,): what the slope along the line adds to each derivative."""


class Perturbations:
    def __init__(self, request: Request, *, kinks: bool) -> None:
        self._request, self._kinks = request, kinks
        model, directions = request.model, request.directions
        self._rows = 1 << len(directions).bit_length()
        span = model.span(request.parameters)
        self._lead_in = _SPANS_OF_LEAD_IN * span if model.long_run else 0
        spans = _SPANS_PER_PAIR if model.long_run else 1
        self._shortest = max(spans * span, _WORTH_A_PAIR // model.event_cost)
        # All variables move at once, so each moves less than it would alone.
        size = difference_size(request.events, model.event_cost) / len(directions) ** 0.25
        offsets = [directions.stencil(place, size).offsets for place in range(len(directions))]
        self._steps, far = np.reshape(offsets, (-1, 2)).T
        self._at_bound = self._steps * far > 0
        self._pair = functools.lru_cache(_ROWS_KEPT)(self._make_pair)

    def __call__(self, state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
        request, rng = self._request, np.random.default_rng(seed)
        count = min(max(events // self._shortest, 1), self._rows)
        side = rng.choice([-1.0, 1.0]) if self._kinks else 0.0
        values, slopes, spent = [], [], 0
        for place, row in enumerate(rng.permutation(self._rows)[:count].tolist()):
            pair = self._pair(row)
            state, nominal, others, cost = pair.run(
                state, derive_seed(seed, place), -(-events // count)
            )
            (a, b), (near, far) = pair.offsets, (others - nominal) / pair.offsets[:, None]
            # Across a kink the two secants differ. Leaning to either, by path, shows that as doubt.
            lean = side * np.abs(far - near) / 2 * np.sign(pair.shares)[:, None]
            slope = (b * near - a * far) / (b - a)
            slopes.append(pair.shares[:, None] * (slope + lean))
            values.append(nominal)
            spent += cost
        derivatives = request.weights @ np.mean(slopes, axis=0).T
        return state, Sample(values=np.mean(values, axis=0), derivatives=derivatives, events=spent)

    def _make_pair(self, row: int) -> _Pair:
        """A variable at a bound stays or moves inward, and then both designs lie to one side."""
        request = self._request
        # Column 0 is left out: it is constant, and the inward shift must cancel over the rows.
        signs = (-1.0) ** np.bitwise_count(row & np.arange(1, len(self._steps) + 1))
        line = (signs + self._at_bound) * self._steps
        offsets = np.array([0.5, 1.0] if self._at_bound.any() else [-1.0, 1.0])
        for _ in range(_HALVINGS):
            moved = (request.directions.move(offset * line) for offset in offsets)
            points = [point for point in moved if point is not None]
            if len(points) == 2:
                run = side_by_side(
                    request.model,
                    request.parameters,
                    points,
                    request.metrics,
                    lead_in=self._lead_in,
                )
                return _Pair(run, offsets, signs / self._steps)
            offsets = offsets / 2
        raise Stopped(
            "unstable",
            "The variables cannot all move at once without making the model invalid. "
            "Start further inside the bounds, or choose finite-difference.",
        )
