from pathlib import Path

import numpy as np

import optdeds

PROBLEMS = Path(__file__).parents[2] / "problems"


def example(name, **settings):
    return optdeds.load(PROBLEMS / f"{name}.toml", set=settings)


def vector(result):
    return np.concatenate([np.ravel(value) for value in result.variables.values()]).astype(float)


def queue(objective, *, mu=None, arrivals=1, subject_to=(), **solver):
    """An M/M/1 queue whose sojourn is 1 / (mu - arrivals)."""
    return optdeds.load(
        {
            "variables": {"mu": mu or {"start": 3}},
            "line": {
                "arrivals": f"exponential(rate = {arrivals})",
                "stations": {"desk": {"service": "exponential(rate = mu)"}},
            },
            "objective": {"minimize": objective, "subject_to": list(subject_to)},
            "solver": solver,
        }
    )


def formula_problem(variables, objective, subject_to=(), **solver):
    """A problem whose objective mentions no metric, and so has no noise."""
    return optdeds.load(
        {
            "variables": variables,
            "project": {"tasks": {"only": {"duration": 1}}},
            "objective": {"minimize": objective, "subject_to": list(subject_to)},
            "solver": solver,
        }
    )


def without_time(result):
    return {key: value for key, value in result.to_dict().items() if key != "seconds"}
