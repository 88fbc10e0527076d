"""The cost of a gradient.

Processor time of `gradient` against `evaluate`, on one thread, with the same events and warm-up.
Both must give the same objective. For routing-pa the figure is the time that one direction adds.
"""

import functools
from collections.abc import Iterator

import optdeds
from benchmarks.speed.figure import Figure
from benchmarks.speed.measuring import Size, fastest, require_agreement
from benchmarks.speed.models import GRADIENT_MODELS, example, ring_by_state

_OPTIONS = {"workers": 1, "warm_up": 2000, "paths": 16}


def run(size: Size) -> Iterator[Figure]:
    cases = [(*model, count) for model in GRADIENT_MODELS for count in (3, 300)]
    cases.insert(2, ("markov-potentials", "rates by queue length", ring_by_state, 300))
    for estimator, kind, build, count in cases:
        whole, plain = _times(optdeds.load(build(count)), estimator, size)
        label = f"{estimator}, {kind}, {count} variables"
        yield Figure(label, "s", whole, plain, cost=True, target=2)
    for name in ("routing3", "routing3_blocking"):
        whole, plain = _times(example(name), "routing-pa", size)
        label = f"routing-pa, {name}, each of 3 directions"
        yield Figure(label, "s", (whole - plain) / 3, plain, cost=True, target=1.5)


def _times(problem: optdeds.Problem, estimator: str, size: Size) -> tuple[float, float]:
    verbs = (
        functools.partial(optdeds.gradient, problem, estimator=estimator, **_OPTIONS),
        functools.partial(optdeds.evaluate, problem, **_OPTIONS),
    )
    for verb in verbs:
        verb(events=50_000)  # Loads the kernels.
    calls = [functools.partial(verb, events=size.events(1e7)) for verb in verbs]
    whole, plain = fastest(calls, size.repeats)
    require_agreement(f"The objective by {estimator}", whole.result.value, plain.result.objective)
    return whole.seconds, plain.seconds
