"""`serve`: opens the data folder and the port, and runs until it is stopped."""

import asyncio
import contextlib
import importlib.util
import os
import socket
import sys
from pathlib import Path

from optdeds._errors import bad_input
from optdeds._running.pool import available_cores
from optdeds._service.limits import Limits

_EXTRA = ("fastapi", "fastapi_offline", "psutil", "uvicorn")


def serve(
    host: str = "127.0.0.1",
    port: int = 8000,
    data: str | os.PathLike[str] = "optdeds-data",
    workers: int | None = None,
    scheduler: str | None = None,
) -> None:
    """Run `workers` jobs at a time: by default, one for each core. Port 0 takes a free port."""
    if missing := [name for name in _EXTRA if importlib.util.find_spec(name) is None]:
        remedy = "Install optdeds with its extra: optdeds[serve]."
        raise bad_input("", f"The service needs {', '.join(missing)}.", remedy)
    # Only now, since these need the extra.
    from optdeds._service.app import Server
    from optdeds._service.dispatcher import Dispatcher
    from optdeds._service.guard import Access
    from optdeds._service.store import Store

    access, limits, folder = Access.for_host(host), Limits.from_environment(), Path(data)
    if workers is not None and workers < 1:
        raise bad_input("--workers", "No job could run.", "Use a whole number from 1 up.")
    if scheduler is not None:
        from optdeds._running.cluster import ClusterPool

        ClusterPool(scheduler).close()  # A wrong address is told now, and not to each job.
    with _listen(host, port) as listener, contextlib.closing(Store(folder)) as store:
        dispatcher = Dispatcher(store, folder, workers or available_cores(), scheduler, limits)
        server = Server(dispatcher, access)
        print(f"Listening on {_address(listener)}", flush=True)
        print(f"Jobs are kept in {folder.absolute()}. Stop with Ctrl-C.", file=sys.stderr)
        asyncio.run(server.serve([listener]))


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host.strip("[]"), port), family=family, backlog=2048)
    except (OSError, OverflowError, TypeError) as error:
        number = getattr(error, "errno", None) or 0
        reason = os.strerror(number) if number > 0 else "no such address"
        message = f"Cannot listen on {host}, port {port}: {reason}."
        raise bad_input("", message, "Choose another --host or --port.") from None
    # Connections inherit this. Without it, each answer's body waits for its header's receipt.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _address(listener: socket.socket) -> str:
    host, port, *_ = listener.getsockname()
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
