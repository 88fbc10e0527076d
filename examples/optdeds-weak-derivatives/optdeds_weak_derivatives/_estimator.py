"""Weak derivatives of a project with exponential durations.

By its mean m, the exponential density has the derivative (Erlang-2 density - itself) / m. So for
any metric f, smooth or not, dE[f]/dm = E[f(that task gets a second phase) - f] / m.
"""

import numpy as np

from optdeds.plugin import Decline, Estimator, Need, Offer, PathState, Request, Sample, Sampler
from optdeds.plugin.models import Project
from optdeds_weak_derivatives._schedule import measure

_BLOCK = 65_536  # Durations drawn at once, so that memory does not grow with the run.


class WeakDerivatives(Estimator):
    """Weak derivatives of a project: each task in turn gets a second exponential phase."""

    name = "weak-derivatives"

    def assess(self, need: Need) -> Offer | Decline:
        if not isinstance(need.model, Project) or not all(t.memoryless for t in need.model.times):
            return Decline("It needs a [project] whose durations are all exponential.")
        if need.finite:
            return Decline("It gives derivatives, not the effect of a finite change.")
        return Offer(rank=20)

    def sampler(self, request: Request) -> Sampler:
        project, parameters, metrics = request.model, request.parameters, request.metrics
        assert isinstance(project, Project)
        places = np.array([time.mean for time in project.times])
        means, tasks = parameters[places], len(places)
        moving = np.flatnonzero(np.isin(places, request.directions.entries[0]))

        def sample(state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
            rng, count = np.random.default_rng(seed), project.replications(events)
            values, slopes = np.zeros(len(metrics)), np.zeros((len(metrics), len(parameters)))
            for done in range(0, count, block := max(_BLOCK // tasks, 1)):
                first, second = rng.exponential(size=(2, tasks, min(block, count - done)))
                values += (nominal := measure(project, means[:, None] * first, metrics))
                for task in moving:
                    longer = means[:, None] * first
                    longer[task] += means[task] * second[task]
                    change = measure(project, longer, metrics) - nominal
                    slopes[:, places[task]] += change / means[task]
            derivatives = request.directions.project(request.weights @ slopes) / count
            spent = count * tasks * (1 + len(moving))
            return state, Sample(values=values / count, derivatives=derivatives, events=spent)

        return sample
