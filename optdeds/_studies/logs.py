"""Studies that read or write a log."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from optdeds import _limits
from optdeds._contract.estimator import Decline, Estimator, Need
from optdeds._contract.observed import ObservedPath
from optdeds._contract.seeds import derive_seed
from optdeds._logs.reader import read_log
from optdeds._logs.writer import replacing, write_log
from optdeds._models.network.model import Network
from optdeds._problem.formulation import Formulation
from optdeds._problem.options import Options
from optdeds._registry.discovery import installed
from optdeds._running.choice import Choice, best_offer, choose_named, verdict_of
from optdeds._running.designs import Design, Measurement, alike, finite_need
from optdeds._running.jobs import blaming, broke_contract
from optdeds._running.requests import plain_request
from optdeds._running.runner import Runner, collect

_USUAL_SERVICES = 100_000
_FEW_BATCHES = 10


def measure_from_log(
    runner: Runner,
    formulation: Formulation,
    options: Options,
    designs: Sequence[Design],
    log: str | os.PathLike[str],
    time_unit: str | None,
) -> Measurement:
    """Every metric of each design, by batches of a path that was observed at the first one."""
    network, parameters = _network(formulation, "--log"), designs[0].parameters
    if len(alike(designs)) > 1:
        raise formulation.error(
            "--log",
            "A log can answer for changes of routing, and this one changes the model itself.",
            "Change only routing and entry, or leave out --log to simulate.",
        )
    choice = _choose(formulation, options, finite_need(designs, network.metrics, observed=True))
    path, notes = read_log(Path(log), network, parameters, time_unit)
    others = np.array([design.parameters for design in designs[1:]])
    request = plain_request(network, parameters, network.metrics, len(path.end), others)
    with blaming(choice.estimator):
        samples = list(choice.estimator.replay(request, path, derive_seed(options.seed, 0)))
        runner.events += sum(int(sample.events) for sample in samples)
    if len(samples) < 2:
        raise broke_contract(choice.estimator, "cut the log into fewer than two batches")
    fields = collect(choice.estimator, request, samples)
    values = np.concatenate([fields["values"][None], fields["alternatives"].transpose(1, 0, 2)])
    if len(samples) < _FEW_BATCHES:
        notes.append(
            f"The log makes only {len(samples)} batches, so the standard errors are rough. "
            "Use a longer one."
        )
    return Measurement(
        values, 0, (choice.estimator.name,), (*filter(None, [choice.warning]), *notes)
    )


@contextlib.contextmanager
def recorder(
    runner: Runner, formulation: Formulation, options: Options, file: str | os.PathLike[str]
) -> Iterator[Callable[[], str]]:
    """A function that logs one path at the start, and returns a note on it.

    The file is opened at once, so that a bad path is refused before anything is simulated.
    """
    from optdeds._models.network.recording import record_path

    network = _network(formulation, "--save-log")

    def blocks() -> Iterator[ObservedPath]:
        parameters, rows = formulation.domain.parameters(formulation.start), 0
        seed, services = derive_seed(options.seed, "log"), options.events or _USUAL_SERVICES
        for block in record_path(network, parameters, seed, services):
            if (rows := rows + len(block.end)) > _limits.DATA_ROWS:  # It could not be read back.
                return
            yield block
            if runner.tick:
                runner.tick()
            if runner.out_of_time:
                return

    def record() -> str:
        services = write_log(stream, network, blocks())
        runner.events += services
        return f"{os.fspath(file)} holds a path of {services:,} services."

    with replacing(Path(file)) as stream:
        yield record


def _network(formulation: Formulation, option: str) -> Network:
    if not isinstance(formulation.model, Network):
        message = f"Only a [network] has a log, and this is a [{formulation.kind}]."
        raise formulation.error(option, message, f"Leave out {option}, or write it as a network.")
    return formulation.model


def _choose(formulation: Formulation, options: Options, need: Need) -> Choice:
    if names := [name for chosen in options.estimator.values() for name in chosen]:
        return choose_named(formulation, names, need, "this log")
    if choice := best_offer(need):
        return choice
    able = (e for e in installed().estimators.values() if type(e).replay is not Estimator.replay)
    verdicts = ((estimator.name, verdict_of(estimator, need)) for estimator in able)
    reasons = "".join(f" {n} declines: {v.reason}" for n, v in verdicts if isinstance(v, Decline))
    raise formulation.error(
        "--log",
        f"No installed estimator can follow this change on a log.{reasons}",
        "Change only routing and entry, or leave out --log to simulate.",
    )
