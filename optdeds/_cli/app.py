"""The `optdeds` program: its commands, and the exit code for each way that one can end."""

import gc
import os
from typing import Any

import click

from optdeds._cli import listings, runs, serve
from optdeds._cli.console import ExitCode, tell
from optdeds._errors import OptdedsError
from optdeds._version import __version__


class _Program(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except KeyboardInterrupt:
            tell("Interrupted.")
            ctx.exit(ExitCode.INTERRUPTED)
        except Exception as error:
            if os.environ.get("OPTDEDS_TRACEBACK"):
                raise
            ctx.exit(_explain(error))


def _explain(error: Exception) -> ExitCode:
    if isinstance(error, OptdedsError | OSError):
        tell(f"Error: {error}")
        return ExitCode.BAD_INPUT
    if isinstance(error, MemoryError):
        tell("Error: The memory ran out. Use a smaller model, or fewer --workers.")
    else:
        tell(
            f"Error: optdeds itself failed ({type(error).__name__}: {error}). "
            "Run again with OPTDEDS_TRACEBACK=1, and report what that prints."
        )
    return ExitCode.FAILED


@click.group(
    cls=_Program,
    commands=[
        *(runs.solve, runs.evaluate, runs.gradient, runs.whatif, runs.sweep, runs.compare),
        *(listings.check, listings.estimators, listings.examples, serve.serve),
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="A first run: optdeds examples closed3 | optdeds solve -",
)
@click.version_option(__version__, message="optdeds %(version)s")
def program() -> None:
    """Find the best design of a queueing network, production line, project or Markov chain."""


def main() -> None:
    # Importing numba makes a great many objects that live as long as the process. Searching them
    # for garbage, again and again and once more at exit, would slow a short run.
    gc.set_threshold(50_000)
    try:
        program(prog_name="optdeds")
    finally:
        gc.freeze()
