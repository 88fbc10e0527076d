"""A simulated path, in the form of an observed one."""

from collections.abc import Iterator

import numpy as np

from optdeds._contract.observed import ObservedPath
from optdeds._models.network.layout import Step
from optdeds._models.network.model import EXIT, Network
from optdeds._models.network.simulator import Design, Run
from optdeds._simulation.jit import lean_kernel
from optdeds._types import Array, Floats

_BLOCK = 1 << 16
_ENDS = (Step.PASS, Step.HOLD, Step.LOSE)


def record_path(
    network: Network, parameters: Floats, seed: int, events: int
) -> Iterator[ObservedPath]:
    """A new path from time 0 until `events` services have ended, in blocks of bounded size."""
    run, outside = Run(Design(network, parameters, ()), {}), len(network.stations)
    begun = np.zeros(0)
    for trace in run.simulate(seed, events, _BLOCK):
        begun = np.pad(begun, (0, len(run.path.slots) - len(begun)))
        starts = np.empty(len(trace))
        _find_starts(trace, begun, starts)
        ended = np.isin(trace["kind"], _ENDS)
        if ended.any():
            station, to = (trace[field][ended].astype(np.int64) for field in ("station", "to"))
            end = trace["clock"][ended]
            yield ObservedPath(
                station=station,
                start=np.where(station == outside, end, starts[ended]),
                end=end,
                next=np.where(to == outside, EXIT, to),
            )


@lean_kernel
def _find_starts(trace: Array, begun: Floats, starts: Floats) -> None:
    """When the service of each entry began. `begun` carries that, by slot, between blocks."""
    for at in range(len(trace)):
        if trace[at].kind == Step.START:
            begun[trace[at].slot] = trace[at].clock
        starts[at] = begun[trace[at].slot]
