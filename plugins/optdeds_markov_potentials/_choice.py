"""A table of potentials where a path revisits its states, and features where it does not."""

from optdeds.plugin import Request, Sampler
from optdeds.plugin.markov import likely_states, markov_forms
from optdeds.plugin.markov.kernels import TraceSampler, explore
from optdeds_markov_potentials._fit import fit
from optdeds_markov_potentials._table import TableSampler

_TABLE_STATES = (300, 2_000)
"""A table is used up to the first with few variables, and up to the second with many."""
_STATES_PER_DIRECTION = (32, 4)
"""Below that second size and above it. The more variables, the less a few features can tell."""
_TABLE_NUMBERS = 4_000_000
_OVERHEAD = 6
"""Of looking at a state, in transitions."""


def potentials_sampler(request: Request) -> Sampler:
    ((form, _),) = markov_forms(request.model, request.metrics, request.parameters[None])
    small, large = (each * len(request.directions) for each in _STATES_PER_DIRECTION)
    limit = max(_TABLE_STATES[0], min(small, _TABLE_STATES[1]), large)
    limit = max(1, min(limit, _TABLE_NUMBERS // (form.size + form.columns)))
    hopeless = (likely_states(request.model, request.parameters) or 0) > 4 * limit
    if not hopeless and (graph := explore(form, request.parameters, request.directions, limit)):
        return TableSampler(request, form, graph)
    # Looking at a state costs all its transitions, and the next few states are much like it.
    return TraceSampler(request, form, len(form.transitions) + _OVERHEAD, fit)
