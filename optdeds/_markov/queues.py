"""Networks and lines with exponential times, in the Markov form."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from optdeds._contract.distribution import Distribution
from optdeds._formula.graph import Op
from optdeds._formula.program import StateFormula
from optdeds._formula.syntax import qualified
from optdeds._models.line.model import Line
from optdeds._models.network.model import EXIT, Network
from optdeds._simulation.markov.form import Form, Term, Transition
from optdeds._simulation.markov.tables import NONE, Factor
from optdeds._types import Floats, Ints

_Reward = tuple[Term, ...]
_Row = tuple[tuple[int, StateFormula | None], ...]
"""Targets, each with its chance."""


@dataclass(frozen=True)
class Layout:
    """What the choice of state variables depends on, over all the designs in hand."""

    limited: tuple[bool, ...]
    """Whether each station can be full."""
    servers: tuple[float, ...]
    """The most that can be blocked at each."""

    @classmethod
    def of(cls, model: Network | Line, designs: Floats) -> "Layout":
        capacities = designs[:, [station.capacity for station in model.stations]]
        servers = np.minimum(designs[:, [s.servers for s in model.stations]], capacities)
        limited = capacities < math.inf
        if isinstance(model, Network) and model.customers is not None:
            customers = designs[:, [model.customers]]
            limited, servers = capacities < customers, np.minimum(servers, customers)
        blocking = bool(limited.any())
        return cls(
            tuple(np.count_nonzero(limited, axis=0).astype(bool).tolist()),
            tuple(servers.max(axis=0).tolist()) if blocking else (),
        )

    def feeders(self, model: Network | Line) -> dict[int, list[int]]:
        """The stations that each station can block."""
        feeders: dict[int, list[int]] = {}
        for source, row in enumerate(_routing(model) if any(self.limited) else ()):
            for target, _ in row:
                if target not in (EXIT, source) and self.limited[target]:
                    feeders.setdefault(target, []).append(source)
        return feeders

    def longest_order(self, feeders: list[int]) -> float:
        """The places needed to record in which order these feeders were blocked."""
        return sum(self.servers[feeder] for feeder in feeders) if len(feeders) > 1 else 0


@functools.lru_cache(maxsize=16)
def queue_form(model: Network | Line, metrics: tuple[str, ...], layout: Layout) -> Form:
    return _Builder(model).form(metrics, layout)


def _routing(model: Network | Line) -> list[_Row]:
    if isinstance(model, Line):
        return [((target, None),) for target in (*range(1, len(model.stations)), EXIT)]
    return [tuple((r.target, r.probability) for r in s.routing) for s in model.stations]


class _Builder:
    def __init__(self, model: Network | Line) -> None:
        self._model = model
        self._saturated = isinstance(model, Line) and model.arrivals is None
        self._code: list[list[int]] = model.code.tolist() if isinstance(model, Network) else []
        self._services = [
            Term(
                getattr(station, "rate", None) or self._rate(station.service, station.key),
                Factor.BUSY,
                place,
            )
            for place, station in enumerate(model.stations)
        ]
        self._arrival = Term(self._rate(model.arrivals, "arrivals")) if model.arrivals else None
        self._entry: _Row = ((0, None),)
        if isinstance(model, Network):
            self._entry = tuple((route.target, route.probability) for route in model.entry)

    def form(self, metrics: tuple[str, ...], layout: Layout) -> Form:
        definitions = self._definitions()
        rewards: dict[_Reward, int] = {}

        def column(reward: _Reward | None) -> int:
            return NONE if reward is None else rewards.setdefault(reward, len(rewards))

        ratios = tuple((column(definitions[m][0]), column(definitions[m][1])) for m in metrics)
        rows = list(zip(self._services, _routing(self._model), strict=True))
        if self._arrival:
            rows.insert(0, (self._arrival, self._entry))
        names, size, stations = self._variables(layout)
        return Form(
            names=names,
            size=size,
            start=functools.partial(_start, self._model, size),
            code=np.array(self._code, dtype=np.int64).reshape(-1, 4),
            clocks=tuple(
                tuple(Transition(dataclasses.replace(term, chance=p), to) for to, p in row)
                for term, row in rows
            ),
            rewards=tuple(rewards),
            stations=stations,
            finite=getattr(self._model, "customers", None) is not None or all(layout.limited),
            ratios=ratios,
        )

    def _rate(self, time: Distribution, key: str) -> StateFormula:
        """A program for 1 / mean. The last of the extended parameters is 1."""
        row = len(self._code)
        self._code += [[Op.CONSTANT, -1, 0, 0], [Op.CONSTANT, time.mean, 0, 0]]
        self._code += [[Op.DIVIDE, row, row + 1, 0]]
        used = range(time.mean, time.mean + 1)
        return StateFormula(row, row + 3, (), used, key, f"the rate of {time.text}")

    def _variables(
        self, layout: Layout
    ) -> tuple[tuple[str, ...], int, tuple[tuple[int, ...], ...]]:
        """The numbers present, then the numbers blocked, then who waits for each station."""
        stations, feeders = self._model.stations, layout.feeders(self._model)
        blockable = sorted({source for sources in feeders.values() for source in sources})
        blocked = {source: len(stations) + i for i, source in enumerate(blockable)}
        names = [qualified(station.name, "n") for station in stations]
        names += [f"blocked at {stations[source].name}" for source in blockable]
        size, records = len(names), []
        for place, station in enumerate(stations):
            waiting = feeder = order = NONE
            if sources := feeders.get(place):
                waiting, order = size, size + 1
                feeder = sources[0] if len(sources) == 1 else NONE
                size += 1 + round(layout.longest_order(sources))
            saturated = self._saturated and place == 0
            room = (station.servers, station.capacity, saturated)
            records.append((*room, blocked.get(place, NONE), waiting, feeder, order))
        return tuple(names), size, tuple(records)

    def _definitions(self) -> dict[str, tuple[_Reward | None, _Reward | None]]:
        """Each metric as a ratio of two rewards' means. None stands for 1."""
        stations = self._model.stations
        present = tuple(Term(None, Factor.PRESENT, place) for place in range(len(stations)))
        costs = tuple(
            Term(cost, Factor.OCCUPIED, place)
            for place, station in enumerate(stations)
            if (cost := getattr(station, "cost", None))
        )
        # What enters must leave, and admissions vary less than departures do.
        flow: _Reward = (self._services[-1],)
        if self._arrival:
            flow = tuple(Term(self._arrival.rate, Factor.ROOM, to, p) for to, p in self._entry)
        definitions: dict[str, tuple[_Reward | None, _Reward | None]] = {
            "cost": (costs, None),
            "throughput": (flow, None),
            "cycle_time": (None, flow),
            "length": (present, None),
            "sojourn": (present, flow),
            "loss": (tuple(Term(None, Factor.FULL, to, p) for to, p in self._entry), None),
        }
        for place, station in enumerate(stations):
            served = (self._services[place],)
            own = {
                "throughput": (served, None),
                "length": ((present[place],), None),
                "sojourn": ((present[place],), flow if isinstance(self._model, Line) else served),
                "utilization": ((Term(None, Factor.BUSY_SHARE, place),), None),
                "blocked": ((Term(None, Factor.BLOCKED_SHARE, place),), None),
            }
            definitions |= {qualified(station.name, name): pair for name, pair in own.items()}
        return definitions


def _start(model: Network | Line, size: int, parameters: Floats) -> Ints:
    """Empty if open. A closed network's customers are spread as evenly as there is room for."""
    state = np.zeros(size, dtype=np.int64)
    if isinstance(model, Line):
        state[0] = 0 if model.arrivals else round(model.stations[0].working_servers(parameters))
    elif model.customers is not None:
        left = round(parameters[model.customers])
        capacities = parameters[[station.capacity for station in model.stations]]
        for done, place in enumerate(np.argsort(capacities, kind="stable").tolist()):
            state[place] = min(capacities[place], math.ceil(left / (len(capacities) - done)))
            left -= state[place]
    return state
