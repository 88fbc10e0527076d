"""Tools that work on the Markov form. This imports numba: import it once a sampler is wanted."""

from optdeds._markov.graph import Graph, explore, pull
from optdeds._simulation.markov.checks import check_progress, stuck
from optdeds._simulation.markov.compiling import lean_inline, lean_kernel

__all__ = ["Graph", "check_progress", "explore", "lean_inline", "lean_kernel", "pull", "stuck"]
