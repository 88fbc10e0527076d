"""Real servers and clusters, on free loopback ports."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx
import psutil

import optdeds

PROBLEMS = Path(__file__).parents[2] / "problems"
CLOSED3 = (PROBLEMS / "closed3.toml").read_text()
TANDEM = (PROBLEMS / "tandem.toml").read_text()
ENDLESS = {"tolerance": 1e-12, "events": 1e15}
"""Options with which CLOSED3 is never solved."""
SLOW = {"tolerance": 1e-11, "events": 1e8}
"""Options with which CLOSED3 takes long enough to be caught running."""
SLOW_FLAGS = ["--tolerance", "1e-11", "--events", "1e8"]
PATIENCE = 180
"""Seconds. A busy machine may have to compile kernels first."""


def until(condition, pause=0.05):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return value


def answer(result):
    """A result's JSON, without the one field that differs between runs."""
    fields = result if isinstance(result, dict) else result.to_dict()
    return {name: value for name, value in fields.items() if name != "seconds"}


def timeless(data):
    if isinstance(data, dict):
        return {key: timeless(item) for key, item in data.items() if "seconds" not in key}
    return [timeless(item) for item in data] if isinstance(data, list) else data


def solved(text, **options):
    return answer(optdeds.solve(optdeds.loads(text), **options))


def environment(**extra):
    kept = {k: v for k, v in os.environ.items() if k == "OPTDEDS_CACHE_DIR" or "OPTDEDS_" not in k}
    return kept | {name: str(value) for name, value in extra.items()}


def command_line(*arguments, stdin=None, **variables):
    return subprocess.run(
        [sys.executable, "-m", "optdeds", *map(str, arguments)],
        input=stdin,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
        env=environment(**variables),
        check=False,
    )


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextlib.contextmanager
def closed_port():
    """A port that refuses connections, and that nothing else can take meanwhile."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


class Server:
    def __init__(self, data, *arguments, **variables):
        serve = [sys.executable, "-m", "optdeds", "serve", "--port", "0", "--data", str(data)]
        self.process = subprocess.Popen(
            [*serve, *map(str, arguments)],
            stdout=subprocess.PIPE,
            text=True,
            env=environment(**variables),
        )
        self.data, self.url = data, self.process.stdout.readline().split()[-1]
        self.http = self.client()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def client(self):
        return httpx.Client(base_url=self.url, timeout=PATIENCE, trust_env=False)

    def kill(self):
        self.http.close()
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()

    def workers(self):
        return psutil.Process(self.process.pid).children()

    def post(self, problem, command="solve", /, **options):
        body = {"command": command, "problem": problem, "options": options}
        return self.http.post("/jobs", json=body)

    def submit(self, problem, command="solve", /, **options):
        response = self.post(problem, command, **options)
        assert response.status_code == 202, response.text
        return response.json()["id"]

    def job(self, job):
        return self.http.get(f"/jobs/{job}").raise_for_status().json()

    def finished(self, job):
        return until(lambda: (found := self.job(job))["finished"] and found)

    def converging(self, job):
        """Waits until a solve has a design to show."""

        def look():
            found = self.job(job)
            assert not found["finished"], found
            return (found["progress"] or {}).get("gap") and found

        return until(look)


class Cluster:
    """`dask scheduler` and `dask worker`, as users start them."""

    def __init__(self, folder):
        self._folder, self._processes = folder, []
        file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)

        def address():
            with contextlib.suppress(OSError, ValueError):
                return json.loads(file.read_text())["address"]

        self.address = until(address)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            process.kill()
            process.wait()

    def client(self):
        from distributed import Client

        return Client(self.address, set_as_default=False, timeout=PATIENCE)

    def add_workers(self, count, preload=""):
        """`preload` is Python that each runs first."""
        (script := self._folder / "first.py").write_text(preload)
        options = ["--nthreads", "1", "--no-nanny", "--preload", script]
        workers = [self._start("worker", self.address, *options) for _ in range(count)]
        with self.client() as client:

            def joined():
                assert all(worker.poll() is None for worker in workers)
                pids = client.run(os.getpid, on_error="ignore").values()
                return all(worker.pid in pids for worker in workers)

            until(joined, 0.2)
        return workers

    def _start(self, *arguments):
        private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *map(str, arguments), *private],
            cwd=self._folder,
            env=environment(DASK_TEMPORARY_DIRECTORY=self._folder),
        )
        self._processes.append(process)
        return process
