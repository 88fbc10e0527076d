"""Tools that work on the Markov form. This imports numba: import it once a sampler is wanted."""

from optdeds._markov.graph import Graph, explore, pull
from optdeds._markov.trace import CONTROL, TraceSampler
from optdeds._simulation.markov.checks import check_progress, never_reached, stuck
from optdeds._simulation.markov.clock import StandardClock
from optdeds._simulation.markov.compiling import ZERO

__all__ = [
    "CONTROL",
    "ZERO",
    "Graph",
    "StandardClock",
    "TraceSampler",
    "check_progress",
    "explore",
    "never_reached",
    "pull",
    "stuck",
]
