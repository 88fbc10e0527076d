"""The bundled problems that have exact answers."""

import tomllib
from pathlib import Path

import numpy as np

from benchmarks.calibration.case import Case
from benchmarks.calibration.formulas import (
    Floats,
    erlang_sojourn,
    network_makespan,
    pollaczek_khinchine,
    product_form,
    unbuffered_throughput,
    visit_ratios,
)
from benchmarks.calibration.networks import loss_station

PROBLEMS = Path(__file__).parents[2] / "problems"


def closed3(x: Floats) -> float:
    mu, n = x.reshape(3, 4), np.arange(1, 5)
    visits = visit_ratios([[0.2, 0.3, 0.5], [0.5, 0.2, 0.3], [0.3, 0.5, 0.2]])
    costs = np.log(1 + n / 4) * mu + np.sqrt(n) / (8 * mu)
    return (product_form(visits, mu)[1][:, 1:] * costs).sum()


def routing3(p: Floats) -> float:
    visits = visit_ratios([[0, p[0], 1 - p[0]], [p[1], 0, 1 - p[1]], [p[2], 1 - p[2], 0]])
    return product_form(visits, np.tile(1 / np.array([[10], [8], [6]]), 9))[0]


def tandem(t: Floats) -> float:
    return sum(map(erlang_sojourn, [1, 1, 1], t, [2, 1, 3])) + (np.array([3, 2, 5]) / t).sum()


def kink(t: Floats) -> float:
    return (t.sum() + 9 * t.max()) / 10 + 0.3 / t[0] + 0.5 / t[1]


def san(t: Floats) -> float:
    tasks = tomllib.loads((PROBLEMS / "san.toml").read_text("utf-8"))["project"]["tasks"]
    before = [
        [list(tasks).index(name) for name in task.get("after", [])] for task in tasks.values()
    ]
    return network_makespan(t, before) + (1 / t).sum()


def dispatch(x: Floats) -> float:
    return x[:3] @ pollaczek_khinchine(3 * x[:3], 1 / x[3:], np.array([0.5, 1, 1.5]))


def waiting_room(x: Floats) -> float:
    throughput, length = loss_station(x, 5)
    return 6 * throughput - x[0] * (1 + 0.5 * x[2] ** 2) - 0.8 * length - 0.2 * x[1]


EXAMPLES = {
    case.name: case
    for case in (
        Case("closed3", PROBLEMS / "closed3.toml", closed3, 0.993598057),
        Case("routing3", PROBLEMS / "routing3.toml", routing3, 0.322207167, maximize=True),
        Case("tandem", PROBLEMS / "tandem.toml", tandem, 14.1676078),
        Case(
            "tandem_sla",
            PROBLEMS / "tandem_sla.toml",
            lambda mu: mu @ [1, 4, 9],
            23,
            limits=[lambda mu: (1 / (mu - 1)).sum() / 4 - 1],
        ),
        Case("bowl", PROBLEMS / "bowl.toml", unbuffered_throughput, 0.567181858, maximize=True),
        Case("kink", PROBLEMS / "kink.toml", kink, 1.87616630),
        Case("san", PROBLEMS / "san.toml", san, 18.049271),
        Case("dispatch", PROBLEMS / "dispatch.toml", dispatch, 0.647696991),
        Case(
            "waiting_room", PROBLEMS / "waiting_room.toml", waiting_room, 15.5297885, maximize=True
        ),
    )
}
