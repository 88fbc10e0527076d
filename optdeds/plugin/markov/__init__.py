"""Markov models, as estimators see them. Importing this does not import numba.

Chains, exponential networks and long-run exponential lines all become a `Form`.
`optdeds.plugin.markov.kernels` has the tools that work on one.
"""

from optdeds._markov.models import (
    likely_states,
    markov_forms,
    why_no_long_run_derivatives,
    why_not_markov,
)
from optdeds._models.chain.model import Chain
from optdeds._simulation.markov.form import Form

__all__ = [
    "Chain",
    "Form",
    "likely_states",
    "markov_forms",
    "why_no_long_run_derivatives",
    "why_not_markov",
]
