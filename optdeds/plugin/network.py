"""The network simulator, for estimators that read its trace or write its tapes.

This imports numba, so import it only once a sampler is wanted. A `Run` of a `Design` simulates one
stretch, and yields what happened as arrays of `STEP`. A kernel that has service times of its own
puts them on the tapes of a `Path` and calls `advance`. With M stations, place M stands for the
outside: arrivals are its services, and it is the target of an exit.
"""

from optdeds._models.network.driver import time_key
from optdeds._models.network.engine import advance
from optdeds._models.network.formulas import pick_link, weigh_row
from optdeds._models.network.layout import ENDLESS, STEP, Path, Plan, Status, Step
from optdeds._models.network.simulator import Design, Run
from optdeds._models.network.traffic import traffic_solver

__all__ = [
    "ENDLESS",
    "STEP",
    "Design",
    "Path",
    "Plan",
    "Run",
    "Status",
    "Step",
    "advance",
    "pick_link",
    "time_key",
    "traffic_solver",
    "weigh_row",
]
