"""Markov models, as estimators see them. Importing this does not import numba.

Chains, exponential networks and long-run exponential lines all become a `Form`.
`optdeds.plugin.markov.kernels` has the tools that work on one.
"""

from optdeds._markov.models import hitting_metrics, likely_states, markov_forms, why_not_markov
from optdeds._models.chain.model import Chain
from optdeds._simulation.markov.form import Form

__all__ = ["Chain", "Form", "hitting_metrics", "likely_states", "markov_forms", "why_not_markov"]
