"""Measure optdeds beside its peers, and print each figure with its target."""

import argparse
import gc
import importlib
import sys
import time

from threadpoolctl import threadpool_limits

from benchmarks.speed import plot, record
from benchmarks.speed.measuring import Disagreement, Size
from benchmarks.speed.models import ROOT

SECTIONS = ("simulation", "gradients", "optimizers", "threads", "start_up", "growth", "designs")


def measure(name: str, size: Size) -> record.Section:
    began = time.perf_counter()
    module = importlib.import_module(f"benchmarks.speed.{name}")
    # The peers import many objects, which would slow every later collection.
    gc.collect()
    gc.freeze()
    figures = []
    with threadpool_limits(None if name == "threads" else 1):
        for figure in module.run(size):
            print(figure.markdown(), file=sys.stderr, flush=True)
            figures.append(figure)
    title, method = str(module.__doc__).split("\n\n", 1)
    seconds = time.perf_counter() - began
    return record.Section(title.rstrip("."), method.strip(), figures, record.setting(), seconds)


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--quick", action="store_true", help="short runs, kept apart from the rest")
    parser.add_argument("--reprint", action="store_true", help="show kept results; run nothing")
    given = parser.parse_args()
    if unknown := [name for name in given.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}: choose from {', '.join(SECTIONS)}")
    return given


def main() -> None:
    given = arguments()
    file = ROOT / ".bench_cache" / ("quick.json" if given.quick else "full.json")
    chosen = given.sections or SECTIONS
    failures = []
    for name in () if given.reprint else chosen:
        print(f"Running {name}", file=sys.stderr, flush=True)
        record.keep(file, name, None)  # A section that fails must not leave its old figures.
        try:
            record.keep(file, name, measure(name, Size(given.quick)))
        except Disagreement as error:
            failures.append(f"FAILED {name}: {error}")
            print(failures[-1], file=sys.stderr, flush=True)
    kept = record.read(file)
    if given.quick:
        print("These are quick runs: too short to judge a target by.\n")
    print(record.markdown([kept[name] for name in chosen if name in kept]))
    if against_peers := {n: kept[n] for n in ("simulation", "optimizers") if n in kept}:
        picture = file.with_suffix(".svg") if given.quick else ROOT / "docs" / "performance.svg"
        plot.draw(list(against_peers.values()), picture)
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
