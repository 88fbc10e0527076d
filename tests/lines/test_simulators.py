"""The plain simulators, against an event simulation on the same draws and against theory."""

import math

import numpy as np
import pytest

import optdeds
from optdeds._simulation.streams import stream_key
from optdeds._simulation.tapes import fill_tape, pack_laws
from optdeds.plugin import Stopped
from tests.lines import reference
from tests.lines.support import LFE, assert_near, line, plain, project, request, stretches

INF = math.inf


def station(mean, servers=1, capacity=INF):
    return {"service": f"exponential(mean = {mean})", "servers": servers, "capacity": capacity}


def random_stations(rng, single):
    stations = []
    for place in range(rng.integers(1, 6)):
        servers = 1 if single else rng.choice([1, 2, 3, 7, 40, INF][: 6 if place else 5])
        spare = rng.choice([0, 1, 5, INF]) if place else INF
        stations.append(station(rng.uniform(0.3, 1.1) * min(servers, 30), servers, servers + spare))
    return stations


def reference_times(problem, stations, seed, jobs, first=0):
    model = problem._model
    laws, tapes = pack_laws(model.times, problem._start_parameters), []
    for law in range(len(model.times)):
        tapes.append(np.empty(jobs))
        fill_tape(laws, law, np.uint64(stream_key(seed, law)), first, tapes[-1])
    gaps = tapes.pop() if model.arrivals else None
    servers, capacities = ([s[key] for s in stations] for key in ("servers", "capacity"))
    return reference.simulate(tapes, servers, capacities, jobs, gaps)


@pytest.mark.parametrize("seed", range(60))
def test_a_batch_matches_an_event_simulation_on_the_same_draws(seed):
    rng = np.random.default_rng(seed)
    stations = random_stations(rng, single=seed % 3 == 0)
    jobs = 5000 if seed % 10 == 0 else int(rng.choice([1, 2, 9, 150]))
    skip = int(rng.integers(jobs))
    arrivals = {"arrivals": "exponential(rate = 1)"} if rng.random() < 0.5 else {}
    problem = line(*stations, jobs=jobs, skip=skip, **arrivals)
    stays = [f"s{place + 1}.sojourn" for place in range(len(stations))]
    _, sample = plain(problem, ["makespan", "sojourn", *stays])({}, seed, 2 * jobs * len(stations))
    runs = np.array([reference_times(problem, stations, seed, jobs, r * jobs) for r in range(2)])
    expected = np.diff(runs[:, skip:]).mean(axis=(0, 1))
    makespan = runs.max(axis=(1, 2)).mean()
    assert sample.values == pytest.approx([makespan, expected.sum(), *expected], rel=1e-9)


@pytest.mark.parametrize("arrivals", [{}, {"arrivals": "exponential(rate = 0.6)"}])
def test_a_long_run_with_blocking_and_overtaking_matches_an_event_simulation(arrivals):
    stations = [station(1.8, 3), station(1.5, 2, 3), station(20, 30, 30), station(0.8, 1, 1)]
    problem, jobs = line(*stations, **arrivals), 12_000
    _, sample = plain(problem, ["cycle_time", "sojourn"])({}, 5, jobs * 4)
    times, jobs = reference_times(problem, stations, 5, jobs + 500), sample.events // 4
    assert sample.values[0] == pytest.approx(np.sort(times[:, -1])[jobs - 1] / jobs, rel=1e-10)
    assert sample.values[1] == pytest.approx((times[:jobs, -1] - times[:jobs, 0]).mean(), rel=5e-3)


def test_infinite_servers_only_delay():
    delay = {"service": "lognormal(mean = 200, cv = 1)", "servers": INF}
    found = optdeds.evaluate(line(delay, station(0.5), arrivals="exponential(rate = 1)")).metrics
    assert_near(found["s1.sojourn"], 200, 0.4)
    assert_near(found["s1.utilization"], 200, 0.4)
    assert_near(found["s2.sojourn"], 1, 0.005)


@pytest.mark.parametrize("arrivals", ["exponential(rate = 2.5)", "weibull(shape = 1, scale = 0.4)"])
def test_arrivals_at_a_full_first_station_are_lost(arrivals):
    found = optdeds.evaluate(line(station(1, 2, 5), arrivals=arrivals), events=10**6).metrics
    throughput, sojourn = reference.finite_queue(2.5, 1, 2, 5)
    assert_near(found["throughput"], throughput, 0.004)
    assert_near(found["sojourn"], sojourn, 0.005)
    assert_near(found["s1.utilization"], throughput / 2, 0.002)


def test_an_arrival_at_the_moment_of_a_departure_gets_the_place():
    problem = line({"service": "0.1 + 0.2", "capacity": 1}, arrivals=0.1)
    assert optdeds.evaluate(problem, events=10**5).metrics["cycle_time"].value == pytest.approx(0.3)


