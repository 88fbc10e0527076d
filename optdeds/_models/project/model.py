"""A project: tasks with random durations, each of which starts when its predecessors end."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

from optdeds._contract.distribution import Distribution
from optdeds._contract.model import Part
from optdeds._contract.sampling import Sampler
from optdeds._formula.syntax import qualified
from optdeds._models.timed import TimedModel
from optdeds._types import Floats

_SOURCES_FOLLOWED = 256
"""Past this many, ties are taken to be possible. That costs only time."""


@dataclass(frozen=True, kw_only=True)
class Task:
    name: str
    duration: Distribution
    after: tuple[int, ...]
    """The places of its predecessors."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Project(TimedModel):
    """The tasks stand in the file's order."""

    tasks: tuple[Task, ...]
    order: tuple[int, ...]
    """The places of all tasks, each after those of its predecessors."""

    @functools.cached_property
    def metrics(self) -> tuple[str, ...]:
        """The makespan, then each task's criticality."""
        return ("makespan", *(qualified(task.name, "criticality", "task") for task in self.tasks))

    @property
    def long_run(self) -> bool:
        return False

    @functools.cached_property
    def times(self) -> tuple[Distribution, ...]:
        """Each task's duration."""
        return tuple(task.duration for task in self.tasks)

    def has_kinks(self, parameters: Floats, metrics: Sequence[str]) -> bool:
        return self._paths_can_tie

    @functools.cached_property
    def _paths_can_tie(self) -> bool:
        """Whether two paths can tie: they must part, pass only atomic tasks, and meet again."""
        start = frozenset({-1})
        awaited = {before for task in self.tasks for before in task.after}
        # For each task, the latest tasks with continuous times on the paths that end with it.
        sources: dict[int, frozenset[int]] = {}
        for place in self.order:
            task = self.tasks[place]
            merged = _disjoint_union([sources[before] for before in task.after] or [start])
            if merged is None or (task.duration.atomic and len(merged) > _SOURCES_FOLLOWED):
                return True
            sources[place] = merged if task.duration.atomic else frozenset({place})
        return _disjoint_union([sources[place] for place in sources.keys() - awaited]) is None

    def replications(self, events: int) -> int:
        """How many to run for about so many events. One is enough if nothing is random."""
        return 1 if self.deterministic else max(1, round(events / len(self.tasks)))

    def simulator(self, parameters: Floats, metrics: Sequence[str]) -> Sampler:
        from optdeds._models.project.simulator import project_sampler

        return project_sampler(self, parameters, metrics)

    def span(self, parameters: Floats) -> int:
        return len(self.tasks)

    def parts(self, parameters: Floats) -> Sequence[Part]:
        parts = [
            Part(
                task.name,
                {"duration": task.duration.text, "mean": f"{parameters[task.duration.mean]:.6g}"},
            )
            for task in self.tasks
        ]
        for task in self.tasks:
            for predecessor in task.after:
                parts[predecessor].links[task.name] = ""
        return parts


def _disjoint_union(sets: Sequence[frozenset[int]]) -> frozenset[int] | None:
    """None if the sets overlap."""
    union = sets[0] if len(sets) == 1 else frozenset[int]().union(*sets)
    return union if len(union) == sum(map(len, sets)) else None
