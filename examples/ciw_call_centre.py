"""How fast should two stages of a Ciw model work? Needs `pip install ciw`.

Calls arrive at rate 1, and pass a triage desk and then an adviser. Waiting costs money, and so
does speed. Both stages are M/M/1 queues, so the best rates are known: 2 and 1.5, at a cost of 11.
"""

import statistics
from typing import Any

import ciw
import numpy as np

import optdeds

WARM_UP, OPEN_FOR, DRAIN = 30, 300, 40


def call_centre(variables: dict[str, Any], rng: np.random.Generator) -> dict[str, float]:
    """One replication: the mean time in the system of the calls that arrive after a warm-up."""
    # Each source of randomness has its own draws, so nearby designs see the same customers.
    gaps, *work = rng.exponential(size=(3, 2 * (WARM_UP + OPEN_FOR + DRAIN)))
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential(gaps.tolist()), None],
        service_distributions=[
            ciw.dists.Sequential((draws / rate).tolist())
            for draws, rate in zip(work, variables["rate"], strict=True)
        ],
        routing=ciw.routing.NetworkRouting([ciw.routing.Direct(to=2), ciw.routing.Leave()]),
        number_of_servers=[1, 1],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(WARM_UP + OPEN_FOR + DRAIN)
    stays = [
        call.data_records[-1].exit_date - call.data_records[0].arrival_date
        for call in simulation.nodes[-1].all_individuals
        if WARM_UP < call.data_records[0].arrival_date <= WARM_UP + OPEN_FOR
    ]
    return {"sojourn": statistics.fmean(stays)}


def build() -> optdeds.Problem:
    return optdeds.from_simulator(
        call_centre,
        variables={"rate": {"start": [3, 3], "min": 1.2, "max": 6}},
        minimize="sojourn + rate[1] + 4 * rate[2]",
        seconds_per_call=0.02,
    )


def show(progress: Any) -> None:
    print(f"\r{progress.events} calls, {progress.seconds:.0f} s", end="", flush=True)


if __name__ == "__main__":
    solution = optdeds.solve(build(), tolerance=0.01, progress=show)
    print(f"\n{solution.status}: {solution.variables}, at a cost of {solution.objective}")
