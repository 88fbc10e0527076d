"""The plain simulator, and the two objects that estimators build theirs from."""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from optdeds import _limits
from optdeds._contract.sampling import PathState, Sample, Sampler
from optdeds._contract.seeds import derive_seed
from optdeds._models.network import faults
from optdeds._models.network.driver import simulate
from optdeds._models.network.layout import (
    ENDLESS,
    HEAD,
    MATCH,
    SLOT,
    STATION,
    STEP,
    Path,
    Status,
    Tapes,
)
from optdeds._models.network.model import Network
from optdeds._models.network.placement import spread_customers
from optdeds._models.network.plan import pack_plan
from optdeds._models.network.stretch import begin_stretch, measure
from optdeds._simulation.tapes import pack_laws
from optdeds._types import Array, Floats, Ints

_NO_TRACE = np.zeros(0, STEP)
_STEPS_BETWEEN_CHECKS = 1 << 21
_ARRIVALS_PER_SERVICE = 1000
"""A stretch ends early if it has had this many arrivals for each service that it was to have."""
_MOST_SLOTS = 2 * _limits.CUSTOMERS
_KEPT_WHOLE = ("head", "present", "stations", "slots")


def network_sampler(network: Network, parameters: Floats, metrics: Sequence[str]) -> Sampler:
    """Sample the values of `metrics`, and no derivatives."""
    design = Design(network, parameters, metrics)

    def sampler(state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
        run = Run(design, state)
        for _ in run.simulate(seed, events):
            pass
        return run.state(), Sample(values=run.values(), events=run.services)

    return sampler


def _first_draw(seed: int) -> int:
    """Where in the streams a seed's draws begin: a multiple of the length of any tape."""
    return derive_seed(seed, "network") >> 11 << 10


class Design:
    """What all the paths of a network share at one set of parameters."""

    def __init__(self, network: Network, parameters: Floats, metrics: Sequence[str]) -> None:
        self.network = network
        self.plan = pack_plan(network, parameters, costed="cost" in metrics)
        laws = [station.service for station in network.stations]
        self.laws = pack_laws([*laws, network.arrivals or laws[0]], self.plan.parameters)
        self.wanted = _metric_places(network, tuple(metrics))
        """The place of each of `metrics` in `network.metrics`."""

    @functools.cached_property
    def start(self) -> PathState:
        """A new path. An open network starts empty."""
        network = self.network
        if network.customers is None:
            return self.state_with(np.zeros(len(network.stations), dtype=np.int64))
        customers = round(self.plan.parameters[network.customers])
        return self.state_with(spread_customers(network, self.plan, customers))

    def state_with(self, present: Ints) -> PathState:
        """A path with so many customers at each station, and every service about to begin."""
        present = np.append(present, 0 if self.network.arrivals is None else ENDLESS)
        places = np.arange(len(present), dtype=np.uint32)
        pending = np.repeat(places, np.minimum(present, self.plan.nodes["servers"]))
        head, slots = np.zeros(1, HEAD), np.zeros(1, SLOT)
        slots["finish"] = math.inf
        slots = _with_more_slots(head, slots, len(pending) + len(present))
        head["pending"] = len(pending)
        arrays = head, present, np.zeros(len(present), STATION), slots
        words = (array.view(np.int64) for array in arrays)
        return dict(zip(_KEPT_WHOLE, words, strict=True), pending=pending)


class Run:
    """One stretch of one path, from `state` on. `path` is replaced whenever it has to grow."""

    def __init__(self, design: Design, state: PathState) -> None:
        self.design = design
        state = state or design.start
        # A state holds its records as plain integers, and the path's arrays are views of those.
        self._words = words = {name: state[name].copy() for name in _KEPT_WHOLE}
        slots = np.frombuffer(words["slots"], SLOT)
        plan, places = design.plan, len(words["present"])
        self.path = Path(
            np.frombuffer(words["head"], HEAD),
            words["present"],
            np.frombuffer(words["stations"], STATION),
            slots,
            _padded(state["pending"], len(slots)),
            np.zeros(2 << (places - 1).bit_length(), MATCH),
            _blank_tapes(places),
            np.empty(len(plan.code)),
            np.empty(len(plan.links)),
        )
        self.restart()

    @property
    def services(self) -> int:
        """Those that have ended in this stretch."""
        return int(self.path.head["services"][0])

    @property
    def now(self) -> float:
        """The time since the stretch began."""
        return float(self.path.head["now"][0])

    @property
    def trace_margin(self) -> int:
        """The length of a trace that is sure to take one more event, with those pending."""
        return 4 * len(self.path.slots)

    def restart(self) -> None:
        """Begin a new stretch, at time 0."""
        if not begin_stretch(self.design.plan, self.path):
            self.attend(Status.INVALID)

    def simulate(self, seed: int, events: int, block: int = 0) -> Iterator[Array]:
        """Run on random tapes, and yield what happened: arrays of about `block` STEP entries.

        Each array is overwritten by the next. With no `block`, they are empty.
        """
        design, head, trace = self.design, self.path.head, _NO_TRACE
        self.path.stations["read"] = self.path.stations["written"] = _first_draw(seed)
        services, steps, checked = max(events, 1), _STEPS_BETWEEN_CHECKS, (0, 0.0)
        block = min(block, 4 * services)
        while True:
            if block and len(trace) < block + self.trace_margin:
                trace = np.zeros(block + self.trace_margin, STEP)
            head["traced"] = 0
            status = simulate(design.plan, design.laws, self.path, trace, services, steps)
            self.attend(status)
            yield trace[: head["traced"][0]]
            if status != Status.DONE:
                continue
            lengthy = head["steps"][0] >= steps
            if lengthy:
                self._verify_progress(*checked)
                steps, checked = steps + _STEPS_BETWEEN_CHECKS, (self.services, self.now)
            self.verify()
            if lengthy and head["steps"][0] > _ARRIVALS_PER_SERVICE * services:
                return
            if self.services >= services:
                if self.now > 0:
                    return
                services *= 2  # No metric is defined until some time has passed.

    def attend(self, status: Status) -> None:
        """Make room if the path is crowded, and raise if it cannot go on."""
        network, path = self.design.network, self.path
        if status >= Status.HALTED:
            raise faults.fault(network, path, status)
        if status == Status.CROWDED:
            if len(path.slots) >= _MOST_SLOTS:
                raise faults.overflow(network, path, int(path.present[:-1].argmax()))
            slots = _with_more_slots(path.head, path.slots, len(path.slots))
            self._words["slots"] = slots.view(np.int64)
            self.path = path._replace(slots=slots, pending=_padded(path.pending, len(slots)))

    def verify(self) -> None:
        """Raise if a queue grows without bound."""
        faults.verify_queues(self.design.network, self.design.plan, self.path)

    def all_values(self) -> Floats:
        """Every metric of the network, over the stretch so far."""
        values = np.empty(len(self.design.network.metrics))
        measure(self.design.plan, self.path, values)
        return values

    def values(self) -> Floats:
        """The metrics that the design was made for."""
        return self.all_values()[self.design.wanted]

    def state(self) -> dict[str, Array]:
        """Where the path stands, without its tapes. The run must go no further afterwards."""
        return dict(self._words, pending=self.path.pending[: self.path.head["pending"][0]])

    def _verify_progress(self, services: int, time: float) -> None:
        """Raise if the many steps since then have taken no time, or been arrivals in vain."""
        if self.now == time:
            raise faults.time_stands_still()
        leaves = self.path.calendar["time"][len(self.path.calendar) // 2 :].view(np.float64)
        if self.services == services and np.isinf(leaves[: len(self.path.present) - 1]).all():
            self.attend(Status.HALTED)


def _blank_tapes(places: int) -> Tapes:
    """Tapes long enough to be filled in vector lanes, and short enough to stay in the cache."""
    shape = (places, 256 if places <= 16 else 64 if places <= 128 else 32)
    return Tapes(np.empty(shape), np.zeros(shape), np.empty(shape, np.uint32))


@functools.lru_cache(maxsize=32)
def _metric_places(network: Network, metrics: tuple[str, ...]) -> Ints:
    places = {name: place for place, name in enumerate(network.metrics)}
    return np.array([places[name] for name in metrics], dtype=np.int64)


def _padded(pending: Array, slots: int) -> Array:
    """The list of pending services, with room for all that one event can begin."""
    padded = np.zeros(slots + 2, np.uint32)
    padded[: len(pending)] = pending
    return padded


def _with_more_slots(head: Array, slots: Array, more: int) -> Array:
    """Append slots to a pool with none free, and make them its free list."""
    fresh = np.zeros(more, SLOT)
    fresh["left"][:-1] = np.arange(len(slots) + 1, len(slots) + more)
    head["free"] = len(slots)
    return np.concatenate((slots, fresh))
