"""`from_simulator`: a problem about a Python function."""

import copy
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from optdeds._errors import ProblemError, bad_input, suggest
from optdeds._formula.syntax import is_name
from optdeds._models.custom.model import Custom
from optdeds._models.custom.simulator import (
    SOLE_METRIC,
    TABLE,
    Outcome,
    Simulator,
    SimulatorFunction,
    Slot,
)
from optdeds._problem.formulation import Formulation, Origin
from optdeds._problem.problem import Problem
from optdeds._problem.reader import read_problem
from optdeds._types import Floats

_SOURCE = "from_simulator"
_KERNEL_EVENTS_PER_SECOND = 2e7
_DETERMINISTIC = (
    "The function did not draw from its generator, and gave the same result each time, so it is "
    "taken to be deterministic."
)
_UNREPEATABLE = (
    "The function gave two results for one seed. Take all its randomness from its generator: "
    "without that, results cannot be repeated and differences are far noisier."
)


def from_simulator(
    function: SimulatorFunction,
    *,
    variables: Mapping[str, Any],
    minimize: str | None = None,
    maximize: str | None = None,
    subject_to: str | Sequence[str] = (),
    seconds_per_call: float = 0.01,
) -> Problem:
    """A problem about `function(variables, rng)`, which runs one replication of any simulation.

    The function gets a dict of the variables and a NumPy generator. It returns a dict of metrics,
    or a number, which formulas call `value` and which is minimized unless you say otherwise. It
    may return `(value, {variable: derivative})` or `(metrics, {metric: {variable: derivative}})`.

    The keywords are written as in a problem file. `seconds_per_call` is a rough figure that sets
    the default effort. The function is called three times here, to see what it returns.
    """
    if not callable(function):
        remedy = "Pass a function of the variables and a random generator."
        raise bad_input("function", "This cannot be called.", remedy, _SOURCE)
    if not (isinstance(seconds_per_call, numbers.Real) and 0 < seconds_per_call <= 1e6):
        remedy = "Give the rough time of one call, such as 0.05."
        raise bad_input("seconds_per_call", "This is out of range.", remedy, _SOURCE)
    tables = {
        "name": getattr(function, "__name__", type(function).__name__),
        "variables": copy.deepcopy(variables),
        # Few simulators are safe to call from two threads at once.
        "solver": {"workers": 1},
    }
    bare = _read(tables, Custom(call=Simulator(function, ()), derivatives={}))
    try:
        model, notes = _try_out(Simulator(function, _slots(bare)), bare.start)
    except ProblemError as error:
        error.source = _SOURCE
        raise
    cost = max(round(seconds_per_call * _KERNEL_EVENTS_PER_SECOND), 1)
    if minimize is None and maximize is None and model.metrics == (SOLE_METRIC,):
        minimize = SOLE_METRIC
    aims = {"minimize": minimize, "maximize": maximize, "subject_to": subject_to or None}
    if objective := {key: aim for key, aim in aims.items() if aim is not None}:
        tables["objective"] = copy.deepcopy(objective)
    formulation = _read(tables, replace(model, cost=cost))
    return Problem(replace(formulation, notes=(*formulation.notes, *notes)))


def _read(tables: Mapping[str, Any], model: Custom) -> Formulation:
    return read_problem(Origin({**tables, TABLE: {"model": model}}, _SOURCE, None))


def _slots(formulation: Formulation) -> tuple[Slot, ...]:
    return tuple(
        Slot(v.name, v.start.shape, v.integer, slice(v.first, v.first + v.start.size))
        for v in formulation.variables
    )


def _try_out(call: Simulator, start: Floats) -> tuple[Custom, list[str]]:
    """The model, and notes on how the function uses its generator."""
    used, twin = np.random.default_rng(0), np.random.default_rng(0)
    first = call(start, used)
    _check_names(call, start, first)
    # A generator that has been drawn from, or has spawned others, no longer matches its twin.
    untouched = all(
        a.random() == b.random()
        for a, b in zip((used, *used.spawn(1)), (twin, *twin.spawn(1)), strict=True)
    )
    again, other = (call(start, np.random.default_rng(seed)).values for seed in (0, 1))
    deterministic = untouched and first.values == again == other
    derivatives = {name: frozenset(first.derivatives.get(name, ())) for name in first.values}
    notes = [_DETERMINISTIC] * deterministic + [_UNREPEATABLE] * (first.values != again)
    return Custom(call=call, derivatives=derivatives, deterministic=deterministic), notes


def _check_names(call: Simulator, start: Floats, outcome: Outcome) -> None:
    slots = {slot.name: slot for slot in call.slots}
    if not outcome.values:
        raise call.fault(start, "returned no metrics", "Return a number, or a dict of numbers.")
    for name in outcome.values:
        if not isinstance(name, str) or not is_name(name) or name in slots:
            remedy = "Name it with letters, digits and _, and unlike any variable."
            raise call.fault(start, f"returned a metric called {name!r}", remedy)
    for metric, row in outcome.derivatives.items():
        if metric not in outcome.values:
            what = f"returned derivatives of the unknown metric {metric!r}"
            raise call.fault(start, what, suggest(str(metric), outcome.values))
        for name in row:
            if name not in slots:
                what = f"returned a derivative by the unknown variable {name!r}"
                raise call.fault(start, what, suggest(str(name), slots))
            call.derivative(start, outcome, metric, slots[name])
