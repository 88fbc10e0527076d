"""A table of potentials where a path revisits its states, and features where it does not."""

from optdeds.plugin import Request, Sampler
from optdeds.plugin.markov import likely_states, markov_forms
from optdeds.plugin.markov.kernels import TraceSampler, explore
from optdeds_markov_potentials._features import Quadratics, has_features
from optdeds_markov_potentials._table import TableSampler

_TABLE_STATES = 300
_STATES_PER_DIRECTION = 4
"""With about one variable for each state, no few features could stand in for a table."""
_TABLE_NUMBERS = 4_000_000
_GAP = 2


def potentials_sampler(request: Request) -> Sampler:
    ((form, _),) = markov_forms(request.model, request.metrics, request.parameters[None])
    limit = max(_TABLE_STATES, _STATES_PER_DIRECTION * len(request.directions))
    limit = max(1, min(limit, _TABLE_NUMBERS // (form.size + form.columns)))
    hopeless = (likely_states(request.model, request.parameters) or 0) > 4 * limit
    if not hopeless and (graph := explore(form, request.parameters, request.directions, limit)):
        return TableSampler(request, form, graph)
    guide = Quadratics(form, request.parameters) if has_features(form) else None
    # Looking at a state costs all its transitions, and the next few states are much like it.
    return TraceSampler(request, form, _GAP * (len(form.transitions) + 2), guide)
