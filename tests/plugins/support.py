"""A small project with a known optimum, and an estimator for it to break in various ways."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

import optdeds
from optdeds.plugin import Decline, Estimator, Offer, Sample
from optdeds.plugin.models import Project

ROOT = Path(__file__).parents[2]
RACE_BEST = 2 * math.sqrt(3)


def example(name, **settings):
    return optdeds.load(ROOT / "problems" / f"{name}.toml", set=settings)


def race(**objective):
    """Two exponential tasks side by side."""
    return optdeds.load(
        {
            "variables": {"t": {"start": [3.0, 0.4], "min": 0.05}},
            "project": {
                "tasks": {
                    "a": {"duration": "exponential(mean = t[1])"},
                    "b": {"duration": "exponential(mean = t[2])"},
                }
            },
            "objective": objective or {"minimize": "makespan + sum(1 / t)"},
        }
    )


def race_cost(t):
    a, b = t
    return a + b - a * b / (a + b) + 1 / a + 1 / b


class Sound(Estimator):
    """The pathwise derivative of the makespan of exponential tasks side by side."""

    name = "sound"

    def assess(self, need):
        model = need.model
        if need.finite or not isinstance(model, Project) or need.metrics != ("makespan",):
            return Decline("It needs a project's makespan.")
        if any(task.after or not task.duration.memoryless for task in model.tasks):
            return Decline("It needs exponential tasks side by side.")
        return Offer()

    def sampler(self, request):
        places = [time.mean for time in request.model.times]

        def sample(state, seed, events):
            count = max(events // len(places), 1)
            draws = np.random.default_rng(self.seed(seed)).exponential(size=(count, len(places)))
            times = draws * request.parameters[places]
            longest = times.max(axis=1, keepdims=True)
            slopes = np.zeros((1, len(request.parameters)))
            slopes[0, places] = (draws * (times == longest)).mean(axis=0)
            derivatives = request.directions.project(request.weights @ slopes)
            found = Sample(values=longest.mean(axis=0), derivatives=derivatives, events=draws.size)
            return self.carry(state), self.spoil(found)

        return sample

    def seed(self, seed):
        return seed

    def carry(self, state):
        return state

    def spoil(self, sample):
        return sample


class Biased(Sound):
    name = "biased"

    def spoil(self, sample):
        return replace(sample, derivatives=1.3 * sample.derivatives)


class Raising(Sound):
    name = "raising"

    def spoil(self, sample):
        raise ZeroDivisionError("no luck")
