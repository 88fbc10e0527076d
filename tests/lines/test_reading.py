"""The `[line]` and `[project]` tables."""

import math
import subprocess
import sys

import pytest

import optdeds
from tests.lines.support import line, project

POISSON = "exponential(rate = 1)"


@pytest.mark.parametrize(
    ("load", "words"),
    [
        (lambda: project(a=(1, "c"), b=(1, "a"), c=(1, "b"), d=(1,)), ["a -> b -> c -> a"]),
        (lambda: project(a=(1, "a")), ["project.tasks.a.after", "a -> a"]),
        (lambda: project(paint=(1,), dry=(1, "piant")), ["dry.after", "Did you mean 'paint'?"]),
        (lambda: project(), ["no tasks"]),
        (lambda: project(a=("uniform(low = 2, high = 1)",)), ["a.duration", "high - low"]),
        (lambda: line(), ["no stations"]),
        (lambda: line(1, skip=2), ["line.skip", "jobs"]),
        (lambda: line(1, jobs=5, skip=5), ["line.skip", "less than jobs"]),
        (lambda: line(1, jobs=2.5), ["line.jobs", "whole number"]),
        (lambda: line(1, arrivals=0), ["line.arrivals", "more than 0"]),
        (lambda: line({"service": 1, "server": 2}), ["Did you mean 'servers'?"]),
        (lambda: line({"service": 1, "servers": 3, "capacity": 2}), ["s1.capacity", "at least 3"]),
        (lambda: line({"service": 1, "servers": math.inf}, 1), ["s1.servers", "endless"]),
        (lambda: line(0, 0), ["s1.service", "infinite"]),
    ],
)
def test_a_mistake_is_named(load, words):
    with pytest.raises(optdeds.ProblemError) as error:
        load()
    assert all(word in str(error.value) for word in words), error.value


def test_the_longest_chain_of_tasks_needs_no_recursion():
    count = 50_000
    tasks = {f"t{i}": (1, f"t{i + 1}") for i in range(1, count)}
    problem = project(**tasks, **{f"t{count}": (1,)})
    _, sample = problem._model.simulator(problem._start_parameters, ["makespan"])({}, 0, 1)
    assert sample.values == [count]


def test_a_long_cycle_is_shown_in_short():
    with pytest.raises(optdeds.ProblemError, match=r"-> \.\.\. ->") as error:
        project(**{f"t{i}": (1, f"t{(i + 1) % 3000}") for i in range(3000)})
    assert len(str(error.value)) < 300


def test_metrics_are_spelled_as_formulas_spell_them():
    assert project(**{"dig in": (1,)})._model.metrics == ("makespan", 'task["dig in"].criticality')
    assert "makespan" in line(1, jobs=2)._model.metrics
    assert "makespan" not in line(1)._model.metrics


@pytest.mark.parametrize(
    ("first", "keys", "loads", "binding"),
    [
        (0.5, {"arrivals": POISSON}, [0.5, 0.8], True),
        (0.5, {"arrivals": POISSON, "jobs": 9}, [0.5, 0.8], False),
        ({"service": 0.5, "capacity": 2}, {"arrivals": POISSON}, [0.5, 0.8], False),
        (0.5, {}, [0.625, 1], False),
    ],
)
def test_loads_bind_only_where_a_queue_takes_every_arrival(first, keys, loads, binding):
    problem = line(first, {"service": 1.6, "servers": 2}, **keys)
    found = problem._model.loads(problem._start_parameters)
    assert [load.value for load in found] == pytest.approx(loads)
    assert {load.must_be_stable for load in found} == {binding}


def test_the_plugins_load_without_numba():
    code = "import sys, optdeds_tandem_lfe, optdeds_critical_path; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
