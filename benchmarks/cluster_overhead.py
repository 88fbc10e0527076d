"""What a round of paths costs on threads and on a Dask cluster, by the size of the round.

Run `python benchmarks/cluster_overhead.py`. It needs the extra `cluster`, and prints a Markdown
table. It starts two workers on this machine, unless `--scheduler ADDRESS` names a cluster.
"""

import argparse
import contextlib
import statistics
import time
from collections.abc import Callable, Sequence
from unittest import mock

from distributed import Client, LocalCluster

import optdeds
from optdeds._running import cluster
from optdeds._running.jobs import Job
from optdeds._running.pool import Pool, ThreadPool

PATHS = 16
ROUNDS = (1 << 10, 1 << 20, 1 << 22, 1 << 24)
"""Events. The first is all overhead, the second the least that is sent, the last a full round."""
EMPTY_TASKS = 500


def typical_job() -> Job:
    """Paths of a real gradient of closed3, with their states."""
    problem = optdeds.loads(optdeds.examples("closed3").examples[0].text)
    with mock.patch.object(ThreadPool, "run", autospec=True, side_effect=ThreadPool.run) as run:
        optdeds.gradient(problem, paths=PATHS, events=100_000)
    return run.call_args.args[1][0]


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    work()
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds)


def time_round(pools: Sequence[Pool], job: Job, events: int, repeats: int) -> list[float]:
    jobs = [Job(job.estimator, job.request, job.states, job.seeds, events // len(job.seeds))]
    return [median_seconds(lambda pool=pool: pool.run(jobs), repeats) for pool in pools]


def measure(address: str, repeats: int) -> None:
    with Client(address, set_as_default=False) as client:
        threads = sum(client.nthreads().values())
        empty = median_seconds(
            lambda: client.gather(client.map(abs, range(EMPTY_TASKS), pure=False)), 3
        )
    job, pools = typical_job(), [ThreadPool(1), ThreadPool(None), cluster.ClusterPool(address)]
    # Even the smallest round is sent, to show what sending costs.
    with mock.patch.object(cluster, "_WORTH_A_TASK", 1):
        overhead = time_round(pools, job, ROUNDS[0], 5 * repeats)
    rows = [overhead, *(time_round(pools, job, events, repeats) for events in ROUNDS[1:])]
    for pool in pools:
        pool.close()
    print(f"| Events in a round | One thread, ms | All cores, ms | {threads} Dask threads, ms |")
    print("|---:|---:|---:|---:|")
    for events, seconds in zip(ROUNDS, rows, strict=True):
        print(f"| {events:,} | {' | '.join(f'{1e3 * each:.1f}' for each in seconds)} |")
    work, fixed = rows[-1][0], overhead[2] - overhead[0]
    print(
        f"\nA round's overhead H is {1e3 * fixed:.1f} ms, and a full round's work W is "
        f"{1e3 * work:.0f} ms, so one run is at most {work / fixed:.0f} times as fast as one "
        f"thread. An empty task costs {1e3 * empty / EMPTY_TASKS:.2f} ms."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scheduler", metavar="ADDRESS")
    parser.add_argument("--repeats", type=int, default=7)
    given = parser.parse_args()
    with contextlib.ExitStack() as stack:
        if (address := given.scheduler) is None:
            loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            local = LocalCluster(n_workers=2, threads_per_worker=1, **loopback)
            address = stack.enter_context(local).scheduler_address
        measure(address, given.repeats)


if __name__ == "__main__":
    main()
