"""Small builders, and direct access to samplers."""

import numpy as np

import optdeds
from optdeds._contract.directions import Directions
from optdeds.plugin import Need, Request
from optdeds_critical_path import CriticalPath
from optdeds_tandem_lfe import TandemLfe

LFE, CRITICAL = TandemLfe(), CriticalPath()


def line(*stations, x=None, **keys):
    """Stations s1, s2, ..., each a service or a table; `x` starts a list of variables."""
    tables = {
        f"s{place}": station if isinstance(station, dict) else {"service": station}
        for place, station in enumerate(stations, 1)
    }
    return _load({"line": {**keys, "stations": tables}}, x)


def project(x=None, **tasks):
    """Each task is its duration, followed by its predecessors."""
    tables = {name: {"duration": task[0], "after": list(task[1:])} for name, task in tasks.items()}
    return _load({"project": {"tasks": tables}}, x)


def _load(content, x):
    return optdeds.load(content if x is None else {**content, "variables": {"x": {"start": x}}})


def request(problem, metrics, x=None, one_sided=False):
    """Each metric's derivative by each variable."""
    formulation = problem._formulation
    x = formulation.start if x is None else np.array(x, dtype=float)
    parameters, jacobian = formulation.domain.parameters.linearize(x)
    return Request(
        model=problem._model,
        parameters=parameters,
        metrics=tuple(metrics),
        events=0,
        weights=np.eye(len(metrics)),
        directions=Directions(jacobian, np.ones(len(x)), lambda step: None),
        alternatives=np.zeros((0, len(parameters))),
        one_sided=one_sided,
    )


def need(problem, *metrics):
    asked = request(problem, metrics)
    moving = frozenset(asked.directions.entries[0].tolist())
    return Need(model=asked.model, parameters=asked.parameters, metrics=metrics, moving=moving)


def plain(problem, metrics, x=None):
    return problem._model.simulator(request(problem, metrics, x).parameters, metrics)


def stretches(sampler, count, events):
    """The last state and the samples of one path."""
    state, samples = {}, []
    for seed in range(count):
        state, sample = sampler(state, seed, events)
        samples.append(sample)
    return state, samples


def assert_near(estimate, truth, most_stderr, slack=0.0):
    """Within four standard errors, which are themselves small. `slack` is the truth's own error."""
    value, stderr = np.array(estimate.value), np.array(estimate.stderr)
    assert (stderr <= most_stderr).all(), stderr
    assert (np.abs(value - truth) <= 4 * stderr + slack + 1e-9).all(), (value, truth, stderr)
