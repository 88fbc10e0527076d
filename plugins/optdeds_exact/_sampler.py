"""Solves each design once, on as many states as it needs."""

import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from optdeds.plugin import Directions, Floats, Model, PathState, Request, Sample, Sampler, Stopped
from optdeds.plugin.markov import Form, markov_forms
from optdeds.plugin.markov.kernels import Graph, explore
from optdeds_exact import _limits
from optdeds_exact._hitting import solve_hitting
from optdeds_exact._long_run import solve_long_run
from optdeds_exact._solution import Solution

_WHOLE = 5_000
"""A model with no more states than this is never cut off."""
_FIRST_RADIUS = 8
_OPENING = 1e-3
"""The least share of its state's total that a moving rate gets, when a cut is judged."""


@dataclass(frozen=True)
class _Question:
    """A request, equal to another with the same answer: the core repeats each for every stretch."""

    key: tuple[object, ...]
    request: Request = field(compare=False)


def exact_sampler(request: Request) -> Sampler:
    arrays = request.parameters, request.weights, request.alternatives, *request.directions.entries
    key = request.model, request.metrics, len(request.directions), *(a.tobytes() for a in arrays)
    sample = _answer(_Question(key, request))

    def repeat(state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
        return state, sample

    return repeat


@functools.lru_cache(maxsize=8)
def _answer(question: _Question) -> Sample:
    request = question.request
    model, metrics, directions = request.model, request.metrics, request.directions
    weights = request.weights if len(directions) else request.weights[:0]
    values, gradients = _solve(model, metrics, request.parameters, directions, weights)
    others = [_solve(model, metrics, other, None, weights[:0])[0] for other in request.alternatives]
    derivatives = directions.project(gradients) if len(directions) else request.weights[:, :0]
    return Sample(
        values=values,
        events=0,
        derivatives=derivatives,
        alternatives=np.reshape(others, (len(others), len(metrics))),
    )


def _solve(
    model: Model,
    metrics: tuple[str, ...],
    parameters: Floats,
    directions: Directions | None,
    weights: Floats,
) -> tuple[Floats, Floats]:
    values, gradients = np.empty(len(metrics)), np.zeros((len(weights), len(parameters) + 1))
    for form, places in markov_forms(model, metrics, parameters[None]):
        solution = _solve_form(form, parameters, directions, weights[:, places])
        values[places] = solution.values
        gradients += solution.gradients
    return values, gradients


def _solve_form(
    form: Form, parameters: Floats, directions: Directions | None, weights: Floats
) -> Solution:
    """Take in ever more states around the first, until those left out do not matter."""
    solve, extended = solve_hitting if form.hitting else solve_long_run, form.extend(parameters)
    limit = min(_limits.STATES, _limits.NUMBERS // (form.size + 2 * form.columns))
    if graph := explore(form, parameters, directions, limit if form.finite else min(limit, _WHOLE)):
        return solve(form, graph, extended, weights)
    radius, earlier = _FIRST_RADIUS, (0, math.inf)
    too_far = math.inf
    while radius < too_far and not form.finite:
        graph = explore(form, parameters, directions, limit, radius)
        if graph is None:
            too_far, radius = radius, (radius + earlier[0] + 1) // 2
            too_far = too_far if too_far > 1.1 * earlier[0] else 0
            continue
        solution = solve(form, graph, extended, weights)
        error = solution.error
        if error <= _limits.TAIL and (opened := _opened(graph)):
            error = solve(form, opened, extended, weights[:0]).error
        if error <= _limits.TAIL:
            return solution
        earlier, radius = (radius, error), radius + _next_step(radius, error, *earlier)
    raise Stopped(
        "budget",
        f"The model needs more than {limit:,} states, which is too many to solve exactly. "
        "If it is stable, choose an estimator that simulates.",
    )


def _opened(graph: Graph) -> Graph | None:
    """The graph with its moving rates raised from 0 or nearly so; None if none is that small.

    What lies behind such a rate adds nothing to the values, but counts in full in its derivative.
    """
    least = _OPENING * graph.rates.sum(axis=1, keepdims=True) * graph.moving
    faint = graph.rates < least / 10
    return replace(graph, rates=np.where(faint, least, graph.rates)) if faint.any() else None


def _next_step(radius: int, error: float, earlier_radius: int, earlier_error: float) -> int:
    """How much further to look, if the tail goes on falling geometrically."""
    if not error < earlier_error < math.inf:
        return radius
    decay = math.log(earlier_error / error) / (radius - earlier_radius)
    return min(radius, math.ceil(math.log(3 * error / _limits.TAIL) / decay))
