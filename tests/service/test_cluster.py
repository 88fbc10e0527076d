import json
import sys
import threading

import pytest

import optdeds
from optdeds._running import cluster as pools
from tests.service.support import (
    CLOSED3,
    PROBLEMS,
    SLOW,
    TANDEM,
    Cluster,
    Server,
    answer,
    closed_port,
    command_line,
    solved,
    timeless,
    until,
)

WITHOUT_A_PLUGIN = """
from optdeds._registry.discovery import installed
installed().packages.pop("tandem-lfe", None)
"""
OF_ANOTHER_VERSION = "import optdeds._version\noptdeds._version.__version__ = '0.0.1'\n"
WITHOUT_OPTDEDS = "import sys\nsys.modules['optdeds'] = None\n"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as running:
        running.add_workers(2)
        yield running


@pytest.fixture
def send_everything(monkeypatch):
    monkeypatch.setattr(pools, "_WORTH_A_TASK", 1)


def tasks_done(cluster):
    """By each worker."""
    with cluster.client() as client:
        return client.run(lambda dask_worker: dask_worker.state.executed_count, on_error="ignore")


@pytest.mark.parametrize("name", ["closed3", "routing3", "tandem", "san"])
def test_threads_and_a_cluster_agree(cluster, send_everything, name):
    text, before = (PROBLEMS / f"{name}.toml").read_text(), tasks_done(cluster)
    assert solved(text, workers=1) == solved(text, workers=2)
    assert solved(text, scheduler=cluster.address) == solved(text, workers=1)
    assert all(count > before[worker] for worker, count in tasks_done(cluster).items())


def test_sweep_and_compare_agree(cluster, send_everything):
    problem = optdeds.loads(CLOSED3)
    for verb, options in [
        (optdeds.sweep, {"vary": {"mu_a[1]": [0.7, 0.8, 0.9]}, "events": 100_000}),
        (optdeds.compare, {"runs": 1, "events": 50_000, "estimator": ["markov-potentials"]}),
    ]:
        there = verb(problem, scheduler=cluster.address, **options).to_dict()
        assert timeless(there) == timeless(verb(problem, **options).to_dict())


def test_only_large_work_is_sent(cluster):
    before = tasks_done(cluster)
    optdeds.evaluate(optdeds.loads(TANDEM), events=20_000, scheduler=cluster.address)
    assert tasks_done(cluster) == before
    arguments = ["--vary", "t[1]=0.8,0.9", "--events", 4e6, "--scheduler", cluster.address]
    run = command_line("sweep", PROBLEMS / "tandem.toml", "--json", *arguments)
    expected = optdeds.sweep(optdeds.loads(TANDEM), vary={"t[1]": [0.8, 0.9]}, events=4e6)
    assert answer(json.loads(run.stdout)) == answer(expected)
    assert tasks_done(cluster) != before


def test_a_killed_worker_changes_nothing(cluster, monkeypatch):
    monkeypatch.setattr(pools, "_LARGE_MODEL", 0)  # The model may be lost with the worker too.
    before, (victim,) = tasks_done(cluster), cluster.add_workers(1)
    (address,) = tasks_done(cluster).keys() - before

    def kill_it_at_work():
        with cluster.client() as client:
            until(lambda: ended.is_set() or client.processing([address])[address], 0.005)
        victim.kill()

    ended, killer = threading.Event(), threading.Thread(target=kill_it_at_work)
    killer.start()
    try:
        there = solved(CLOSED3, scheduler=cluster.address, **SLOW)
        assert not killer.is_alive()
    finally:
        ended.set()
        killer.join()
    assert there == solved(CLOSED3, **SLOW)


def test_an_error_on_a_worker_is_the_one_that_threads_give(cluster, send_everything):
    stations = {
        name: {"service": "exponential(rate = 1)", "capacity": 1, "routing": {"a": 0.5, "b": 0.5}}
        for name in "ab"
    }
    stations["a"]["routing"] = {"b": 0.5, "exit": 0.5}
    network = {"arrivals": "exponential(rate = 1)", "entry": {"a": 1}, "stations": stations}
    problem, messages = optdeds.load({"network": network}), set()
    for scheduler in (None, cluster.address):
        with pytest.raises(optdeds.Stopped) as caught:
            optdeds.evaluate(problem, scheduler=scheduler)
        messages.add((caught.value.status, str(caught.value)))
    assert len(messages) == 1


def test_the_service_uses_the_cluster(cluster, tmp_path):
    before = tasks_done(cluster)
    with Server(tmp_path, "--scheduler", cluster.address) as server:
        job = server.finished(server.submit(TANDEM, "evaluate", events=3e6))
    assert answer(job["result"]) == answer(optdeds.evaluate(optdeds.loads(TANDEM), events=3e6))
    assert tasks_done(cluster) != before


def test_an_unfit_cluster_is_explained(tmp_path, monkeypatch):
    def refused(words, **options):
        with pytest.raises(optdeds.ProblemError, match=words):
            solved(TANDEM, scheduler=cluster.address, **options)

    monkeypatch.setattr(pools, "_SECONDS_FOR_A_FIRST_WORKER", 0.3)
    monkeypatch.setattr(pools, "_SECONDS_FOR_A_NEW_WORKER", 0.3)
    with Cluster(tmp_path) as cluster:
        refused("no workers.*dask worker")
        for preload, words in [
            (WITHOUT_A_PLUGIN, "lacks the estimator 'tandem-lfe'"),
            (OF_ANOTHER_VERSION, "has optdeds 0.0.1"),
            (WITHOUT_OPTDEDS, "lacks optdeds"),
        ]:
            (worker,) = cluster.add_workers(1, preload)
            refused(f"The worker tcp://127.0.0.1.* {words}")
            worker.kill()
            until(lambda: not tasks_done(cluster))

        def kill_midway(process):
            return lambda progress: progress.iterations and process.kill()

        def replace_with_an_unfit_one(progress):
            if progress.iterations and not late:
                fit.kill()
                late.extend(cluster.add_workers(1, WITHOUT_A_PLUGIN))

        monkeypatch.setattr(pools, "_WORTH_A_TASK", 1)
        late, (fit,) = [], cluster.add_workers(1)
        refused("lacks the estimator", progress=replace_with_an_unfit_one)
        late[0].kill()
        refused("no workers", progress=kill_midway(*cluster.add_workers(1)))
        cluster.add_workers(1)
        monkeypatch.setattr(pools, "_SECONDS_TO_CONNECT", 3)
        refused("The cluster at .* failed", progress=kill_midway(cluster.scheduler))


def test_an_unreachable_scheduler_is_explained(monkeypatch):
    monkeypatch.setattr(pools, "_SECONDS_TO_CONNECT", 0.5)
    with closed_port() as port:
        for address in (f"tcp://127.0.0.1:{port}", "nonsense://127.0.0.1", "tcp://127.0.0.1:x", ""):
            with pytest.raises(optdeds.ProblemError, match=r"--scheduler.*dask scheduler"):
                solved(TANDEM, scheduler=address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(optdeds.ProblemError, match=r"optdeds\[cluster\]"):
            solved(TANDEM, scheduler=f"tcp://127.0.0.1:{port}")
