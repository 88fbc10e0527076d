"""SimOpt's solvers on its own problems, with their default settings and its fast generator."""

import os
import time

# SimOpt's random numbers are pure Python unless this is set before it is imported.
os.environ["MRG32K3A_BACKEND"] = "rust"

import numpy as np
from mrg32k3a.mrg32k3a import MRG32k3a
from simopt.base import Solution
from simopt.directory import problem_directory, solver_directory
from simopt.experiment.run_solver import _set_up_rngs

from benchmarks.speed.race import Trace
from optdeds import Estimate

SOLVERS = ("ASTRODF", "ADAM", "ALOE", "STRONG", "NELDMD", "SPSA", "RNDSRCH")
"""All that are meant for continuous variables within bounds."""


class _Recommendations(list[Solution]):
    """The list to which a solver adds its recommendations. It notes when each was made."""

    def __init__(self, trace: Trace) -> None:
        super().__init__()
        self._trace = trace

    def append(self, solution: Solution) -> None:
        self._trace.add(solution.x)
        super().append(solution)


def solve(problem_name: str, solver_name: str, macroreplication: int, share: float) -> Trace:
    """One macroreplication as SimOpt's experiments run it, on a `share` of the default budget."""
    kind, trace = problem_directory[problem_name], Trace()
    problem = kind(fixed_factors={"budget": round(share * kind().factors["budget"])})
    recommendations = _Recommendations(trace)

    class Traced(solver_directory[solver_name]):
        # Solvers set this to a new empty list before and after a run, which is ignored.
        recommended_solns = property(lambda _: recommendations, lambda _, empty: None)

    solver = Traced()
    _set_up_rngs(solver, problem, macroreplication)
    trace.began = time.perf_counter()
    solver.run(problem)
    return trace


def objective(problem_name: str, x: tuple[float, ...], replications: int) -> Estimate:
    problem = problem_directory[problem_name]()
    solution = Solution(x, problem)
    streams = [MRG32k3a(s_ss_sss_index=[0, i, 0]) for i in range(problem.model.n_rngs)]
    solution.attach_rngs(streams, copy=False)
    problem.simulate(solution, replications)
    values = np.ravel(solution.objectives)
    return Estimate(values.mean(), values.std(ddof=1) / np.sqrt(replications))
