"""The contract for plugins. Importing it does not import numba.

`optdeds.plugin.models` has the built-in models, and `optdeds.plugin.kernels` the tools for
writing kernels.
"""

from optdeds._contract.differences import difference_size, side_by_side
from optdeds._contract.directions import Directions, Stencil
from optdeds._contract.estimator import Decline, Estimator, Need, Offer, Request
from optdeds._contract.model import Load, Model, Part
from optdeds._contract.observed import ObservedPath
from optdeds._contract.sampling import PathState, Sample, Sampler
from optdeds._contract.seeds import derive_seed
from optdeds._errors import Stopped
from optdeds._reading.draft import Rule
from optdeds._reading.kind import ModelKind
from optdeds._reading.section import Section
from optdeds._registry.hooks import hookimpl
from optdeds._types import Array, Floats, Ints

__all__ = [
    "Array",
    "Decline",
    "Directions",
    "Estimator",
    "Floats",
    "Ints",
    "Load",
    "Model",
    "ModelKind",
    "Need",
    "ObservedPath",
    "Offer",
    "Part",
    "PathState",
    "Request",
    "Rule",
    "Sample",
    "Sampler",
    "Section",
    "Stencil",
    "Stopped",
    "derive_seed",
    "difference_size",
    "hookimpl",
    "side_by_side",
]
