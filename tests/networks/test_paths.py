"""What one path promises: the order of events, purity, and the ways in which it stops."""

import math

import numpy as np
import pytest

import optdeds
from optdeds._errors import ProblemError, Stopped
from optdeds._models.network.recording import record_path
from optdeds.plugin.network import Design, time_key
from tests.networks.cases import BLOCKING, LOSSES, STATE_RATES, load, station

POISSON = "exponential(rate = 1)"


def sampler_of(problem):
    return problem._model.simulator(problem._start_parameters, problem._model.metrics)


def values(network, events=1000):
    problem = load(network)
    sample = sampler_of(problem)({}, 1, events)[1]
    return dict(zip(problem._model.metrics, sample.values, strict=True))


def stop(network, events=100_000):
    with pytest.raises(Stopped) as caught:
        values(network, events)
    return caught.value


def test_an_arrival_takes_the_place_freed_at_the_same_time():
    assert values({"arrivals": 1, "stations": {"a": {"service": 1, "capacity": 1}}})["loss"] == 0


def test_tied_services_end_in_the_order_of_the_file():
    stations = {name: {"service": 1, "routing": {name: 1}} for name in "abcde"}
    problem = load({"customers": 5, "stations": stations})
    (path,) = record_path(problem._model, problem._start_parameters, 1, 10)
    assert path.station.tolist() == [0, 1, 2, 3, 4] * 2
    assert path.end.tolist() == [1] * 5 + [2] * 5


def test_an_unvisited_station_has_metrics_of_zero():
    stations = {"a": station(2), "b": station(2)}
    found = values({"arrivals": POISSON, "entry": {"a": 1, "b": 0}, "stations": stations})
    assert [value for name, value in found.items() if name.startswith("b.")] == [0] * 5


@pytest.mark.parametrize("case", [BLOCKING, STATE_RATES, LOSSES])
def test_short_stretches_continue_a_path_and_leave_its_state_alone(case):
    problem = case.problem()
    sampler, metrics = sampler_of(problem), problem._model.metrics
    first, _ = sampler({}, 1, 100)
    before = {name: array.copy() for name, array in first.items()}
    assert np.array_equal(sampler(first, 2, 500)[1].values, sampler(first, 2, 500)[1].values)
    assert all(np.array_equal(first[name], before[name]) for name in before)

    flows = [place for place, name in enumerate(metrics) if name.endswith(".throughput")]
    state, area, time = first, 0, 0
    for seed in range(4000):
        state, sample = sampler(state, seed, 7)
        lasted = sample.events / sample.values[flows].sum()
        area, time = area + lasted * sample.values[metrics.index("b.length")], time + lasted
    assert area / time == pytest.approx(case.exact(case.start)["b.length"], rel=0.04)


def test_a_closed_path_starts_near_its_steady_state():
    stations = {
        "fast": station(2, {"away": 1}),
        "away": station("exponential(mean = 300)", {"slow": 1}, servers=math.inf),
        "slow": station(1, {"fast": 1}),
    }
    problem = load({"customers": 1000, "stations": stations})
    present = Design(problem._model, problem._start_parameters, ()).start["present"]
    assert present[:3] == pytest.approx([1, 300, 699], abs=2)


@pytest.mark.parametrize("servers", [1, 3])
def test_deadlock_names_its_cycle_while_the_rest_runs_on(servers):
    room = {"servers": servers, "capacity": servers}
    stations = {
        "free": station(9),
        "gate": station(5, {"a": 1}, capacity=2),
        "a": station(1, {"b": 1}, **room),
        "b": station(1, {"c": 1}, **room),
        "c": station(1, {"a": 0.6, "exit": 0.4}, **room),
    }
    entry = {"free": 0.5, "gate": 0.5}
    error = stop({"arrivals": "exponential(rate = 8)", "entry": entry, "stations": stations})
    assert error.status == "deadlock"
    assert "a -> b -> c -> a" in error.message
    assert "capacity" in error.message


