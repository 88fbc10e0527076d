"""A continuous-time Markov chain over whole-number state variables."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass

from optdeds._contract.model import Model, Part
from optdeds._contract.sampling import Sampler
from optdeds._formula.program import StateFormula
from optdeds._types import Floats, Ints


@dataclass(frozen=True)
class Event:
    name: str
    rate: StateFormula
    """0 wherever the event's guard is false."""
    updates: tuple[tuple[int, StateFormula], ...]
    """State variables and their new values, all computed from the old state."""


class Measure(enum.Enum):
    AVERAGE = "average"
    RATE_OF = "rate_of"
    TIME_UNTIL = "time_until"
    REACHES = "reaches"


@dataclass(frozen=True)
class ChainMetric:
    name: str
    measure: Measure
    formula: StateFormula
    """What is averaged, which for RATE_OF is the event's rate; or the condition to be met."""
    within: int | None = None
    """The parameter that holds the time allowed, for REACHES."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Chain(Model):
    variables: tuple[str, ...]
    start: tuple[int, ...]
    """The parameters that hold the first state."""
    events: tuple[Event, ...]
    measured: tuple[ChainMetric, ...]
    code: Ints
    """The programs of its state formulas."""

    @property
    def metrics(self) -> tuple[str, ...]:
        return tuple(metric.name for metric in self.measured)

    @property
    def long_run(self) -> bool:
        return any(m.measure in (Measure.AVERAGE, Measure.RATE_OF) for m in self.measured)

    def simulator(self, parameters: Floats, metrics: Sequence[str]) -> Sampler:
        from optdeds._models.chain.simulator import chain_sampler

        return chain_sampler(self, parameters, metrics)

    def span(self, parameters: Floats) -> int:
        return 10 * len(self.events)

    def parts(self, parameters: Floats) -> Sequence[Part]:
        return [
            Part(
                event.name,
                {
                    "rate": event.rate.text,
                    "then": ", ".join(f"{self.variables[i]} = {f.text}" for i, f in event.updates),
                },
            )
            for event in self.events
        ]
