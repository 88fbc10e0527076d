"""A project: tasks with random durations, each of which starts when its predecessors end."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

from optdeds._contract.distribution import Distribution
from optdeds._contract.model import Model, Part
from optdeds._contract.sampling import Sampler
from optdeds._formula.syntax import qualified
from optdeds._types import Floats


@dataclass(frozen=True, kw_only=True)
class Task:
    name: str
    duration: Distribution
    after: tuple[int, ...]
    """The places of its predecessors."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Project(Model):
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
