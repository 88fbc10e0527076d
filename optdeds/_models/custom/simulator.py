"""Calls a user's function, and checks what it returns."""

import math
import numbers
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from optdeds._errors import OptdedsError, ProblemError, bad_input
from optdeds._types import Floats

TABLE = "simulator"
SOLE_METRIC = "value"
"""The name of the metric of a function that returns a number."""

SimulatorFunction: TypeAlias = Callable[[dict[str, Any], np.random.Generator], Any]


@dataclass(frozen=True)
class Slot:
    """A variable, as the function takes it."""

    name: str
    shape: tuple[int, ...]
    integer: bool
    places: slice
    """Its entries among the parameters."""

    def argument(self, parameters: Floats) -> Any:
        values = parameters[self.places].reshape(self.shape)
        values = np.rint(values).astype(np.int64) if self.integer else values.copy()
        return values if self.shape else values.item()


@dataclass(frozen=True)
class Outcome:
    """What one call returned."""

    values: dict[str, float]
    derivatives: Mapping[str, Any]
    """By metric, and then by variable."""


@dataclass(frozen=True, eq=False)
class Simulator:
    function: SimulatorFunction
    slots: tuple[Slot, ...]

    def __call__(self, parameters: Floats, rng: np.random.Generator) -> Outcome:
        try:
            returned = self.function(self._arguments(parameters), rng)
        except (OptdedsError, MemoryError):
            raise
        except Exception as error:
            raise self.fault(parameters, f"raised {type(error).__name__} ({error})") from error
        paired = isinstance(returned, tuple) and len(returned) == 2
        values, derivatives = returned if paired else (returned, {})
        if not isinstance(values, Mapping):
            values, derivatives = {SOLE_METRIC: values}, {SOLE_METRIC: derivatives}
        if not isinstance(derivatives, Mapping) or not all(
            isinstance(row, Mapping) for row in derivatives.values()
        ):
            raise self.fault(
                parameters,
                "returned a pair whose second half is not derivatives",
                "Give {variable: derivative} after a number, or after a dict of metrics "
                "{metric: {variable: derivative}}.",
            )
        checked = {name: self._number(parameters, name, value) for name, value in values.items()}
        return Outcome(checked, derivatives)

    def value(self, parameters: Floats, outcome: Outcome, metric: str) -> float:
        if metric not in outcome.values:
            raise self.fault(parameters, f"left out {metric!r}", "Return the same keys each time.")
        return outcome.values[metric]

    def derivative(self, parameters: Floats, outcome: Outcome, metric: str, slot: Slot) -> Floats:
        """Flat, as the variable's parameters are."""
        try:
            slope = np.asarray(outcome.derivatives[metric][slot.name], dtype=float)
            if slope.shape == slot.shape and np.isfinite(slope).all():
                return slope.ravel()
        except (KeyError, TypeError, ValueError):
            pass
        raise self.fault(
            parameters,
            f"returned no usable derivative of {metric!r} by {slot.name!r}",
            f"Return finite numbers in the shape of {slot.name}, each time.",
        )

    def fault(self, parameters: Floats, what: str, remedy: str = "") -> ProblemError:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        shown = (
            f"{slot.name} = {reprlib.repr(np.array(slot.argument(parameters)).tolist())}"
            for slot in self.slots
        )
        return bad_input(
            TABLE,
            f"The function {name} {what} at {', '.join(shown) or 'the start'}.",
            remedy or "Mend it, or keep the variables from there with min and max.",
        )

    def _arguments(self, parameters: Floats) -> dict[str, Any]:
        return {slot.name: slot.argument(parameters) for slot in self.slots}

    def _number(self, parameters: Floats, name: object, value: object) -> float:
        if isinstance(value, np.generic | np.ndarray) and not value.shape:
            value = value.item()
        if not isinstance(value, numbers.Real):
            raise self.fault(
                parameters,
                f"returned {reprlib.repr(value)} as {name!r}",
                "Return a number, or a dict with a number for each metric.",
            )
        if not math.isfinite(value):
            raise self.fault(parameters, f"returned {value} as {name!r}")
        return float(value)
