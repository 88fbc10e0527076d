"""The `[project]` table."""

import graphlib

from optdeds import _limits
from optdeds._models.project.model import Project, Task
from optdeds._reading.section import Names, Section

_CYCLE_SHOWN = 12


def read_project(section: Section) -> Project:
    section.expect("tasks")
    tables = section.tables("tasks", _limits.TASKS)
    names = Names("task", tables)
    tasks = tuple(_task(name, table, names) for name, table in tables.items())
    sorter = graphlib.TopologicalSorter({place: task.after for place, task in enumerate(tasks)})
    try:
        return Project(tasks=tasks, order=tuple(sorter.static_order()))
    except graphlib.CycleError as error:
        cycle = [tasks[place].name for place in error.args[1]]
        _report_cycle(tables[cycle[0]], cycle)
        return Project(tasks=tasks, order=())


def _task(name: str, table: Section, names: Names) -> Task:
    table.expect("duration", "after")
    places = (table.refer("after", predecessor, names) for predecessor in table.texts("after"))
    after = tuple(dict.fromkeys(place for place in places if place is not None))
    return Task(name=name, duration=table.distribution("duration"), after=after)


def _report_cycle(table: Section, cycle: list[str]) -> None:
    """`cycle` ends with its first task, and each task in it waits for the one before."""
    if len(cycle) > _CYCLE_SHOWN:
        cycle = [*cycle[: _CYCLE_SHOWN - 3], "...", *cycle[-2:]]
    table.report(
        "after",
        f"These tasks wait for each other in a cycle: {' -> '.join(cycle)}.",
        "Remove one of these links.",
    )
