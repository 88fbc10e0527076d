"""Chooses the designs to simulate beside the nominal one, and combines their metrics.

Along a direction in which a path cannot jump, a tiny forward step has no bias to speak of and no
more variance than a long one. Any other direction gets a central difference, with a step that
shrinks as the run grows.
"""

import numpy as np

from optdeds.plugin import (
    Directions,
    Floats,
    Ints,
    PathState,
    Request,
    Sample,
    difference_size,
    side_by_side,
)
from optdeds_finite_difference._paths import continuous_parameters

_TINY = 1e-6
"""The forward step, as a share of a variable's scale."""
_WITHIN_A_PIECE = 0.02
"""Where there are kinks, the forward step as a share of the distance from the nominal design."""
_GOLDEN = (5**0.5 - 1) / 2


class Differences:
    def __init__(self, request: Request) -> None:
        self._request, directions = request, request.directions
        about = request.model, request.parameters, request.metrics
        parameters, columns, _ = directions.entries
        self._wide = np.unique(columns[~np.isin(parameters, list(continuous_parameters(*about)))])
        self._narrow = np.setdiff1d(np.arange(len(directions)), self._wide)
        self._kinks = request.model.has_kinks(request.parameters, request.metrics)

        size = difference_size(request.events, request.model.event_cost)
        stencils = [directions.stencil(int(place), size) for place in self._wide]
        self._weights = np.array([stencil.weights for stencil in stencils]).reshape(-1, 2, 1)
        self._offsets = np.array([stencil.offsets for stencil in stencils]).reshape(-1, 2, 1)
        self._pairs = [point for stencil in stencils for point in stencil.points]

        tiny = [directions.stencil(int(place), _TINY) for place in self._narrow]
        self._steps = np.array([stencil.offsets[0] for stencil in tiny])
        self._base, self._ahead = None, [stencil.points[0] for stencil in tiny]
        if (
            self._kinks
            and tiny
            and (piece := _enter_a_piece(directions, self._narrow, self._steps))
        ):
            self._base, *self._ahead = piece
            self._steps = _WITHIN_A_PIECE * self._steps

        sided = tiny if request.one_sided else []
        self._sides = [point for stencil in sided for point in stencil.points]
        self._side_offsets = np.array([stencil.offsets for stencil in sided]).reshape(-1, 2, 1)
        self._run = side_by_side(*about[:2], self._points(1.0), request.metrics)

    def __call__(self, state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
        request, run, stretch, side = self._request, self._run, 1.0, 0.0
        if self._kinks:
            rng = np.random.default_rng(seed)
            stretch, side = rng.uniform(0.99, 1.01), rng.choice([-1.0, 1.0])
        if self._base is not None:
            # Steps this short show rounding error. If they differ by path, it counts as noise.
            run = side_by_side(
                request.model, request.parameters, self._points(stretch), request.metrics
            )
        state, values, others, spent = run(state, seed, events)
        cuts = np.cumsum([len(self._pairs), len(self._sides), len(self._ahead)])
        pairs, sides, ahead, base = np.split(others - values, cuts)

        slopes = np.empty((len(request.directions), len(values)))
        slopes[self._wide] = self._central(pairs.reshape(-1, 2, len(values)), side)
        rise = (ahead - base) / stretch if len(base) else ahead
        slopes[self._narrow] = rise / self._steps[:, None]
        left = right = None
        if request.one_sided:
            left, right = self._one_sided(slopes, sides.reshape(-1, 2, len(values)))
        derivatives = request.weights @ slopes.T
        return state, Sample(
            values=values, events=spent, derivatives=derivatives, left=left, right=right
        )

    def _points(self, stretch: float) -> list[Floats]:
        if (base := self._base) is None:
            return [*self._pairs, *self._sides, *self._ahead]
        ahead = np.array(self._ahead)
        moves = np.subtract(ahead, base, out=np.zeros_like(ahead), where=ahead != base)
        return [*self._pairs, *self._sides, *(base + stretch * moves), base]

    def _central(self, changes: Floats, side: float) -> Floats:
        """The central differences, or with a `side` of ±1 those to the left or to the right.

        A central difference across a kink would pass for the slope of a smooth function. With a
        side drawn for each path the mean is the same, but the kink shows as doubt.
        """
        secants = changes / self._offsets
        return (self._weights * changes).sum(axis=1) + side * (secants[:, 1] - secants[:, 0]) / 2

    def _one_sided(self, slopes: Floats, changes: Floats) -> tuple[Floats, Floats]:
        """At a bound, both are the slope on the side that there is."""
        secants = changes / self._side_offsets
        left, right = slopes.copy(), slopes.copy()
        left[self._narrow], right[self._narrow] = secants[:, 0], secants[:, 1]
        return self._request.weights @ left.T, self._request.weights @ right.T


def _enter_a_piece(directions: Directions, places: Ints, steps: Floats) -> list[Floats] | None:
    """A design just off every kink through the nominal one, and a shorter step from there in each.

    Differences at a kink itself may each follow another of the pieces that meet there, and
    together need not be the gradient of any.
    """
    base = np.zeros(len(directions))
    # Multiples of the golden ratio stay well apart, however many there are.
    base[places] = steps * (0.1 + 0.85 * (_GOLDEN * np.arange(1, len(places) + 1) % 1))
    points = [directions.move(base)]
    for place, step in zip(places, steps, strict=True):
        moved = base.copy()
        moved[place] += _WITHIN_A_PIECE * step
        points.append(directions.move(moved))
    valid = [point for point in points if point is not None]
    return valid if len(valid) == len(points) else None
