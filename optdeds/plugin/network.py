"""The network simulator, for estimators that read its trace or write its tapes.

This imports numba, so import it only once a sampler is wanted. A `Run` of a `Design` simulates one
stretch, and yields what happened as arrays of `STEP`. A kernel that has service times of its own
puts them on a path's `Tapes` and calls `advance`. With M stations, place M stands for the outside:
arrivals are its services, and it is the target of an exit.
"""

from optdeds._models.network.driver import find_link, route_key, time_key
from optdeds._models.network.engine import advance
from optdeds._models.network.formulas import pick_link, weigh_row
from optdeds._models.network.layout import (
    ENDLESS,
    STEP,
    Path,
    Plan,
    Record,
    Status,
    Step,
    Tapes,
    signed,
)
from optdeds._models.network.simulator import Design, Run, first_draw

__all__ = [
    "ENDLESS",
    "STEP",
    "Design",
    "Path",
    "Plan",
    "Record",
    "Run",
    "Status",
    "Step",
    "Tapes",
    "advance",
    "find_link",
    "first_draw",
    "pick_link",
    "route_key",
    "signed",
    "time_key",
    "weigh_row",
]
