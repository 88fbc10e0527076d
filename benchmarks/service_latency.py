"""The latency of the service while 20 clients submit 200 solves and poll for their results.

Run `python benchmarks/service_latency.py`. It needs the extra `dev`, and prints a Markdown table.
The clients share the machine with the server and its workers.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import httpx
import numpy as np

import optdeds

PROBLEM = optdeds.examples("closed3").examples[0].text
SECONDS_BETWEEN_POLLS = 0.1


class Client:
    def __init__(self, url: str) -> None:
        self._http = httpx.Client(base_url=url, timeout=600, trust_env=False)
        self.seconds: dict[str, list[float]] = {"POST": [], "GET": []}

    def solve(self, seeds: range) -> None:
        bodies = ({"problem": PROBLEM, "options": {"seed": seed}} for seed in seeds)
        for path in [f"/jobs/{self.ask('POST', '/jobs', body)['id']}" for body in bodies]:
            while not (job := self.ask("GET", path))["finished"]:
                time.sleep(SECONDS_BETWEEN_POLLS)
            if (job["state"], job["attempts"]) != ("done", 1):
                raise SystemExit(f"A job went wrong: {job}")

    def ask(self, method: str, path: str, body: object = None) -> Any:
        began = time.perf_counter()
        response = self._http.request(method, path, json=body)
        self.seconds[method].append(time.perf_counter() - began)
        return response.raise_for_status().json()


@contextlib.contextmanager
def server() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as data:
        command = [sys.executable, "-m", "optdeds", "serve", "--port", "0", "--data", data]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                assert process.stdout
                yield process.stdout.readline().split()[-1]
            finally:
                process.terminate()


def load(url: str, count: int, each: int) -> tuple[list[Client], float]:
    clients = [Client(url) for _ in range(count)]
    seeds = [range(place * each, (place + 1) * each) for place in range(count)]
    began = time.perf_counter()
    with ThreadPoolExecutor(count) as threads:
        list(threads.map(Client.solve, clients, seeds))
    return clients, time.perf_counter() - began


def row(label: str, seconds: list[float]) -> str:
    figures = " | ".join(f"{1e3 * x:.1f}" for x in np.percentile(seconds, [50, 95, 99, 100]))
    return f"| {label} | {len(seconds):,} | {figures} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clients", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=10, help="for each client")
    given = parser.parse_args()
    with server() as url:
        load(url, given.clients, 1)  # Starts the workers, which load their kernels.
        idle = Client(url)
        job = Client(url).ask("GET", "/jobs")["jobs"][0]["id"]
        for _ in range(500):
            idle.ask("GET", f"/jobs/{job}")
        clients, seconds = load(url, given.clients, given.jobs)
    print("| Request | Count | Median, ms | 95%, ms | 99%, ms | Longest, ms |")
    print("|---|---:|---:|---:|---:|---:|")
    print(row("Status, idle", idle.seconds["GET"]))
    for label, method in (("Status, under load", "GET"), ("Submission, under load", "POST")):
        print(row(label, [each for client in clients for each in client.seconds[method]]))
    jobs = given.clients * given.jobs
    print(f"\n{jobs} solves of closed3 from {given.clients} clients took {seconds:.1f} s.")


if __name__ == "__main__":
    main()
