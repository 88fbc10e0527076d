"""What lines and projects share: every metric is a function of a list of random times."""

import functools
from abc import abstractmethod

from optdeds._contract.distribution import Distribution, Family
from optdeds._contract.model import Model


class TimedModel(Model):
    @property
    @abstractmethod
    def times(self) -> tuple[Distribution, ...]:
        """All that is random in the model."""

    @functools.cached_property
    def smooth_parameters(self) -> frozenset[int]:
        """The parameters by which every draw has a derivative."""
        return frozenset[int]().union(*(law.smooth_parameters for law in self.times))

    @functools.cached_property
    def deterministic(self) -> bool:
        return all(law.family is Family.FIXED for law in self.times)
