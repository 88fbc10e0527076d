"""What an estimator is asked, and how it answers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from optdeds._contract.directions import Directions
from optdeds._contract.model import Model
from optdeds._contract.observed import ObservedPath
from optdeds._contract.sampling import Sample, Sampler
from optdeds._types import Floats


@dataclass(frozen=True, kw_only=True)
class Need:
    """A job that the core wants an estimator for. It asks once for each variable."""

    model: Model
    parameters: Floats
    """The model's parameters at the start."""
    metrics: tuple[str, ...]
    moving: frozenset[int]
    """The parameters that change. None do if only values are wanted."""
    designs: int = 1
    """How many the job has, the nominal one included."""
    observed: bool = False
    """Whether the path will come from a log. Only estimators that override `replay` are asked."""

    @property
    def finite(self) -> bool:
        """Whether the job is the metrics at other designs, rather than derivatives."""
        return self.designs > 1


@dataclass(frozen=True, kw_only=True)
class Offer:
    """An estimator can do the job."""

    rank: int = 0
    """Of several offers the core takes the highest. At 0, the estimator runs only when named."""
    kinks: bool = False
    """Whether the metrics may have kinks. If so, values must be consistent with derivatives on
    common random numbers, and `left` and `right` must be given when asked for."""
    exact: bool = False
    """Whether the answers are free of sampling error, so that they can judge others."""


@dataclass(frozen=True)
class Decline:
    """An estimator cannot do the job, for a `reason` that a user can follow."""

    reason: str
    only_biased: bool = False
    """Whether it can run all the same. If named, it then does, with the reason as a warning."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Request:
    """One design, and what is wanted of it."""

    model: Model
    parameters: Floats
    metrics: tuple[str, ...]
    events: int
    """The nominal events that all paths will spend together; it can guide a step length."""
    weights: Floats
    """(weights, metrics): each row weighs the metrics into one sum to differentiate."""
    directions: Directions
    """How the parameters move with each variable. There may be none."""
    alternatives: Floats
    """(alternatives, parameters): other designs to estimate along with this one. There are none
    unless the estimator made an offer for a `finite` need."""
    one_sided: bool = False


class Estimator(ABC):
    """A method that turns sample paths into metrics and their derivatives.

    An instance holds no state between calls. The first line of its docstring is the summary
    that `optdeds estimators` shows.
    """

    name: str
    """What users write after `--estimator`."""

    @abstractmethod
    def assess(self, need: Need) -> Offer | Decline:
        """Whether this estimator can do a job. Be quick, and import no numba."""

    @abstractmethod
    def sampler(self, request: Request) -> Sampler:
        """Prepare whatever all the paths at one design share, and return their sampler."""

    def replay(self, request: Request, path: ObservedPath, seed: int) -> Sequence[Sample]:
        """Estimate the alternatives from an observed path: one sample for each of its batches.

        The batches are of like length, and long enough to be nearly independent.
        """
        raise NotImplementedError
