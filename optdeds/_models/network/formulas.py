"""Rates, costs and routes that follow the state."""

import math

from optdeds._models.network.calendar import reschedule
from optdeds._models.network.layout import Path, Plan, signed
from optdeds._simulation.interpreter import run_formula
from optdeds._simulation.jit import lean_helper
from optdeds._types import Floats

_ROUNDING = 1e-12


@lean_helper
def _evaluate(plan: Plan, path: Path, start: int, stop: int, least: float) -> float:
    """A formula's value in the present state. A bad one is noted in the head, and gives NaN."""
    value = run_formula(
        plan.code, signed(start), signed(stop), path.present, plan.parameters, path.registers
    )
    if math.isfinite(value) and value >= least - _ROUNDING:
        return max(value, least)
    path.head[0].formula, path.head[0].value = start, value
    return math.nan


@lean_helper
def _rate_and_cost(plan: Plan, path: Path, place: int) -> tuple[float, float]:
    node, present = plan.nodes[place], path.present[place]
    if present < node.remembered:
        rate, cost = plan.memo[place, present, 0], plan.memo[place, present, 1]
        if not math.isnan(rate + cost):
            return rate, cost
    rate = cost = 0.0
    if present and node.rate_stop:
        rate = _evaluate(plan, path, node.rate_start, node.rate_stop, 0.0)
    if present and node.cost_stop:
        cost = _evaluate(plan, path, node.cost_start, node.cost_stop, -math.inf)
    if present < node.remembered:
        plan.memo[place, present, 0], plan.memo[place, present, 1] = rate, cost
    return rate, cost


@lean_helper
def refresh_watchers(plan: Plan, path: Path, changed: int) -> bool:
    """Update the rates and costs that read the number at a station. False if one is invalid."""
    head = path.head[0]
    for entry in range(plan.nodes[changed].first_watcher, plan.nodes[changed].stop_watcher):
        place = plan.watchers[entry]
        station = path.stations[place]
        rate, cost = _rate_and_cost(plan, path, place)
        if math.isnan(rate + cost):
            return False
        head.cost += cost - station.cost
        station.spent -= (cost - station.cost) * head.now
        station.cost = cost
        if rate != station.rate:
            # An empty station starts its count of work afresh, which keeps rounding small.
            station.work += station.rate * (head.now - station.since)
            station.work = station.work if station.heap else 0.0
            station.rate, station.since = rate, head.now
            reschedule(plan, path, place)
    return True


@lean_helper
def weigh_row(plan: Plan, path: Path, place: int, chances: Floats) -> bool:
    """Write the probability now of each link from `place`. False if one is invalid."""
    for link in range(plan.nodes[place].first_link, plan.nodes[place].stop_link):
        chances[link] = _evaluate(plan, path, plan.links[link].start, plan.links[link].stop, 0.0)
        if math.isnan(chances[link]):
            return False
    return True


@lean_helper
def pick_link(plan: Plan, place: int, chances: Floats, u: float) -> int:
    """The link from `place` in whose interval `u` falls."""
    picked = plan.nodes[place].first_link
    for link in range(plan.nodes[place].first_link, plan.nodes[place].stop_link):
        if chances[link] > 0 and u >= 0:
            picked = link
        u -= chances[link]
    return picked
