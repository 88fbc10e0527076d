"""The one object that spends events and time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from optdeds._contract.estimator import Estimator, Request
from optdeds._contract.sampling import PathState, Sample
from optdeds._contract.seeds import derive_seed
from optdeds._errors import Stopped
from optdeds._running.jobs import Job, Stretch, blaming, stack_field
from optdeds._running.pool import Pool
from optdeds._start_up import working_clock
from optdeds._types import Floats

_ROUND = 1 << 24
"""Nominal events between two looks at the clock and the keyboard: about half a second."""
_SPANS_PER_CALL = 2000
"""A long-run stretch is cut no shorter than this, to keep the bias of its ends negligible."""


@dataclass(frozen=True)
class Order:
    """A stretch to run on each of several paths."""

    estimator: Estimator | None
    request: Request
    states: Sequence[PathState]
    seed: int
    events: int
    """For each path."""
    span: int = 1


@dataclass(frozen=True)
class Draws:
    """The fields of `Sample`, each with one row for each path; and where the paths ended."""

    states: Sequence[PathState]
    values: Floats
    derivatives: Floats
    left: Floats
    right: Floats
    alternatives: Floats


def collect(
    estimator: Estimator | None, request: Request, samples: Sequence[Sample]
) -> dict[str, Floats]:
    """The fields of `Draws`, from one sample for each path."""
    metrics, slopes = len(request.metrics), (len(request.weights), len(request.directions))
    sides = slopes if request.one_sided else (0, 0)
    shapes = {
        "values": (metrics,),
        "derivatives": slopes,
        "left": sides,
        "right": sides,
        "alternatives": (len(request.alternatives), metrics),
    }
    return {name: stack_field(estimator, samples, name, shape) for name, shape in shapes.items()}


class Runner:
    def __init__(
        self, pool: Pool, time_limit: float | None = None, tick: Callable[[], None] | None = None
    ) -> None:
        self.pool = pool
        self.events = 0
        """All that were simulated."""
        self.time_limit = time_limit
        self.tick = tick
        """Called between rounds of work. It may raise `KeyboardInterrupt`."""
        self._costs: dict[type, float] = {}
        """The events that each estimator last simulated for a nominal one."""
        self._began = working_clock()

    @property
    def seconds(self) -> float:
        return working_clock() - self._began

    @property
    def out_of_time(self) -> bool:
        return self.time_limit is not None and self.seconds >= self.time_limit

    def check_time(self) -> None:
        if self.out_of_time:
            raise Stopped("budget", f"The time limit of {self.time_limit:g} s ran out.")

    def draw(self, orders: Sequence[Order], *, partial: bool = False) -> list[Draws]:
        """Run the orders side by side, in rounds, and average each path over the rounds.

        At the time limit this raises `Stopped`, or with `partial` returns what there is.
        """
        rounds = self._rounds(orders)
        states = [order.states for order in orders]
        sums: list[dict[str, Floats]] = [{} for _ in orders]
        done = 0
        while done < rounds and not (done and partial and self.out_of_time):
            jobs = [
                Job(
                    order.estimator,
                    order.request,
                    state,
                    [derive_seed(order.seed, path, done) for path in range(len(state))],
                    math.ceil(order.events / rounds),
                )
                for order, state in zip(orders, states, strict=True)
            ]
            for place, (job, stretches) in enumerate(
                zip(jobs, self._run(jobs, partial), strict=True)
            ):
                states[place] = [state for state, _ in stretches]
                fields = collect(job.estimator, job.request, [sample for _, sample in stretches])
                sums[place] = {k: sums[place][k] + v for k, v in fields.items()} if done else fields
            done += 1
        return [
            Draws(state, **{name: total / done for name, total in fields.items()})
            for state, fields in zip(states, sums, strict=True)
        ]

    def _run(self, jobs: Sequence[Job], partial: bool) -> list[list[Stretch]]:
        """Each job's stretches, with a look at the clock and the keyboard after each helping."""
        stretches: list[list[Stretch]] = [[] for _ in jobs]
        for helping in self._helpings(jobs):
            if self.tick:
                self.tick()
            if not partial:
                self.check_time()
            for (place, job), done in zip(
                helping, self.pool.run([j for _, j in helping]), strict=True
            ):
                with blaming(job.estimator):
                    events = sum(int(sample.events) for _, sample in done)
                self.events += events
                self._costs[type(job.estimator)] = events / job.size
                stretches[place] += done
        return stretches

    def _helpings(self, jobs: Sequence[Job]) -> Iterator[list[tuple[int, Job]]]:
        """The jobs' paths, a round's worth at a time, but enough for every thread."""
        helping: list[tuple[int, Job]] = []
        effort = paths = 0.0
        for place, job in enumerate(jobs):
            first, count = 0, len(job.seeds)
            while first < count:
                # Until an estimator has shown its cost, it may be one that takes differences.
                dearest = 1 + len(job.request.alternatives) + 2 * len(job.request.directions)
                each = max(job.effort / count * self._costs.get(type(job.estimator), dearest), 1)
                threads = self.pool.threads
                room = threads * max(math.ceil((_ROUND - effort) / each / threads), 1)
                part = job if room >= count and not first else job.part(slice(first, first + room))
                helping.append((place, part))
                first, paths = first + room, paths + len(part.seeds)
                effort += each * len(part.seeds)
                if effort >= _ROUND and paths >= threads:
                    yield helping
                    helping, effort, paths = [], 0, 0
        if helping:
            yield helping

    @staticmethod
    def _rounds(orders: Sequence[Order]) -> int:
        def rounds(order: Order) -> int:
            request = order.request
            designs = (1 + len(request.alternatives)) * request.model.event_cost
            shortest = order.span * (_SPANS_PER_CALL if request.model.long_run else 1)
            return order.events // max(_ROUND // (len(order.states) * designs), shortest, 1)

        return max(1, min(map(rounds, orders), default=1))
