"""The nominal design, its alternatives and its neighbours, all on one clock."""

import numpy as np

from optdeds.plugin import PathState, Request, Sample, Sampler
from optdeds.plugin.markov import markov_forms
from optdeds.plugin.markov.kernels import StandardClock


def clock_sampler(request: Request, *, improved: bool) -> Sampler:
    # A difference of step h has a variance of order 1 / (h events) and a bias of order h². This
    # step shrinks a little faster than would balance them, so that the standard error is honest.
    size = 0.3 * max(request.events, 10_000) ** -0.25
    stencils = [request.directions.stencil(d, size) for d in range(len(request.directions))]
    designs = np.vstack([request.parameters, request.alternatives, *(s.points for s in stencils)])
    coefficients = np.array([stencil.weights for stencil in stencils]).reshape(-1, 2)
    forms = markov_forms(request.model, request.metrics, designs)
    clock = StandardClock(forms, designs, improved=improved)
    first = 1 + len(request.alternatives)

    def sample(state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
        state, values, made = clock.run(state, seed, events)
        changes = (values[first:] - values[0]).reshape(len(stencils), 2, len(request.metrics))
        slopes = np.einsum("dp,dpm->md", coefficients, changes)
        return state, Sample(
            values=values[0],
            events=made,
            derivatives=request.weights @ slopes,
            alternatives=values[1:first],
        )

    return sample
