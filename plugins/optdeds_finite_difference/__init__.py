"""Central differences of plain simulations on common random numbers."""

import numpy as np

from optdeds.plugin import (
    Decline,
    Estimator,
    Need,
    Offer,
    PathState,
    Request,
    Sample,
    Sampler,
    difference_size,
    hookimpl,
    side_by_side,
)


class FiniteDifference(Estimator):
    """Central differences on common random numbers: any model, two more runs per variable."""

    name = "finite-difference"

    def assess(self, need: Need) -> Offer | Decline:
        if need.finite:
            return Decline("It estimates derivatives only.")
        return Offer(rank=10)

    def sampler(self, request: Request) -> Sampler:
        directions, size = request.directions, difference_size(request.events)
        stencils = [directions.stencil(place, size) for place in range(len(directions))]
        points = [point for stencil in stencils for point in stencil.points]
        run = side_by_side(request.model, request.parameters, points, request.metrics)
        weights = np.array([stencil.weights for stencil in stencils]).reshape(-1, 2, 1)

        def sample(state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
            state, values, others, spent = run(state, seed, events)
            changes = (others - values).reshape(len(stencils), 2, len(values))
            derivatives = request.weights @ (weights * changes).sum(axis=1).T
            return state, Sample(values=values, derivatives=derivatives, events=spent)

        return sample


@hookimpl
def optdeds_estimators() -> list[Estimator]:
    return [FiniteDifference()]
