"""Runs the solver with its default settings, and judges each run exactly."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

import optdeds
from benchmarks.calibration import chains, lines, networks, projects
from benchmarks.calibration.case import Case, Twists
from benchmarks.calibration.examples import EXAMPLES

PER_FAMILY = 6
FAMILIES: dict[str, Callable[[Twists], Case]] = {
    f"{kind}/{family.__name__}": family
    for kind, module in {
        "network": networks,
        "line": lines,
        "project": projects,
        "chain": chains,
    }.items()
    for family in module.FAMILIES
}


@dataclass(frozen=True)
class Run:
    group: str
    case: str
    seed: int
    status: str
    gap: float
    """The true one, in tolerances."""
    covered: tuple[bool, ...]
    """Whether the objective ± 1.96 standard errors holds its true value: as `solve` gives it, and
    as `evaluate` does at the same design. An objective with no noise is left out."""
    events: int
    seconds: float


@functools.cache
def make_case(group: str, number: int, batch: int = 0) -> Case:
    """One of a group's problems. Another `batch` gives other problems of the same sizes."""
    if group in EXAMPLES:
        return EXAMPLES[group]
    rng = np.random.default_rng([list(FAMILIES).index(group), number, batch])
    unit, money = 10.0 ** rng.choice([-6, -3, 0, 3, 6], 2)
    case = FAMILIES[group](
        Twists(rng, unit, money, far=number % 2 == 1, size=number / (PER_FAMILY - 1))
    )
    return replace(case, name=f"{number}: {case.name}")


def run_once(group: str, number: int, seed: int, batch: int = 0) -> Run:
    case = make_case(group, number, batch)
    seed = 1000 * number + seed  # Problems of one family must not share their luck.
    result = optdeds.solve(optdeds.load(case.source), seed=seed, workers=1)
    x = np.concatenate([np.ravel(value) for value in result.variables.values()]).astype(float)
    found = [result.objective]
    if result.status == "converged":
        final = optdeds.load(case.source, set=result.variables)
        found.append(optdeds.evaluate(final, seed=seed, workers=1).objective)
    noisy = [e for e in found if e and e.stderr > 1e-12 * abs(e.value)]
    covered = tuple(bool(abs(e.value - case.objective(x)) <= 1.96 * e.stderr) for e in noisy)
    gap = float(case.gap(x)) / result.tolerance
    return Run(group, case.name, seed, result.status, gap, covered, result.events, result.seconds)
