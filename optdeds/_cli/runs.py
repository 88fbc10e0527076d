"""The commands that simulate."""

import sys
from typing import Any

import click

import optdeds
from optdeds._cli import files, options, values
from optdeds._cli.console import write
from optdeds._cli.session import Session, stop_short
from optdeds._report.spreadsheet import sweep_csv


@click.command()
@click.option(
    "--checkpoint",
    type=options.FILE,
    metavar="FILE",
    help="Save the run here as it goes, and resume from here if the file exists.",
)
@options.shared
def solve(checkpoint: str | None, **shared: Any) -> None:
    """Find the best design.

    FILE is a problem file, or - for standard input. Ctrl-C prints the best design so far.
    """
    session = Session(**shared)
    result = session.run(optdeds.solve, checkpoint=checkpoint, writes={"--checkpoint": checkpoint})
    session.finish(result)
    if result.status != "converged":
        raise stop_short(result.status, result.message)


@click.command()
@click.option(
    "--save-log",
    type=options.FILE,
    metavar="FILE.csv",
    help="Also write one simulated path, as a log that whatif --log reads.",
)
@options.shared
def evaluate(save_log: str | None, **shared: Any) -> None:
    """Estimate every metric at the start.

    FILE is a problem file, or - for standard input. Move the start with --set.
    """
    session = Session(**shared)
    writes = {"--save-log": save_log}
    session.finish(session.run(optdeds.evaluate, save_log=save_log, writes=writes))


@click.command()
@click.option("--of", metavar="FORMULA", help="Differentiate this instead of the objective.")
@options.shared
def gradient(of: str | None, **shared: Any) -> None:
    """Estimate the objective's derivatives at the start.

    FILE is a problem file, or - for standard input. Limits are ignored.
    """
    session = Session(**shared)
    session.finish(session.run(optdeds.gradient, of=of))


@click.command()
@click.option(
    "--to",
    multiple=True,
    required=True,
    callback=values.settings,
    metavar="NAME=VALUE",
    help="The new value of a constant or a variable. Repeatable.",
)
@click.option("--log", type=options.FILE, metavar="FILE.csv", help="Use this observed path.")
@click.option("--time-unit", metavar="UNIT", help="The model's unit, for a log with timestamps.")
@options.shared
def whatif(to: dict[str, Any], log: str | None, time_unit: str | None, **shared: Any) -> None:
    """Estimate how a change would move every metric.

    FILE is a problem file, or - for standard input.
    """
    if time_unit is not None and log is None:
        raise click.UsageError("--time-unit is for the timestamps of a log. Give --log too.")
    session = Session(**shared)
    session.finish(session.run(optdeds.whatif, to=to, log=log, time_unit=time_unit, reads=log))


@click.command()
@click.option(
    "--vary",
    multiple=True,
    required=True,
    callback=values.grid,
    metavar="NAME=V1,V2,...",
    help="The values to try, or a range FIRST:LAST:COUNT. Repeat it for a grid.",
)
@click.option(
    "--csv",
    type=options.FILE,
    metavar="FILE.csv",
    help="Also write a row for each design. With -, print those rows instead of tables.",
)
@options.shared
def sweep(vary: dict[str, list[Any]], csv: str | None, **shared: Any) -> None:
    """Rank many designs, on one random stream.

    FILE is a problem file, or - for standard input.
    """
    if csv == "-" and shared["as_json"]:
        raise click.UsageError("--csv - and --json both print. Name a file for the CSV.")
    session = Session(**shared)
    result = session.run(optdeds.sweep, vary=vary, writes={"--csv": None if csv == "-" else csv})
    if csv == "-":
        session.printer.notes(*result.notes)
        write(sys.stdout, sweep_csv(result).replace("\r\n", "\n"))
        session.write_report(result)
        return
    session.finish(result)
    if csv is not None:
        files.save("--csv", csv, sweep_csv(result))


@click.command()
@click.option("--runs", type=int, metavar="N", help="Seeds for each estimator.  [default: 5]")
@options.shared
def compare(runs: int | None, **shared: Any) -> None:
    """Solve with each estimator, side by side.

    FILE is a problem file, or - for standard input. Name the estimators with --estimator, or
    get all that apply.
    """
    session = Session(**shared)
    session.finish(session.run(optdeds.compare, runs=runs))
