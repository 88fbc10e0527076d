"""One command's way from its file to its result, and from there to the user."""

import contextlib
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import click

from optdeds._cli import files
from optdeds._cli.console import ExitCode, show, tell, tell_notes, write
from optdeds._cli.progress import Watcher
from optdeds._errors import Stopped
from optdeds._problem.problem import Problem, load, unwrap
from optdeds._registry.discovery import installed
from optdeds._report.page import report
from optdeds._report.summary import Summary, clipped
from optdeds._report.views import summarize
from optdeds._studies.results import Result

_R = TypeVar("_R", bound=Result)


@dataclass(frozen=True, kw_only=True)
class _Unfinished(Result):
    """What --json prints for a run that ended with no result."""

    status: str
    message: str


@dataclass(frozen=True)
class Printer:
    as_json: bool
    quiet: bool

    def load_plugins(self) -> None:
        with contextlib.redirect_stdout(sys.stderr):
            faults = installed().faults
        self.notes(*(f"Warning: {fault}" for fault in faults))

    def notes(self, *notes: str) -> None:
        if not self.quiet:
            tell_notes(notes)

    def run(self, work: Callable[[Watcher], _R], seed: int) -> _R:
        """Do the work while showing its progress. If it stops short, say why and exit."""
        watcher = Watcher(quiet=self.quiet)
        try:
            # Whatever a plugin prints must not get into the result.
            with contextlib.redirect_stdout(sys.stderr), watcher.watching():
                return work(watcher)
        except Stopped as stop:
            status, message = stop.status, stop.message
        except KeyboardInterrupt:
            status, message = "interrupted", "Interrupted before there was a result."
        if self.as_json:
            events, seconds = watcher.latest.events, watcher.latest.seconds
            end = _Unfinished(
                status=status, message=message, events=events, seconds=seconds, seed=seed
            )
            write(sys.stdout, end.to_json() + "\n")
        raise stop_short(status, message)

    def result(self, result: Result, summary: Callable[[], Summary]) -> None:
        self.notes(*result.notes)
        if self.as_json:
            write(sys.stdout, result.to_json() + "\n")
        else:
            show(summary())


class Session:
    """A command on a problem file, with the options that all such commands share."""

    def __init__(
        self,
        *,
        file: str,
        settings: Mapping[str, object],
        estimator: tuple[str, ...],
        report: str | None,
        as_json: bool,
        quiet: bool,
        **options: Any,
    ) -> None:
        self.printer = Printer(as_json, quiet)
        self.printer.load_plugins()
        self.problem: Problem = load(file, set=settings)
        self._file, self._report = file, report
        self._options = _given({"estimator": list(estimator) or None, **options})

    def run(
        self,
        verb: Callable[..., _R],
        *,
        reads: str | None = None,
        writes: Mapping[str, str | None] | None = None,
        **keywords: Any,
    ) -> _R:
        """Call a verb, once sure that the files that it `writes`, by option, can be written."""
        formulation = unwrap(self.problem)
        if outputs := _given({"--report": self._report, **(writes or {})}):
            inputs = files.inputs_of(self._file, formulation.origin)
            files.require_writable(outputs, [*inputs, reads] if reads else inputs)
        given = self._options | _given(keywords)
        seed = int(given.get("seed", formulation.options.seed))
        return self.printer.run(lambda watch: verb(self.problem, progress=watch, **given), seed)

    def finish(self, result: Result) -> None:
        self.printer.result(result, lambda: self._summary(result))
        self.write_report(result)

    def write_report(self, result: Result) -> None:
        if self._report is not None:
            files.save("--report", self._report, report(self.problem, result))

    def _summary(self, result: Result) -> Summary:
        summary = summarize(unwrap(self.problem), result)
        return replace(summary, headline=f"{clipped(self.problem.name)}: {summary.headline}")


def stop_short(status: str, message: str) -> click.exceptions.Exit:
    """Say why a run stopped, and give the exit to raise."""
    if status == "interrupted":
        tell(message)
        return click.exceptions.Exit(ExitCode.INTERRUPTED)
    tell(f"Stopped ({status}): {message}")
    return click.exceptions.Exit(ExitCode.STOPPED_SHORT)


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
