"""What all results share."""

import dataclasses
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from optdeds._numerics.statistics import average, standard_error
from optdeds._types import Floats
from optdeds._version import __version__

NOT_IN_JSON = {"json": False}
"""Marks a field that only reports use."""
ONLY_IF_SET = {"json": None}


@dataclass(frozen=True)
class Estimate:
    """A value and its standard error: numbers, or for a list variable, lists of them."""

    value: Any
    stderr: Any


def estimate(replicates: Floats) -> Estimate:
    return Estimate(average(replicates).tolist(), standard_error(replicates).tolist())


def estimates(names: Sequence[str], replicates: Floats) -> dict[str, Estimate]:
    """One estimate for each column of (replicates, names) that was measured."""
    whole = estimate(replicates)
    columns = zip(names, whole.value, whole.stderr, strict=True)
    return {name: Estimate(value, error) for name, value, error in columns if not math.isnan(value)}


@dataclass(frozen=True, kw_only=True)
class Result:
    events: int
    """All that were simulated, perturbed paths and warm-up included."""
    seconds: float
    seed: int
    version: str = __version__
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `--json` prints it. A number that is not finite becomes None."""
        return plain(self)

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)


def plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        # A result's own fields say more than those that all results share, so they come first.
        shared = (
            {field.name for field in dataclasses.fields(Result)}
            if isinstance(value, Result)
            else ()
        )
        fields = sorted(dataclasses.fields(value), key=lambda field: field.name in shared)
        items = ((f.name, getattr(value, f.name), f.metadata.get("json", True)) for f in fields)
        return {
            name: plain(item)
            for name, item, shown in items
            if shown or (shown is None and item is not None)
        }
    if isinstance(value, Mapping):
        return {str(name): plain(item) for name, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
