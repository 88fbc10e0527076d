"""One path, swept a block at a time, and the chain rule from its sums to the parameters."""

import numpy as np

from optdeds.plugin import Array, Floats, PathState, Request, Sample, Sampler
from optdeds.plugin.models import Network
from optdeds.plugin.network import STEP, Design, Run
from optdeds_network_ipa._indirect import Indirect
from optdeds_network_ipa._pulls import Bill, Reading, close_bill, pull_costs, pull_draws, pull_rates
from optdeds_network_ipa._sweep import PRESENT, prune, sweep, weigh_state

_SHORTEST_BLOCK, _BLOCK_PER_STATION, _LONGEST = 1 << 15, 2048, 1 << 19
"""In entries of the trace. Each block sweeps the history again, which grows with the network."""
_BATCH = 128
_NO_HISTORY = np.zeros(0, np.int64)
_THROUGHPUT, _LENGTH, _SOJOURN, _PER_STATION = 0, 1, 2, 5


def ipa_sampler(request: Request) -> Sampler:
    assert isinstance(request.model, Network)
    if not len(request.directions) or not len(request.weights):
        return request.model.simulator(request.parameters, request.metrics)
    job = _Job(request.model, request)

    def sampler(state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
        stretch = _Stretch(job, state)
        run, stations = stretch.run, len(job.ratios)
        block = max(_SHORTEST_BLOCK, _BLOCK_PER_STATION * stations, 8 * len(stretch.history))
        for trace in run.simulate(seed, events, min(block, _LONGEST)):
            stretch.absorb(trace)
        derivatives = request.directions.project(stretch.gradients())
        sample = Sample(
            values=(stretch.values * job.units)[job.design.wanted],
            events=run.services,
            derivatives=derivatives,
            left=derivatives if request.one_sided else None,
            right=derivatives if request.one_sided else None,
        )
        return dict(run.state(), history=stretch.history.view(np.int64), ratios=job.ratios), sample

    return sampler


class _Job:
    """What the paths of one request share."""

    def __init__(self, network: Network, request: Request) -> None:
        count, parameters, laws = len(network.stations), request.parameters, network.times
        self.moving = np.zeros(len(parameters), np.int64)
        self.moving[request.directions.entries[0]] = 1
        moving = set(np.flatnonzero(self.moving).tolist())
        self.indirect, self.ratios = None, np.ones(count)
        if not moving.isdisjoint(network.routing_parameters):
            self.indirect = Indirect(network, parameters)
            parameters, self.ratios = self.indirect.parameters, self.indirect.ratios
        self.design = Design(network, parameters, request.metrics)
        self.units = np.ones(len(network.metrics))
        """Each true metric over the simulated one."""
        _of_stations(self.units, _THROUGHPUT, count)[:] = self.ratios
        _of_stations(self.units, _SOJOURN, count)[:] = 1 / self.ratios
        self.weights = np.zeros((len(request.weights), len(self.units)))
        np.add.at(self.weights.T, self.design.wanted, request.weights.T)
        self.weights *= self.units
        self.cost_weights = self.weights[:, _PER_STATION * count]
        self.shifts, self.scales = np.array([(law.shift, law.scale) for law in laws]).T
        self.redrawn = np.zeros(count + 1, np.int64)
        """The places whose times move in other ways than by a shift and a stretch."""
        self.redrawn[: len(laws)] = [
            not moving.isdisjoint((law.shape, *law.values)) or parameters[law.scale] == 0
            for law in laws
        ]
        self.redraws = bool(self.redrawn.any())
        self.paces = any(station.follows_state for station in network.stations)
        costs = (s.cost.parameters for s in network.stations if s.cost)
        self.bills = self.cost_weights.any() and any(not moving.isdisjoint(c) for c in costs)
        self.visits = self.indirect and _of_stations(self.weights, _SOJOURN, count).any()


class _Stretch:
    """The sums of one stretch. All are derivatives times the length of the stretch."""

    def __init__(self, job: _Job, state: PathState) -> None:
        self._job, self.run = job, Run(job.design, state)
        self.history = _copied(state.get("history", _NO_HISTORY))
        self.values = np.zeros(0)
        if state:
            self._rescale(job.ratios / state.get("ratios", 1.0))
        plan, rows, places = job.design.plan, len(job.weights), len(job.redrawn)
        self._present = self.run.path.present.copy()
        self._jumps = np.zeros((places, PRESENT + 1))
        self._sums = np.zeros((rows, places, 2))
        self._gradients = np.zeros((rows, len(plan.parameters)))
        self._stayed, self._sojourns = np.zeros((2, places - 1))
        if job.bills:
            dwell = np.zeros(plan.memo.shape[:2])
            self._bill = Bill(np.zeros(places), dwell, np.zeros(len(plan.parameters)))

    def absorb(self, trace: Array) -> None:
        """Sweep one block. Ratios are linearized at their values over the stretch so far."""
        job, path, plan, history = self._job, self.run.path, self._job.design.plan, self.history
        self.values, cost = self.run.all_values(), path.head["cost"][0]
        by_slot, adjoints = np.empty(len(path.slots)), np.empty(len(history) + len(trace))
        for row, weights in enumerate(job.weights):
            level = weigh_state(plan, path, self.values, weights, self._jumps)
            sums, weight = self._sums[row], job.cost_weights[row]
            sweep(history, trace, self._jumps, level, cost, weight, by_slot, adjoints, sums)
            self._pull_unusual(trace, adjoints, sums, self._gradients[row])
        if job.bills:
            pull_costs(plan, self._reading(), trace, self._bill)
        if job.visits:
            self._count_sojourns()
        self._present = path.present.copy()
        kept = np.empty(min(len(adjoints), _LONGEST), STEP)
        first = prune(plan, path, history, trace, by_slot.view(np.int64), kept)
        self.history = _copied(kept[first:])

    def gradients(self) -> Floats:
        """(rows, parameters): the derivatives of the weighted metrics."""
        job, gradients, now = self._job, self._gradients, self.run.now
        parameters, count = job.design.plan.parameters, len(job.ratios)
        simple = np.flatnonzero(job.redrawn[: len(job.shifts)] == 0)
        shifts, scales = job.shifts[simple], job.scales[simple]
        by_shift, by_stretch = self._sums[:, simple, 0], self._sums[:, simple, 1]
        gradients[:, shifts] += by_shift
        gradients[:, scales] += (by_stretch - by_shift * parameters[shifts]) / parameters[scales]
        if job.bills:
            close_bill(job.design.plan, self._reading(), now, self._bill)
            gradients += np.outer(job.cost_weights, self._bill.gradient)
        if job.indirect:
            gradients[:, job.shifts[:count]] *= job.ratios
            gradients[:, job.scales[:count]] *= job.ratios
            # At the same v·s, throughput grows with v, and the time per visit shrinks.
            by_log_flow = (
                self._sums[:, :count, 1]
                + _of_stations(job.weights * self.values, _THROUGHPUT, count) * now
                - _of_stations(job.weights, _SOJOURN, count) * self._sojourns
            )
            job.indirect.pull(by_log_flow, gradients)
        return gradients / now

    def _rescale(self, factors: Floats) -> None:
        """Carry a path over to an equivalent network whose times are `factors` times as long.

        A service left at its old length would be a huge one, at a station that is hardly visited.
        """
        if (factors != 1).any():
            factors, slots = np.append(factors, 1.0), self.run.path.slots
            slots["finish"] *= factors[slots["station"]]
            self.history["time"] *= factors[self.history["station"]]
            self.run.restart()

    def _pull_unusual(self, trace: Array, adjoints: Floats, sums: Floats, gradient: Floats) -> None:
        job, old = self._job, len(self.history)
        if job.redraws:
            batches = np.empty((len(job.redrawn) + 1, _BATCH))
            for entries, part in ((self.history, adjoints[:old]), (trace, adjoints[old:])):
                pull_draws(
                    job.design.laws, job.redrawn, job.moving, entries, part, batches, gradient
                )
        if job.paces:
            pull_rates(job.design.plan, self._reading(), trace, adjoints[old:], sums, gradient)

    def _count_sojourns(self) -> None:
        """Add up times per visit just as the sweep does, so that the errors of the two cancel."""
        count = len(self._stayed)
        stayed = _of_stations(self.values, _LENGTH, count) * self.run.now
        flows = _of_stations(self.values, _THROUGHPUT, count)
        self._sojourns += (stayed - self._stayed) / np.where(flows > 0, flows, np.inf)
        self._stayed = stayed

    def _reading(self) -> Reading:
        """The state at the end of the last block that was absorbed."""
        return Reading(self._present.copy(), *np.empty((2, len(self._job.design.plan.code))))


def _copied(entries: Array) -> Array:
    """Entries of STEP, copied as plain integers: NumPy would copy records a field at a time."""
    return np.frombuffer(entries.view(np.int64).copy(), STEP)


def _of_stations(metrics: Floats, which: int, count: int) -> Floats:
    """A view of one metric of every station, along the last axis."""
    return metrics[..., which : _PER_STATION * count : _PER_STATION]
