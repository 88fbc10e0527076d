"""The recursions of lines and projects, for estimators that build on them. This imports numba."""

from optdeds._models.line.pathwise import pathwise_sampler
from optdeds._models.project.graph import NONE, Graph
from optdeds._models.project.longest_paths import TIE, node_weight, run_lanes
from optdeds._simulation.tapes import bend, shift_and_scale

__all__ = [
    "NONE",
    "TIE",
    "Graph",
    "bend",
    "node_weight",
    "pathwise_sampler",
    "run_lanes",
    "shift_and_scale",
]
