"""Prints the calibration table, and then every run that failed."""

import argparse
import statistics
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor

from threadpoolctl import threadpool_limits

from benchmarks.calibration.examples import EXAMPLES
from benchmarks.calibration.study import FAMILIES, PER_FAMILY, Run, run_once


def share(flags: Sequence[bool]) -> str:
    return f"{100 * statistics.mean(flags):.1f}%" if flags else "exact"


def row(name: str, runs: Sequence[Run]) -> str:
    converged = [run for run in runs if run.status == "converged"]
    cells = (
        name,
        len(runs),
        share([run.status == "converged" for run in runs]),
        share([run.gap <= 1 for run in converged]) if converged else "",
        share([flag for run in runs for flag in run.covered]),
        f"{max((run.gap for run in converged), default=0):.2f}",
        f"{statistics.median(run.events for run in runs):.1e}",
        f"{statistics.median(run.seconds for run in runs):.2f}",
    )
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help="only the groups whose names hold one of these")
    parser.add_argument("--seeds", type=int, default=5, help="for each generated problem")
    parser.add_argument("--example-seeds", type=int, default=20)
    parser.add_argument("--batch", type=int, default=0, help="another number gives other problems")
    given = parser.parse_args()
    plan = [(name, 0, seed) for name in EXAMPLES for seed in range(given.example_seeds)]
    plan += [
        (f, n, seed) for f in FAMILIES for n in range(PER_FAMILY) for seed in range(given.seeds)
    ]
    plan = [job for job in plan if not given.groups or any(part in job[0] for part in given.groups)]
    runs = []
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for run in pool.map(run_once, *zip(*plan, strict=True), [given.batch] * len(plan)):
            print(run, file=sys.stderr)
            runs.append(run)

    print("| Problems | Runs | Converged | Truly within | Covered | Worst gap | Events | Seconds |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for group in dict.fromkeys(run.group for run in runs):
        print(row(group, [run for run in runs if run.group == group]))
    print(row("**all**", runs), end="\n\n")
    print("| Failed | Seed | Status | True gap, in tolerances |\n|---|--:|---|--:|")
    for run in runs:
        if run.status != "converged" or run.gap > 1:
            print(f"| {run.group} {run.case} | {run.seed} | {run.status} | {run.gap:.3g} |")


if __name__ == "__main__":
    main()
