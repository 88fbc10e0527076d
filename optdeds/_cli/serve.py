"""The command that starts the HTTP service."""

from pathlib import Path

import click


@click.command(context_settings={"show_default": True})
@click.option("--host", default="127.0.0.1", metavar="ADDRESS", help="The address to listen on.")
@click.option("--port", default=8000, type=click.IntRange(0, 65535), metavar="N", help="Its port.")
@click.option(
    "--data",
    default="./optdeds-data",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="The folder that keeps jobs and results.",
)
@click.option("--workers", type=click.IntRange(1, 1024), metavar="N", help="Jobs to run at once.")
@click.option("--scheduler", metavar="ADDRESS", help="Run jobs on this Dask scheduler's workers.")
def serve(host: str, port: int, data: Path, workers: int | None, scheduler: str | None) -> None:
    """Start the HTTP service and its web page."""
    from optdeds._service import server

    server.serve(host, port, data, workers, scheduler)