def test_a_cycle_of_blocking_with_a_way_out_is_no_deadlock():
    # a and b often block each other, but b's other server then waits for c, which never jams.
    stations = {
        "a": station(1, {"b": 1}, capacity=1),
        "b": station(1, {"a": 0.5, "c": 0.5}, servers=2, capacity=2),
        "c": station(0.2, {"d": 1}, capacity=1),
        "d": station(5, {"c": 1}, capacity=9),
    }
    problem = load({"customers": 4, "stations": stations})
    design = Design(problem._model, problem._start_parameters, ())
    sampler, outcomes = sampler_of(problem), set()
    for seed in range(200):
        try:
            sampler(design.state_with(np.array([1, 2, 1, 0])), seed, 200)
            outcomes.add("drained")
        except Stopped as error:
            outcomes.add(error.message.split(".")[0])
    assert outcomes == {"drained", "Deadlock: a -> b -> a"}


@pytest.mark.parametrize(
    "network",
    [
        {"customers": 3, "stations": {"a": station(1, {"b": 1}), "b": station("n < 3", {"a": 1})}},
        {"arrivals": POISSON, "stations": {"a": station("n < 3", capacity=3)}},
        {"arrivals": POISSON, "stations": {"a": station("max(0, 1 - n)")}},
    ],
)
def test_rates_of_zero_are_a_deadlock(network):
    error = stop(network)
    assert error.status == "deadlock"
    assert "rate" in error.message


def test_a_loop_that_takes_no_time_stops():
    stations = {"a": station(1, {"b": 1}), "b": {"service": 0, "routing": {"b": 1}}}
    for events in (10, 10**10):
        with pytest.raises(Stopped, match="no time passes"):
            sampler = sampler_of(load({"customers": 2, "stations": stations}))
            sampler(sampler({}, 1, events)[0], 2, events)


def test_a_queue_that_grows_stops():
    stations = {"a": station(9, {"b": 1}), "b": station("0.5 + 0.1 * (n > 1)", capacity=2)}
    error = stop({"arrivals": POISSON, "entry": {"a": 1}, "stations": stations}, 10**10)
    assert error.status == "unstable"
    assert "'a'" in error.message


def test_a_heavy_but_stable_queue_runs_on():
    assert (
        values({"arrivals": POISSON, "stations": {"a": station(1.001)}}, 5_000_000)["length"] > 50
    )


@pytest.mark.parametrize(
    ("table", "key"),
    [
        (station("2.5 - n"), "service"),
        (station(2, cost="log(3 - n)"), "cost"),
        (station(2, {"a": "(n - 1) / 9 - (n == 3)", "exit": "(10 - n) / 9 + (n == 3)"}), "routing"),
        (station(2, {"a": 0.1, "exit": "0.9 if n < 3 else 0.5"}), "routing"),
    ],
)
def test_a_bad_formula_names_its_key_and_the_state(table, key):
    with pytest.raises(ProblemError, match=rf"stations\.a\.{key}.* when a\.n = 3"):
        optdeds.evaluate(load({"arrivals": POISSON, "stations": {"a": table}}), events=100_000)


def test_a_recorded_path_is_the_simulated_one():
    problem = LOSSES.problem()
    blocks = list(record_path(problem._model, problem._start_parameters, 5, 100_000))
    assert len(blocks) > 1
    where, start, end, following = (
        np.concatenate([getattr(block, field) for block in blocks])
        for field in ("station", "start", "end", "next")
    )
    assert (np.diff(end) >= 0).all()
    assert (start == end)[where == 2].all()
    assert set(following[where == 2]) == {0, 1}
    assert set(following[where == 1]) == {-1}
    sample = sampler_of(problem)({}, 5, 100_000)[1]
    found = dict(zip(problem._model.metrics, sample.values, strict=True))
    assert (where == 0).sum() / end[-1] == pytest.approx(found["a.throughput"])
    busy = (end - start)[where == 0].sum() / end[-1] / 2
    assert busy == pytest.approx(found["a.utilization"], rel=1e-3)


def test_python_cannot_call_a_kernels_helper():
    with pytest.raises(TypeError, match="Only a kernel"):
        time_key(0)
