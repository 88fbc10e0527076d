"""Time to the same true objective.

The level is the peer's median final gap. A run's time is that after which its recommended design
stays within the level: by the wall clock, on one thread, without start-up. The time of optdeds is
the median of all its runs, and one that has not got there in 3 s counts as never. The peer's is the
median of those that reach the level. Where a level is under 0.001, it is the tolerance of optdeds.

Seven SimOpt solvers have two runs each on the default budget, and the best three go on to five. The
target applies to the one that ends best. SPSA has 400,000 events. LINE evaluates designs by formula
and has no noise, so its level is held to 0.001 or more. A gap includes any excess over a limit. It
is exact, except on routing3_blocking, where it comes from a long run on a seed of its own.
"""

import functools
from collections.abc import Iterator

import numpy as np
from scipy import optimize

import optdeds
from benchmarks.calibration.case import Case
from benchmarks.calibration.examples import EXAMPLES
from benchmarks.speed.figure import Figure
from benchmarks.speed.measuring import Size, require_agreement
from benchmarks.speed.models import ROUTING3_BLOCKING, example
from benchmarks.speed.peers import with_ciw, with_line, with_noisyopt, with_simopt
from benchmarks.speed.race import Design, Race
from benchmarks.speed.simulation import require_same_throughputs

_BEST_BLOCKING = 0.39, 0.05, 0.715
"""The best design known. Gaps are measured from its throughput."""
_JUDGE_SEED = 1_000_003
_PROBES = {"SAN-1": ("t", [1.0] * 13, 4000), "MM1-1": ("mu", 2.5, 200)}
"""Where both sides are checked against the exact objective, and with how many replications."""


def run(size: Size) -> Iterator[Figure]:
    yield from _against_simopt("SAN-1", EXAMPLES["san"], size)
    yield from _against_simopt("MM1-1", _mm1(), size)
    yield from _against_spsa(size)
    yield from _against_line(size)


def _against_simopt(name: str, case: Case, size: Size) -> Iterator[Figure]:
    _require_same_problem(name, case)
    judge = functools.partial(_exact_gap, case)
    solve = functools.partial(with_simopt.solve, name, share=size.pick(1.0, 0.3))
    heats, runs = size.pick((2, 5), (1, 1))
    solvers = size.pick(with_simopt.SOLVERS, with_simopt.SOLVERS[:2])
    traces = {solver: [solve(solver, k) for k in range(heats)] for solver in solvers}
    finalists = sorted(solvers, key=lambda s: min(judge(trace.final) for trace in traces[s]))[:3]
    rivals = {
        f"SimOpt's {solver}": traces[solver] + [solve(solver, k) for k in range(heats, runs)]
        for solver in finalists
    }
    yield from Race(name, optdeds.load(case.source), judge, size, target=100).against(rivals)


def _exact_gap(case: Case, x: Design) -> float:
    return float(case.gap(np.array(x)))


def _mm1() -> Case:
    source = {
        "variables": {"mu": {"start": 5, "min": 0.001}},
        "line": {
            "arrivals": "exponential(rate = 1.5)",
            "jobs": 250,
            "skip": 50,
            "stations": {"server": {"service": "exponential(rate = mu)"}},
        },
        "objective": {"minimize": "sojourn + 0.1 * mu ** 2"},
    }
    best = optimize.minimize_scalar(lambda mu: _mm1_objective(np.array([mu])), bounds=(2, 4)).fun
    return Case("MM1-1", source, _mm1_objective, best)


def _mm1_objective(x: np.ndarray) -> float:
    """Exactly, from the chain of the number of jobs that each arrival finds."""
    mu, found = max(x[0], 0.001), np.arange(250)
    service_first = mu / (mu + 1.5)
    departures = found[:, None] + 1 - found
    moves = (departures >= 0) * service_first ** np.abs(departures) * (1 - service_first)
    moves[:, 0] = service_first ** (found + 1)
    chances, sojourns = np.eye(250)[0], []
    for _ in range(250):
        sojourns.append(chances @ (found + 1) / mu)
        chances = chances @ moves
    return float(np.mean(sojourns[50:]) + 0.1 * x[0] ** 2)


def _require_same_problem(name: str, case: Case) -> None:
    variable, x, replications = _PROBES[name]
    exact = case.objective(np.ravel(x))
    ours = optdeds.evaluate(optdeds.load(case.source, set={variable: x})).objective
    require_agreement(f"The objective of {name} in optdeds", ours, exact)
    theirs = with_simopt.objective(name, tuple(np.ravel(x)), replications)
    require_agreement(f"The objective of {name} in SimOpt", theirs, exact)


def _against_spsa(size: Size) -> Iterator[Figure]:
    shop = ROUTING3_BLOCKING
    problem = example(shop.name)
    require_same_throughputs("Ciw", with_ciw.simulate(shop, 20_000), optdeds.evaluate(problem))

    def throughput(p: Design) -> float:
        design = example(shop.name, p=list(p))
        return optdeds.evaluate(design, seed=_JUDGE_SEED, events=size.events(4e6)).objective.value

    best = throughput(_BEST_BLOCKING)
    traces = [with_noisyopt.solve(size.events(400_000), seed) for seed in range(size.pick(5, 1))]
    race = Race(shop.name, problem, lambda p: 1 - throughput(p) / best, size, target=1000)
    yield from race.against({"noisyopt's SPSA on Ciw": traces})


def _against_line(size: Size) -> Iterator[Figure]:
    case, rivals = EXAMPLES["tandem_sla"], {}
    with_line.solve_tandem_sla("evolution", 0, time_limit=0.1)  # Finishes its lazy imports.
    for optimizer in ("evolution", "gradient"):
        traces = rivals[f"LINE's {optimizer} optimizer"] = []
        for seed in range(size.pick(3, 1)):
            trace, cost = with_line.solve_tandem_sla(optimizer, seed, size.pick(60, 2))
            # LINE's cost includes a penalty, so this also checks that it meets the limit.
            exact = case.objective(np.array(trace.final))
            require_agreement("The cost of LINE's design", optdeds.Estimate(cost, 1e-3), exact)
            traces.append(trace)
    judge = functools.partial(_exact_gap, case)
    yield from Race(case.name, example(case.name), judge, size, lowest_level=1e-3).against(rivals)
