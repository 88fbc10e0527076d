"""Small problems, and ways to look at what was read."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import optdeds

ROOT = Path(__file__).parents[2]
PROBLEMS = sorted((ROOT / "problems").glob("*.toml"))
LINE = '\n[line.stations.a]\nservice = "exponential(mean = 1)"\n'


def fuzz(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def mistakes(source, **settings):
    """The mistakes in a problem, given as text or as a dict."""
    with pytest.raises(optdeds.ProblemError) as caught:
        (optdeds.loads if isinstance(source, str) else optdeds.load)(source, set=settings)
    return caught.value.mistakes


def only_mistake(source, **settings):
    (mistake,) = mistakes(source, **settings)
    return str(mistake)


def meaning(problem):
    """All that a result can depend on."""
    formulation = problem._formulation
    goals = formulation.goals([*filter(None, [formulation.objective]), *formulation.limits])
    metrics = 1.0 + np.arange(len(goals.metrics))
    return (
        problem.start,
        problem._start_parameters.tolist(),
        problem._model.metrics,
        goals.values(formulation.start, metrics[None]).tolist(),
        formulation.options,
    )
