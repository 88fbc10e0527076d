"""The metrics of several designs, on common random numbers."""

import io
import pickle
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from optdeds._contract.estimator import Need
from optdeds._contract.model import Model
from optdeds._contract.seeds import derive_seed
from optdeds._errors import Stopped
from optdeds._problem.formulation import Formulation
from optdeds._problem.options import Options
from optdeds._running.choice import Choice, best_offer, choose_named
from optdeds._running.requests import plain_request
from optdeds._running.runner import Order, Runner
from optdeds._running.warm_up import warm_up
from optdeds._types import Floats

PLAIN = "simulation"
"""What results call the model's own simulator."""

_USUAL_EVENTS = 4_000_000
_MOST_USUAL_EVENTS = 400_000_000
_SPANS_PER_PATH = 100


@dataclass(frozen=True)
class Design:
    model: Model
    parameters: Floats


@dataclass(frozen=True)
class Measurement:
    values: Floats
    """(designs, paths, metrics). The same path of two designs has the same random numbers."""
    warm_up: int
    """The most events that any path discarded."""
    methods: tuple[str, ...]
    notes: tuple[str, ...]


def usual_events(model: Model, span: int) -> int:
    """A run that gives about three digits, in well under a second for most models."""
    replications = 8 if 8 * model.event_cost <= _USUAL_EVENTS else 2
    least = 32 * span * (_SPANS_PER_PATH if model.long_run else replications)
    return min(max(_USUAL_EVENTS // model.event_cost, least), _MOST_USUAL_EVENTS)


def path_count(options: Options, model: Model, span: int, events: int) -> int:
    """More paths make the standard error surer; fewer, longer ones have less bias."""
    enough = span * (_SPANS_PER_PATH if model.long_run else 1)
    return options.paths or (32 if events >= 32 * enough else 16)


def unsettled_note(events: int) -> str:
    return (
        f"The metrics were still drifting after a warm-up of {events:,} events on each path, so "
        "they may be biased. Raise --events; if the drift remains, the model has no steady state."
    )


def require_stable(formulation: Formulation, parameters: Floats, where: str = "") -> None:
    if load := formulation.domain.overload(parameters):
        raise Stopped(
            "unstable",
            f"Station {load.station!r} has a load of {load.value:.4g}{where}, so its queue grows "
            "for ever. Make it faster, give it more servers, or send it less work.",
        )


def finite_need(
    designs: Sequence[Design], metrics: tuple[str, ...], *, observed: bool = False
) -> Need:
    """The job of following designs that share a model, along with the first of them."""
    stack = np.array([design.parameters for design in designs])
    moving = frozenset(np.flatnonzero((stack != stack[0]).any(axis=0)).tolist())
    return Need(
        model=designs[0].model,
        parameters=stack[0],
        metrics=metrics,
        moving=moving,
        designs=len(designs),
        observed=observed,
    )


def alike(designs: Sequence[Design]) -> list[list[int]]:
    """The places of the designs, in groups whose models have the same structure."""
    if all(design.model is designs[0].model for design in designs):
        return [list(range(len(designs)))]
    groups: dict[tuple[bytes, int], list[int]] = {}
    prints: dict[int, bytes] = {}
    for place, design in enumerate(designs):
        if id(design.model) not in prints:
            prints[id(design.model)] = _fingerprint(design.model)
        groups.setdefault((prints[id(design.model)], len(design.parameters)), []).append(place)
    return list(groups.values())


def _fingerprint(model: Model) -> bytes:
    """Bytes that are equal for equal models, whatever they have cached or share in memory."""
    fields = getattr(model, "__dataclass_fields__", ())
    pickler = pickle.Pickler(buffer := io.BytesIO())
    pickler.fast = True
    try:
        pickler.dump([getattr(model, name) for name in fields] or model)
        return buffer.getvalue()
    except (
        pickle.PicklingError,
        AttributeError,
        TypeError,
        ValueError,
    ):  # It holds a user's own function.
        return str(id(model)).encode()


def measure(
    runner: Runner,
    formulation: Formulation,
    options: Options,
    designs: Sequence[Design],
    metrics: tuple[str, ...],
    seed: int,
    events: int | None,
) -> Measurement:
    """Run each design for `events`, together where an estimator can and else one by one.

    A metric that has no steady state is NaN, unless the objective or a limit needs it.
    """
    try:
        return _measure(runner, formulation, options, designs, metrics, seed, events)
    except Stopped as stop:
        lost = formulation.model.dispensable_metrics.intersection(metrics)
        goals = [*filter(None, [formulation.objective]), *formulation.limits]
        if stop.status != "unstable" or not lost or lost & set(formulation.goals(goals).metrics):
            raise
        note = f"Some metrics are left out, having no steady state. {stop.message}"
    kept = [place for place, name in enumerate(metrics) if name not in lost]
    rest = tuple(metrics[place] for place in kept)
    found = _measure(runner, formulation, options, designs, rest, seed, events)
    values = np.full((*found.values.shape[:2], len(metrics)), np.nan)
    values[..., kept] = found.values
    return replace(found, values=values, notes=(*found.notes, note))


def _measure(
    runner: Runner,
    formulation: Formulation,
    options: Options,
    designs: Sequence[Design],
    metrics: tuple[str, ...],
    seed: int,
    events: int | None,
) -> Measurement:
    model, span = designs[0].model, max(d.model.span(d.parameters) for d in designs)
    events = events or usual_events(model, span)
    count = path_count(options, model, span, events)
    orders, members, choices = [], [], []
    for group in alike(designs):
        choice = _choose(formulation, options, finite_need([designs[i] for i in group], metrics))
        choices.append(choice)
        for together in [group] if choice else [[place] for place in group]:
            first, *others = (designs[place] for place in together)
            rest = np.array([d.parameters for d in others]).reshape(-1, len(first.parameters))
            request = plain_request(first.model, first.parameters, metrics, events, rest)
            estimator = choice.estimator if choice else None
            per_path = max(1, round(events / count))
            orders.append(
                Order(estimator, request, [{}] * count, derive_seed(seed, 0), per_path, span)
            )
            members.append(together)
    warm = warm_up(runner, orders, options.warm_up)
    values = np.empty((len(designs), count, len(metrics)))
    for together, draws in zip(members, runner.draw(warm.orders, partial=True), strict=True):
        values[together[0]] = draws.values
        values[together[1:]] = draws.alternatives.transpose(1, 0, 2)
    notes = [choice.warning for choice in choices if choice and choice.warning]
    notes += [] if warm.settled else [unsettled_note(warm.events)]
    methods = dict.fromkeys(choice.estimator.name if choice else PLAIN for choice in choices)
    return Measurement(values, warm.events, tuple(methods), tuple(dict.fromkeys(notes)))


def _choose(formulation: Formulation, options: Options, need: Need) -> Choice | None:
    if names := [name for chosen in options.estimator.values() for name in chosen]:
        return choose_named(formulation, names, need, "this job")
    return best_offer(need) if need.finite else None
