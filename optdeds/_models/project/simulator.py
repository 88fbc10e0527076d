"""Samplers for a project."""

import functools
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from optdeds._contract.estimator import Request
from optdeds._contract.sampling import PathState, Sample, Sampler
from optdeds._models.project.graph import Graph, project_graph
from optdeds._models.project.longest_paths import (
    count_critical,
    differentiate_graph,
    simulate_graph,
)
from optdeds._models.project.model import Project
from optdeds._simulation.tapes import Laws, pack_laws
from optdeds._types import Floats, Ints

Sides: TypeAlias = Callable[[Graph, Laws, int, int, Floats], Floats]
"""`sides(graph, laws, seed, replications, coefficients)` gives (2, rows, directions): the left and
right derivatives of each row of `coefficients @ totals`, summed over the replications."""


def project_sampler(project: Project, parameters: Floats, metrics: Sequence[str]) -> Sampler:
    graph, laws = project_graph(project), pack_laws(project.times, parameters)
    places, tasks = _places(project, tuple(metrics)), len(project.tasks)
    with_criticality = bool(places.any())

    def sample(state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
        replications = project.replications(events)
        if with_criticality:
            sums = np.concatenate(count_critical(graph, laws, seed, replications))
        else:
            sums = simulate_graph(graph, laws, seed, replications, 1)
        return state, Sample(values=sums[places] / replications, events=replications * tasks)

    return sample


def project_gradient_sampler(project: Project, request: Request, sides: Sides | None) -> Sampler:
    """The makespan, which must be the only metric, and the gradient of one critical path."""
    graph, laws = project_graph(project), pack_laws(project.times, request.parameters)
    directions, weights = request.directions, request.weights
    moving, makespan = moving_flags(request), np.ones((1, 1))

    def sample(state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
        count = project.replications(events)
        totals, gradient = differentiate_graph(graph, laws, seed, count, makespan, moving)
        left = right = None
        if sides:
            left, right = weights @ sides(graph, laws, seed, count, makespan) / count
        return state, Sample(
            values=totals / count,
            events=count * len(project.tasks),
            derivatives=weights @ directions.project(gradient) / count,
            left=left,
            right=right,
        )

    return sample


def moving_flags(request: Request) -> Ints:
    """(parameters,): 1 for those that move along some direction."""
    moving = np.zeros(len(request.parameters), dtype=np.int64)
    moving[request.directions.entries[0]] = 1
    return moving


@functools.lru_cache(maxsize=8)
def _places(project: Project, metrics: tuple[str, ...]) -> Ints:
    """Where each metric stands in a vector of the makespan and then a count for each node."""
    names = ["makespan", *(project.metrics[1 + place] for place in project.order)]
    place_of = {name: place for place, name in enumerate(names)}
    return np.array([place_of[name] for name in metrics], dtype=np.int64)
