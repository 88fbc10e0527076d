"""What every kind of model provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

from optdeds._contract.sampling import Sampler
from optdeds._types import Floats


@dataclass(frozen=True)
class Load:
    """The work offered to a station, as a share of what it can do."""

    station: str
    value: float
    must_be_stable: bool
    """Whether the model has no steady state unless this stays below 1."""


@dataclass(frozen=True)
class Part:
    """A station, task or event, as `check` lists it and a report draws it."""

    name: str
    details: dict[str, str]
    links: dict[str, str] = field(default_factory=dict)
    """The parts that this one leads to, each with a label, which may be empty."""


class Model(ABC):
    """The structure of a system: frozen data that can be pickled.

    A model holds no number that could depend on a variable. It holds indices into a vector of
    *parameters*, which the core computes from the variables.
    """

    @property
    @abstractmethod
    def metrics(self) -> tuple[str, ...]:
        """The name of every metric, as a formula spells it."""

    @property
    @abstractmethod
    def long_run(self) -> bool:
        """Whether metrics are averages over a continuing path, which needs a warm-up."""

    @abstractmethod
    def simulator(self, parameters: Floats, metrics: Sequence[str]) -> Sampler:
        """A plain simulation, which gives the values of `metrics` and no derivatives."""

    @property
    def event_cost(self) -> int:
        """How many of a kernel's events take as long as one of this model's.

        The core divides its shortest runs and its usual budgets by this.
        """
        return 1

    @property
    def dispensable_metrics(self) -> frozenset[str]:
        """Metrics that may have no steady state while the others do, and are then left out."""
        return frozenset()

    def verify(self, parameters: Floats) -> None:  # noqa: B027 (optional to override)
        """Raise `ProblemError` if the parameters, each valid alone, do not fit together."""

    def has_kinks(self, parameters: Floats, metrics: Sequence[str]) -> bool:
        """Whether the expected metrics may have kinks, as where fixed times can tie."""
        return False

    def span(self, parameters: Floats) -> int:
        """The events in one replication, or roughly those over which a path forgets its past."""
        return 1

    def loads(self, parameters: Floats) -> Sequence[Load]:
        """The loads that follow from the parameters without simulating."""
        return ()

    def parts(self, parameters: Floats) -> Sequence[Part]:
        """The model as it was read."""
        return ()