def test_fixed_times_on_several_servers_have_no_error():
    problem = line({"service": 3, "servers": 3}, {"service": 2.4, "servers": 2, "capacity": 2})
    found = optdeds.evaluate(problem, events=100_001).metrics
    assert found["cycle_time"].value == pytest.approx(1.2, rel=1e-10)


def test_a_line_that_never_starves_runs_at_the_pace_of_its_slowest_segment():
    problem = line(station(1), station(1, 1, 1), station(2), station(2), station(0.5))
    metrics = ["throughput", "s1.utilization", "s5.utilization"]
    _, samples = stretches(plain(problem, metrics), 2, 10**6)
    assert samples[-1].values == pytest.approx([0.5, 2 / 3, 0.25], rel=0.01)
    assert samples[-1].values[0] == 0.5


@pytest.mark.parametrize(
    ("problem", "name"),
    [
        (line(station(1), station(1.2)), "s2"),
        (line(station(1), station(1)), "s2"),
        (line(station(1.3), station(1), station(1, 1, 1)), "s2"),
        (line(station(0.7), station(0.7, 1, 1), arrivals="exponential(rate = 1)"), "s1"),
        (line(station(0.5, 1, 9), station(1.2), arrivals="exponential(rate = 1)"), "s2"),
    ],
)
def test_a_queue_that_grows_for_ever_is_named(problem, name):
    with pytest.raises(Stopped, match=f"queue at station '{name}' grows") as stop:
        stretches(plain(problem, ["sojourn"]), 4, 50_000)
    assert stop.value.status == "unstable"


def test_a_queue_that_blocking_makes_long_but_not_endless_is_simulated():
    problem = line(station(0.65), station(0.65, 1, 1), arrivals="exponential(rate = 1)")
    _, samples = stretches(plain(problem, ["sojourn", "throughput"]), 4, 10**6)
    assert max(sample.values[0] for sample in samples) > 22
    assert samples[-1].values[1] == pytest.approx(1, abs=0.01)


def test_equal_fixed_times_do_not_queue():
    assert optdeds.evaluate(line(0.3, "0.1 + 0.2")).metrics["sojourn"].value == pytest.approx(0.6)


@pytest.mark.parametrize("gradient", [False, True])
def test_the_state_of_a_path_does_not_grow_and_its_clock_stays_near_zero(gradient):
    stations = [station("x[1]", 2), station("x[2]", 1, 4), station("x[3]", INF)]
    problem = line(*stations, x=[1.5, 0.7, 10], arrivals="exponential(rate = 1)")
    sampler = (
        LFE.sampler(request(problem, ["sojourn"])) if gradient else plain(problem, ["sojourn"])
    )
    for events in (30_000, 3_000_000):
        state, _ = stretches(sampler, 2, events)
        assert sum(array.nbytes for array in state.values()) < 5000
        assert np.abs(state["times"][state["marks"] >= 0]).max() < 200


def test_a_sampler_leaves_the_state_that_it_is_given_alone():
    problem = line(station("x[1]", 2), x=[1.5], arrivals="exponential(rate = 1)")
    sampler = LFE.sampler(request(problem, ["sojourn"]))
    state, _ = sampler({}, 1, 500)
    for array in state.values():
        array.flags.writeable = False
    first, second = (sampler(state, 2, 500)[1] for _ in range(2))
    assert (first.values, first.derivatives) == (second.values, second.derivatives)


@pytest.mark.parametrize(
    ("problem", "events", "makespan"),
    [
        (line(1, 2, jobs=10), 20, 21),
        (line(1, {"service": 4, "servers": 2}, jobs=10), 20, 22),
        (project(a=(1,), b=(2, "a"), c=(2.5,)), 3, 3),
    ],
)
def test_with_nothing_random_one_replication_is_enough(problem, events, makespan):
    _, sample = plain(problem, ["makespan"])({}, 1, 10**12)
    assert (sample.events, sample.values[0]) == (events, makespan)


def test_every_task_on_a_tied_longest_path_is_critical():
    coin = "discrete(values = [0.3, 0.2], probabilities = [0.25, 0.75])"
    problem = project(end=(1, "b", "c", "d"), a=(0.1,), b=(0.2, "a"), c=(0.3,), d=(coin,))
    found = optdeds.evaluate(problem, events=10**6).metrics
    assert [found[f"{task}.criticality"].value for task in ("a", "b", "c", "end")] == [1, 1, 1, 1]
    assert_near(found["d.criticality"], 0.25, 0.002)


def test_two_exponential_tasks_side_by_side():
    found = optdeds.evaluate(project(a=("exponential(rate = 1)",), b=("exponential(rate = 3)",)))
    assert_near(found.metrics["makespan"], 1 + 1 / 3 - 1 / 4, 0.001)
    assert_near(found.metrics["a.criticality"], 0.75, 0.0005)
