"""Crashes, restarts, crowds, limits and full disks."""

import contextlib
import json
import shutil
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import optdeds
from optdeds._service.store import Store
from tests.service.fixtures.make import FOLDER
from tests.service.support import (
    CLOSED3,
    ENDLESS,
    PATIENCE,
    SLOW,
    SLOW_FLAGS,
    TANDEM,
    Server,
    answer,
    command_line,
    is_gone,
    solved,
    until,
)


def all_jobs(server):
    return server.http.get("/jobs", params={"limit": 500}).json()["jobs"][::-1]


def test_sigkill_with_20_jobs_loses_none(tmp_path):
    options = [{"seed": seed, **(SLOW if seed == 0 else {})} for seed in range(20)]
    with Server(tmp_path, "--workers", 2) as server:
        blockers = [server.submit(CLOSED3, **ENDLESS) for _ in range(2)]
        jobs = [server.submit(CLOSED3, **each) for each in options]
        for job in blockers:
            server.http.delete(f"/jobs/{job}")
        until((tmp_path / "checkpoints" / f"{jobs[0]}.checkpoint").exists, 0.002)
        workers = server.workers()
    until(lambda: all(map(is_gone, workers)))

    with Server(tmp_path, "--workers", 2) as server:
        ended = [server.finished(job) for job in jobs]
        assert [job["id"] for job in all_jobs(server)] == blockers + jobs
    assert {job["state"] for job in ended} == {"done"}
    assert ended[0]["attempts"] == 2
    assert {job["attempts"] for job in ended[2:]} == {1}
    for job, each in zip(ended, options, strict=True):
        assert answer(job["result"]) == solved(CLOSED3, **each)
    printed = command_line("solve", "-", "--json", "--seed", 0, *SLOW_FLAGS, stdin=CLOSED3)
    assert answer(ended[0]["result"]) == answer(json.loads(printed.stdout))


def test_a_stopped_server_resumes_from_the_checkpoint_or_without_a_damaged_one(tmp_path):
    with Server(tmp_path, "--workers", 2) as server:
        whole, damaged = (server.submit(CLOSED3, **ENDLESS) for _ in range(2))
        server.converging(whole), server.converging(damaged)
        with server.http.stream("GET", f"/jobs/{whole}/events") as stream:
            server.process.send_signal(signal.SIGINT)
            stream.read()
        assert server.process.wait(PATIENCE) in (0, 130)
    (tmp_path / "checkpoints" / f"{damaged}.checkpoint").write_bytes(b"optdeds checkpoint 1\n")
    with Server(tmp_path, "--workers", 1) as server:
        # Cancelled at once, it has nothing to show but what its checkpoint held.
        assert until(lambda: server.job(whole)["attempts"] == 2)
        assert server.http.delete(f"/jobs/{whole}").json()["result"]["iterations"] > 0
        assert until(lambda: server.job(damaged)["attempts"] == 2)
        assert server.http.delete(f"/jobs/{damaged}").json()["result"]["status"] == "interrupted"


def test_200_jobs_from_20_clients(tmp_path):
    def work(client):
        with server.client() as http:
            jobs = {}
            for seed in range(10 * client, 10 * client + 10):
                options = {"seed": seed, "events": 5000}
                body = {"command": "evaluate", "problem": CLOSED3, "options": options}
                jobs[http.post("/jobs", json=body).raise_for_status().json()["id"]] = seed
            for job in jobs:
                until(lambda job=job: http.get(f"/jobs/{job}").json()["finished"], 0.3)
            return jobs

    with Server(tmp_path, "--workers", 2) as server, ThreadPoolExecutor(20) as clients:
        seeds = {job: seed for jobs in clients.map(work, range(20)) for job, seed in jobs.items()}
        jobs = all_jobs(server)
        assert len(server.workers()) <= 4
    assert sorted(seeds[job["id"]] for job in jobs) == list(range(200))
    problem = optdeds.loads(CLOSED3)
    for job in jobs:
        assert (job["state"], job["attempts"]) == ("done", 1)
        expected = optdeds.evaluate(problem, seed=seeds[job["id"]], events=5000)
        assert answer(job["result"]) == answer(expected)


