"""Why a run stopped short, and what to do about it."""

from collections.abc import Sequence

import numpy as np

from optdeds._contract.model import Load
from optdeds._errors import Stopped
from optdeds._problem.formulation import Formulation
from optdeds._types import Floats

INTERRUPTED = "Interrupted. This is the best design so far."
OUT_OF_EVENTS = "The budget of events ran out."
STALLED = (
    "The steps no longer gain anything, yet the design cannot be proven near an optimum. "
    "The objective may have a jump there."
)

_LEAST_HEADROOM = 2e-3
_ENDLESS = 1e30


def infeasible(limits: Sequence[str]) -> str:
    named = ", ".join(map(repr, limits[:10])) + (", ..." if len(limits) > 10 else "")
    return (
        f"No design was found that meets {named}; this one comes closest. "
        "Loosen the limits, or widen the bounds."
    )


def never_stable(worst: Load) -> str:
    return (
        f"No design within the bounds is stable: at best, station {worst.station!r} has a load "
        f"of {worst.value:.4g}. Allow it more speed or servers, or send it less work."
    )


def dead_end(formulation: Formulation, headroom_before: Floats, x: Floats) -> Stopped | None:
    """Why there is no point in a step to `x`, if there is none."""
    domain = formulation.domain
    headroom = domain.headroom_at(x).min(initial=1)
    if headroom < _LEAST_HEADROOM and headroom < 0.6 * headroom_before.min(initial=1):
        worst = domain.busiest(domain.parameters(x))
        return Stopped(
            "unstable",
            f"The objective keeps improving as the load of station {worst and worst.station!r} "
            "nears 1, where its queue grows for ever. Put a price or a limit on waiting, "
            'such as subject_to = ["sojourn <= 10"].',
        )
    growth = np.abs(x) / domain.scale(formulation.start)
    if growth.max() > _ENDLESS:
        label = formulation.labels()[int(growth.argmax())]
        return Stopped(
            "budget", f"The objective keeps improving as {label} grows. Bound it with min and max."
        )
    return None
