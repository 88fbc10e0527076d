"""Start-up.

Wall-clock time of `optdeds solve problems/closed3.toml` as a whole process, against a process that
imports numba and calls one cached function. The first run has an empty cache of kernels.
"""

import functools
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed.figure import Figure
from benchmarks.speed.measuring import Disagreement, Size, fastest, output_of, timed
from benchmarks.speed.models import ROOT

_LEAST_NUMBA_PROGRAM = """
import numba

@numba.njit(cache=True)
def successor(x):
    return x + 1

successor(1)
"""


def run(size: Size) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        script, cache = Path(folder) / "least.py", Path(folder) / "kernels"
        script.write_text(_LEAST_NUMBA_PROGRAM, "utf-8")
        least = functools.partial(output_of, sys.executable, script)
        solve = functools.partial(
            output_of,
            Path(sys.executable).with_name("optdeds"),
            "solve",
            ROOT / "problems" / "closed3.toml",
            environment={"OPTDEDS_CACHE_DIR": str(cache)},
        )
        least()
        first = timed(solve, time.perf_counter)
        kernels = len(list(cache.rglob("*.nbc")))
        warm, floor = fastest([solve, least], size.pick(7, 2), time.perf_counter)
        if len(list(cache.rglob("*.nbc"))) != kernels:
            raise Disagreement("A later run compiled kernels that the first had not kept.")
    yield Figure("a warm run", "s", warm.seconds, floor.seconds, cost=True, target=2)
    yield Figure("a first run", "s", first.seconds, note=f"compiles {kernels} kernels")
