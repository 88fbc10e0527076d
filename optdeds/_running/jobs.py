"""A job is one stretch of several paths at one design. This is where estimators are called."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from optdeds._contract.estimator import Estimator, Request
from optdeds._contract.sampling import PathState, Sample, Sampler
from optdeds._errors import EstimatorError, OptdedsError

Stretch: TypeAlias = tuple[PathState, Sample]


@dataclass(frozen=True)
class Job:
    """It can be pickled, and its result depends on nothing else."""

    estimator: Estimator | None
    """None for the model's plain simulator."""
    request: Request
    states: Sequence[PathState]
    seeds: Sequence[int]
    events: int
    """For each path."""

    @property
    def size(self) -> int:
        return self.events * len(self.seeds)

    @property
    def effort(self) -> int:
        """The size, in events of a kernel."""
        return self.size * self.request.model.event_cost

    def part(self, paths: slice) -> "Job":
        return replace(self, states=self.states[paths], seeds=self.seeds[paths])

    def run(self, sampler: Sampler | None = None) -> list[Stretch]:
        sampler = sampler or prepare(self.estimator, self.request)
        stretches = []
        with blaming(self.estimator):
            for state, seed in zip(self.states, self.seeds, strict=True):
                state, sample = sampler(state, seed, self.events)
                stretches.append((state, sample))
        return stretches


def prepare(estimator: Estimator | None, request: Request) -> Sampler:
    with blaming(estimator):
        if estimator is None:
            return request.model.simulator(request.parameters, request.metrics)
        return estimator.sampler(request)


def culprit(estimator: Estimator | None) -> str:
    return f"The estimator {estimator.name!r}" if estimator else "The model's simulator"


@contextlib.contextmanager
def blaming(estimator: Estimator | None) -> Iterator[None]:
    """Turn whatever a plugin raises by accident into an error that names it."""
    try:
        yield
    except (OptdedsError, MemoryError):
        raise
    except Exception as error:
        raise broke_contract(estimator, f"raised {type(error).__name__}: {error}") from error


def broke_contract(estimator: Estimator | None, how: str) -> EstimatorError:
    other = "choose another with --estimator, or " if estimator else ""
    return EstimatorError(f"{culprit(estimator)} {how}. To go on, {other}have it fixed.")


def stack_field(
    estimator: Estimator | None, samples: Sequence[Sample], field: str, shape: tuple[int, ...]
) -> np.ndarray:
    """One field of each path's sample, checked against the contract."""
    if 0 in shape:
        return np.zeros((len(samples), *shape))
    with blaming(estimator):
        fields = [getattr(sample, field) for sample in samples]
        if any(value is None for value in fields):
            raise broke_contract(estimator, f"returned no {field}")
        stack = np.array(fields, dtype=float)
    if stack.shape[1:] != shape:
        raise broke_contract(estimator, f"returned {field} of shape {stack.shape[1:]}, not {shape}")
    if not np.isfinite(stack).all():
        raise broke_contract(estimator, f"returned NaN or infinity in its {field}")
    return stack
