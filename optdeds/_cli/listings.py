"""The commands that describe a problem or the installation."""

import contextlib
import sys
from typing import Any

import click

import optdeds
from optdeds._cli import options
from optdeds._cli.console import ExitCode, write
from optdeds._cli.session import Printer, Session
from optdeds._problem.options import Options
from optdeds._report import listings


@click.command()
@options.shared
def check(**shared: Any) -> None:
    """Validate a problem, and show how it was read.

    FILE is a problem file, or - for standard input. Nothing is simulated.
    """
    session = Session(**shared)
    session.finish(session.run(optdeds.check))


@click.command()
@click.argument("file", type=options.FILE, required=False)
@click.option("--test", metavar="NAME", help="Run the conformance tests on this estimator.")
@click.option("--seed", type=int, metavar="N", help="The seed of those tests.  [default: 1]")
@options.setting
@options.printing
def estimators(
    file: str | None,
    test: str | None,
    seed: int | None,
    settings: dict[str, Any],
    as_json: bool,
    quiet: bool,
) -> None:
    """List the installed estimators.

    With a problem FILE, also show which variables each accepts, and why it declines the others.
    """
    if test is not None and file is not None:
        raise click.UsageError("--test brings its own problems. Leave out FILE.")
    if settings and file is None:
        raise click.UsageError("--set changes a problem. Give its FILE too.")
    printer = Printer(as_json, quiet)
    printer.load_plugins()
    if test is not None:
        _test(test, seed, printer)
        return
    with contextlib.redirect_stdout(sys.stderr):
        result = optdeds.estimators(None if file is None else optdeds.load(file, set=settings))
    printer.result(result, lambda: listings.of_estimators(result))


@click.command()
@click.argument("name", required=False)
@options.printing
def examples(name: str | None, as_json: bool, quiet: bool) -> None:
    """List the bundled problems, or print the one called NAME."""
    result = optdeds.examples(name)
    if name is None or as_json:
        Printer(as_json, quiet).result(result, lambda: listings.of_examples(result))
    else:
        write(sys.stdout, result.examples[0].text)


def _test(name: str, seed: int | None, printer: Printer) -> None:
    from optdeds._studies.conformance import test_estimator

    chosen = Options().seed if seed is None else seed
    result = printer.run(lambda _: test_estimator(name, seed=chosen), chosen)
    printer.result(result, lambda: listings.of_conformance(name, result))
    if not result.passed:
        click.get_current_context().exit(ExitCode.STOPPED_SHORT)
