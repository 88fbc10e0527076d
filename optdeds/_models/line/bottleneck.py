"""The long-run pace of a line that takes in all it can and has unlimited buffers.

Each station then runs at the pace of the slowest segment up to its own. Taking the segments one by
one avoids a backlog between them, which would outlive the design that caused it.
"""

from collections.abc import Sequence

import numpy as np

from optdeds._contract.estimator import Request
from optdeds._contract.sampling import PathState, Sample, Sampler
from optdeds._contract.seeds import derive_seed
from optdeds._models.line.engine import Engine, Tally, Wanted, line_engine
from optdeds._models.line.layout import join_states, split_state
from optdeds._models.line.model import Line
from optdeds._models.line.readout import Readout
from optdeds._models.line.stability import on_its_own, pace_bounds
from optdeds._models.project.simulator import moving_flags
from optdeds._types import Floats, Ints


def bottleneck_sampler(
    line: Line, parameters: Floats, metrics: Sequence[str], request: Request | None = None
) -> Sampler:
    """With a `request`, derivatives too."""
    readout, segments = Readout(line, parameters, metrics), line.segments(parameters)
    moving = moving_flags(request) if request else None
    engines = [_engine(line, parameters, segment, moving) for segment in segments]
    segment_of = np.repeat(range(len(segments)), list(map(len, segments)))[readout.stations]

    def sample(state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
        jobs, states = (
            max(1, events // len(line.stations)),
            split_state("segment", state, len(segments)),
        )
        tallies = [
            engine(states[place], derive_seed(seed, place), jobs * len(segments[place]))
            for place, engine in enumerate(engines)
        ]
        paces = np.array([tally.totals[0] for tally in tallies])
        records = np.flatnonzero(paces == np.maximum.accumulate(paces))
        slowest = records[np.searchsorted(records, segment_of, side="right") - 1]
        cycles, derivatives = np.where(paces > 0, paces, np.inf)[slowest], None
        values = readout.factors * cycles**readout.powers
        if request:
            gradient = readout.by_means(request.weights / cycles, len(parameters))
            by_pace = request.weights * (readout.powers * values / cycles)
            for place in np.unique(slowest).tolist():
                weights = by_pace[:, slowest == place].sum(axis=1, keepdims=True)
                gradient += weights * tallies[place].gradient
            derivatives = request.directions.project(gradient)
        spent = max(1, sum(tally.events for tally in tallies))
        joined = join_states("segment", [tally.state for tally in tallies])
        return joined, Sample(values=values, events=spent, derivatives=derivatives)

    return sample


def _engine(line: Line, parameters: Floats, segment: range, moving: Ints | None) -> Engine:
    bounds = pace_bounds(line, parameters, segment)
    if bounds.low < bounds.high:
        part = on_its_own(line, parameters, segment)
        clock = np.eye(1, len(part.stations) + 1)
        return line_engine(part, parameters, None if moving is None else Wanted(clock, moving))
    # With one station or with fixed times, the pace is exactly that of the slowest station.
    slowest = max(
        line.stations[segment.start : segment.stop],
        key=lambda station: parameters[station.service.mean] / station.working_servers(parameters),
    )
    per_mean = 1 / slowest.working_servers(parameters)
    gradient = per_mean * np.eye(0 if moving is None else 1, len(parameters), slowest.service.mean)
    tally = Tally({}, 0, np.array([bounds.low]), gradient)
    return lambda state, seed, events: tally
