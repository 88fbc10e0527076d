"""A project's metrics, for many replications at once."""

import numpy as np

from optdeds.plugin import Floats
from optdeds.plugin.models import Project


def measure(project: Project, durations: Floats, metrics: tuple[str, ...]) -> Floats:
    """Each metric's sum over the replications in `durations`, (tasks, replications)."""
    start, end = np.zeros_like(durations), np.empty_like(durations)
    for task in project.order:
        for before in project.tasks[task].after:
            np.maximum(start[task], end[before], out=start[task])
        end[task] = start[task] + durations[task]
    makespan = end.max(axis=0)
    if metrics == ("makespan",):
        return makespan.sum(keepdims=True)
    critical = end == makespan
    for task in reversed(project.order):
        for before in project.tasks[task].after:
            critical[before] |= critical[task] & (end[before] == start[task])
    sums = dict(zip(project.metrics, [makespan.sum(), *critical.sum(axis=1)], strict=True))
    return np.array([sums[name] for name in metrics], dtype=float)
