"""The C loop for routing3, which times itself."""

import tempfile
from pathlib import Path

from benchmarks.speed.measuring import output_of
from benchmarks.speed.models import ROUTING3, Run, Shop


def simulate(shop: Shop, events: int) -> Run:
    if shop != ROUTING3:
        raise ValueError("The C loop is written for routing3 alone.")
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder) / "routing3"
        output_of("cc", "-O2", Path(__file__).with_name("routing3.c"), "-o", program, "-lm")
        seconds, *stations = output_of(program, events).splitlines()
    return Run(events, float(seconds), [float(line.split()[0]) for line in stations])
