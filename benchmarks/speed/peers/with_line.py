"""LINE's C++ simulator, and its optimizer."""

import json
import platform
import tempfile
from pathlib import Path

import line_solver as line
import numpy as np
from line_solver.opt.solver import LineOptSolver

from benchmarks.speed.measuring import output_of
from benchmarks.speed.models import Run, Shop
from benchmarks.speed.race import Trace

_LDES = Path(line.__file__).parent / "bin" / "ldes"
HAS_SIMULATOR = _LDES.exists() and (platform.system(), platform.machine()) == ("Linux", "x86_64")
"""Elsewhere LINE would download a Java engine in its place."""

line.GlobalConstants.setVerbose(line.VerboseLevel.SILENT)


def _network(shop: Shop) -> line.Network:
    model = line.Network(shop.name)
    queues = [line.Queue(model, name, line.SchedStrategy.FCFS) for name in "abc"]
    pallets = line.ClosedClass(model, "pallets", 3 * shop.customers_each, queues[0])
    routing = model.initRoutingMatrix()
    for queue, mean, row in zip(queues, shop.means, shop.routing, strict=True):
        if shop.capacity:
            queue.setService(pallets, line.Uniform(0, 2 * mean))
            queue.setCapacity(shop.capacity)
            queue.setDropRule(pallets, line.DropStrategy.BAS)
        else:
            queue.setService(pallets, line.Exp(1 / mean))
        for other in np.flatnonzero(row):
            routing.set(pallets, pallets, queue, queues[other], row[other])
    model.link(routing)
    return model


def simulate(shop: Shop, events: int) -> Run:
    """Run the bundled binary as `SolverLDES` does, but directly, so that nothing is downloaded.

    The time is the engine's own figure, without its start or its files. Warm-up detection and
    confidence intervals are turned off, which can only save it time.
    """
    start = ",".join([str(shop.customers_each)] * 3)
    options = ("--tranfilter", "none", "--cimethod", "none", "--initsol", start, "--seed", 1)
    with tempfile.TemporaryDirectory() as folder:
        model, answer = Path(folder) / "model.json", Path(folder) / "result.json"
        line.save_model(_network(shop), str(model))
        output_of(_LDES, "solve", model, "-o", answer, "--samples", events, *options)
        result = json.loads(answer.read_text("utf-8"))
    throughputs = [by_class[0] for by_class in result["metrics"]["TN"]]
    return Run(result["totalSimulatedEvents"], result["runtime"], throughputs)


def _tandem_sla() -> line.OptimizationProblem:
    model = line.Network("tandem_sla")
    source = line.Source(model, "orders")
    stages = [line.Queue(model, name, line.SchedStrategy.FCFS) for name in ("pick", "pack", "ship")]
    sink, orders = line.Sink(model, "done"), line.OpenClass(model, "order")
    source.setArrival(orders, line.Exp(1))
    for stage in stages:
        stage.setService(orders, line.Exp(3))
    model.link(line.Network.serialRouting(source, *stages, sink))
    problem = line.OptimizationProblem(model)
    for stage in stages:
        problem.add_variable(line.ServiceRate(stage, orders, bounds=(1.05, 20)))
    problem.set_objective(line.MinimizeCost(rate_cost=dict(zip(stages, (1, 4, 9), strict=True))))
    problem.add_constraint(line.SystemResponseTimeConstraint(orders, max_value=4))
    return problem


class _TracedSolver(LineOptSolver):
    """Notes each new incumbent, which is what LINE would return if it were stopped."""

    trace: Trace

    def _objectiveFunction(self, x: np.ndarray) -> float:
        before = self._best_value
        value = super()._objectiveFunction(x)
        if value < before:
            self.trace.add(list(self._evaluator.decodeVariables(x).values()))
        return value


def solve_tandem_sla(optimizer: str, seed: int, time_limit: float) -> tuple[Trace, float]:
    """One run of "evolution" or "gradient", and the cost that it reports. LINE evaluates each
    design by formula, not by simulation."""
    solver = _TracedSolver(_tandem_sla(), optimizer=optimizer, seed=seed, time_limit=time_limit)
    solver.trace = Trace()
    cost = solver.solve().objective_value
    return solver.trace, cost
