"""When a solve cannot converge, it says why and what to do."""

import pytest

import optdeds
from tests.solving.support import example, formula_problem, queue


def test_a_small_budget_is_kept_and_named():
    result = optdeds.solve(example("tandem_sla"), events=1_000_000)
    assert result.status == "budget"
    assert "--events" in result.message
    assert result.events <= 1_000_000
    assert result.objective.value == pytest.approx(23, rel=0.1)


def test_a_time_limit_ends_a_run_that_could_not_finish():
    result = optdeds.solve(example("tandem_sla"), tolerance=1e-8, events=1e17, time_limit=0.3)
    assert result.status == "budget"
    assert "--time-limit" in result.message


def test_an_interrupt_returns_the_best_design_so_far():
    def interrupt(progress):
        if progress.iterations >= 4:
            raise KeyboardInterrupt

    result = optdeds.solve(example("closed3"), progress=interrupt)
    assert result.status == "interrupted"
    assert result.objective.value < 1.05
    assert result.variables != example("closed3").start


def test_a_limit_on_a_metric_that_cannot_be_met_names_it_and_comes_closest():
    result = optdeds.solve(queue("mu", mu={"start": 1.5, "max": 3}, subject_to=["sojourn <= 0.3"]))
    assert result.status == "infeasible"
    assert "'sojourn <= 0.3'" in result.message
    assert result.variables["mu"] == 3
    assert result.constraints[0].slack == pytest.approx(-0.2, abs=0.05)


def test_a_limit_out_of_reach_of_an_unbounded_variable():
    result = optdeds.solve(queue("mu", subject_to=["sojourn + 1 <= 0.5"]))
    assert result.status == "infeasible"


def test_contradictory_linear_limits():
    problem = formula_problem(
        {"x": {"start": 1, "size": 2}}, "x[1]", ["sum(x) <= 1", "sum(x) >= 2"]
    )
    result = optdeds.solve(problem)
    assert result.status == "infeasible"
    assert "'sum(x) <= 1', 'sum(x) >= 2'" in result.message


def test_an_unstable_start_is_moved_with_a_note():
    result = optdeds.solve(queue("sojourn + mu", mu={"start": 1e-4}))
    assert result.status == "converged"
    assert result.variables["mu"] == pytest.approx(2, rel=0.06)
    assert any("'desk'" in note and "stable" in note for note in result.notes)


def test_with_no_stable_design_the_station_and_its_load_are_named():
    result = optdeds.solve(queue("sojourn + mu", mu={"start": 0.5, "max": 0.8}))
    assert result.status == "unstable"
    assert "'desk'" in result.message and "1.25" in result.message


def test_an_objective_that_prefers_saturation():
    result = optdeds.solve(queue("mu"))
    assert result.status == "unstable"
    assert "waiting" in result.message
    assert result.variables["mu"] > 1


def test_an_objective_without_a_bottom():
    result = optdeds.solve(formula_problem({"x": 1}, "-x"))
    assert result.status == "budget"
    assert "x grows" in result.message


def test_an_objective_of_zero_asks_for_an_absolute_tolerance():
    objective = "(sojourn - 1) ** 2"
    assert "absolute_tolerance" in optdeds.solve(queue(objective), events=5e6).message
    result = optdeds.solve(queue(objective, absolute_tolerance=1e-3))
    assert result.status == "converged"
    assert (1 / (result.variables["mu"] - 1) - 1) ** 2 <= 1e-3


def test_a_deadlock_ends_the_solve_with_its_cycle():
    stations = {
        "a": {"service": "uniform(low = 0, high = t)", "capacity": 1, "routing": {"b": 1}},
        "b": {"service": "uniform(low = 0, high = 1)", "capacity": 1, "routing": {"a": 1}},
    }
    problem = optdeds.load(
        {
            "variables": {"t": {"start": 1, "min": 0.5}},
            "network": {"customers": 2, "stations": stations},
            "objective": {"maximize": "a.throughput"},
        }
    )
    result = optdeds.solve(problem)
    assert result.status == "deadlock"
    assert "'a'" in result.message or " a " in result.message
    assert result.objective is None
    assert "NaN" not in result.to_json()


def test_nothing_to_solve_is_bad_input():
    with pytest.raises(optdeds.ProblemError, match="objective: There is nothing to optimize"):
        optdeds.solve(example("overflow"))
