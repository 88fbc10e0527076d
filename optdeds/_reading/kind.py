"""A kind of model, as a problem file knows it."""

from collections.abc import Callable
from dataclasses import dataclass

from optdeds._contract.model import Model
from optdeds._reading.section import Section


@dataclass(frozen=True)
class ModelKind:
    """The name of a top-level table, such as "network", and the reader for that table."""

    table: str
    read: Callable[[Section], Model]
