"""Tools for writing kernels. This imports numba, so import it only once a sampler is wanted."""

from optdeds._simulation.interpreter import pull_formula, run_formula
from optdeds._simulation.jit import kernel, lean_helper, lean_inline, lean_kernel
from optdeds._simulation.streams import exponential, stream_key, uniform
from optdeds._simulation.tapes import Laws, fill_tape, pack_laws, pull_tape

__all__ = [
    "Laws",
    "exponential",
    "fill_tape",
    "kernel",
    "lean_helper",
    "lean_inline",
    "lean_kernel",
    "pack_laws",
    "pull_formula",
    "pull_tape",
    "run_formula",
    "stream_key",
    "uniform",
]