def test_a_crashed_job_fails_alone_and_a_full_queue_refuses(tmp_path):
    with Server(tmp_path, "--workers", 1, OPTDEDS_QUEUE_LENGTH=1) as server:
        doomed = server.converging(server.submit(CLOSED3, **ENDLESS))["id"]
        waiting = server.submit(TANDEM, "check")
        refused = server.post(TANDEM, "check")
        assert (refused.status_code, refused.headers["retry-after"]) == (429, "5")
        for worker in server.workers():
            worker.kill()
        job = server.finished(doomed)
        assert job["state"] == "failed"
        assert "crashed" in job["error"]
        assert job["progress"]["variables"]
        assert server.finished(waiting)["state"] == "done"
        assert server.post("nonsense").status_code == 422


def test_a_job_past_its_time_fails(tmp_path):
    with Server(tmp_path, "--workers", 1, OPTDEDS_JOB_SECONDS=1) as server:
        job = server.finished(server.submit(CLOSED3, **ENDLESS))
    assert job["state"] == "failed"
    assert "time limit of 1 s" in job["error"]


def test_a_job_past_its_memory_fails(tmp_path):
    with Server(tmp_path, "--workers", 1, OPTDEDS_JOB_MEGABYTES=20) as server:
        job = server.finished(server.submit(CLOSED3, **ENDLESS))
    assert job["state"] == "failed"
    assert "memory limit of 20 MB" in job["error"]


def test_a_heavy_check_holds_up_nothing_else(server):
    stations = (
        f'[line.stations.s{i}]\nservice = "exponential(mean = {i + 1})"' for i in range(9000)
    )
    heavy = {"command": "check", "problem": "\n".join(stations) + "\ntypo = 1"}
    with ThreadPoolExecutor(1) as thread, server.client() as other:
        pending, answered = thread.submit(other.post, "/jobs", json=heavy), 0
        while not pending.done():
            answered += server.http.get("/health").is_success
    assert pending.result().status_code == 422
    assert answered > 20


@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="needs Linux, to limit files")
def test_a_full_disk_is_explained_and_harms_nothing(tmp_path):
    def allow_files_of(size):
        for process in (psutil.Process(server.process.pid), *server.workers()):
            process.rlimit(psutil.RLIMIT_FSIZE, (size, psutil.RLIM_INFINITY))

    with Server(tmp_path, "--workers", 1) as server:
        earlier = server.finished(server.submit(TANDEM))
        running = server.converging(server.submit(CLOSED3, **ENDLESS))["id"]
        allow_files_of(1000)
        refused = server.post(TANDEM)
        assert refused.status_code == 507
        assert "disk is full" in refused.json()["detail"]
        assert "disk is full" in until(lambda: server.job(running)["error"])
        assert server.job(earlier["id"]) == earlier
        checkpoint = tmp_path / "checkpoints" / f"{running}.checkpoint"
        shutil.copy(checkpoint, tmp_path / "copy")
        resumed = solved(CLOSED3, checkpoint=tmp_path / "copy", time_limit=0.01, **ENDLESS)
        assert resumed["iterations"] > 0

        allow_files_of(psutil.RLIM_INFINITY)
        assert "Cannot save the checkpoint" in server.finished(running)["error"]
        assert answer(server.finished(server.submit(TANDEM))["result"]) == answer(earlier["result"])
        assert len(all_jobs(server)) == 3
    with contextlib.closing(sqlite3.connect(tmp_path / "jobs.sqlite")) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_schema_1_still_opens(tmp_path):
    shutil.copy(FOLDER / "schema-1.sqlite", tmp_path / "jobs.sqlite")
    with Server(tmp_path) as server:
        jobs = [server.finished(job["id"]) for job in all_jobs(server)]
        assert "tandem" in server.http.get(f"/jobs/{jobs[0]['id']}/report").raise_for_status().text
    assert [job["state"] for job in jobs] == ["done", "failed", "done", "cancelled", "done"]
    assert (jobs[0]["result"]["status"], jobs[0]["result"]["seed"]) == ("converged", 7)
    assert jobs[2]["attempts"] == 2


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("user_version = 99", "schema 99"),
        ("application_id = 1", "not from"),
        ("", "not a database"),
    ],
)
def test_another_database_is_refused_and_untouched(tmp_path, change, words):
    path = shutil.copy(FOLDER / "schema-1.sqlite", tmp_path / "jobs.sqlite")
    if change:
        with contextlib.closing(sqlite3.connect(path)) as database:
            database.execute(f"PRAGMA {change}")
    else:
        path.write_text(TANDEM)
    before = path.read_bytes()
    with pytest.raises(optdeds.ProblemError, match=words):
        Store(tmp_path)
    assert path.read_bytes() == before
