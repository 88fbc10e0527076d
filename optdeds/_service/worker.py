"""A worker process. It takes one request at a time, as a line of JSON, and answers in the same way.

While it works it sends `{"progress": ...}`, and heeds a line `stop`. It ends each request with
`{"outcome": ...}`. It exits as soon as its input closes, which is how it dies with the server.
"""

import json
import logging
import os
import queue
import signal
import sys
import threading
import time
from typing import Any, TextIO

from optdeds._errors import OptdedsError, ProblemError
from optdeds._service.commands import Call
from optdeds._service.details import freeze
from optdeds._studies.results import plain
from optdeds._studies.study import Progress

_SECONDS_BETWEEN_SIGNS_OF_LIFE = 0.25
_LONGEST_NAME = 200
_log = logging.getLogger("optdeds.service")


class _Watcher:
    """The `progress` callback: it reports each new estimate, and stops the run when asked."""

    def __init__(self, channel: TextIO, stop: threading.Event) -> None:
        self._channel, self._stop = channel, stop
        self._objective: float | None = None
        self._due = 0.0
        self.interrupted = False

    def __call__(self, progress: Progress) -> None:
        if progress.objective != self._objective or time.monotonic() >= self._due:
            self._objective = progress.objective
            self._due = time.monotonic() + _SECONDS_BETWEEN_SIGNS_OF_LIFE
            _send(self._channel, progress=plain(progress))
        if self._stop.is_set():
            self.interrupted = True
            raise KeyboardInterrupt


def main() -> None:
    # A signal to the server's whole group must not look like a job's crash.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    # Whatever a plugin prints goes to the log, and not among the answers.
    channel = open(os.dup(1), "w", encoding="ascii")  # noqa: SIM115 (open until the exit)
    os.dup2(2, 1)
    requests = queue.SimpleQueue[tuple[bytes, threading.Event]]()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    while True:
        line, stop = requests.get()
        _send(channel, outcome=_answer(json.loads(line), _Watcher(channel, stop)))


def _listen(requests: "queue.SimpleQueue[tuple[bytes, threading.Event]]") -> None:
    stop = threading.Event()
    for line in sys.stdin.buffer:
        if line == b"stop\n":
            stop.set()
        elif line.endswith(b"\n"):
            requests.put((line, stop := threading.Event()))
    os._exit(0)


def _send(channel: TextIO, **message: object) -> None:
    try:
        print(json.dumps(message), file=channel, flush=True)
    except OSError:
        os._exit(0)


def _answer(request: dict[str, Any], watcher: _Watcher) -> dict[str, Any]:
    """The fields of an `Outcome`."""
    try:
        return _carry_out(request, watcher)
    except KeyboardInterrupt:
        return {"state": "cancelled"}
    except ProblemError as error:
        return {"state": "failed", "error": str(error), "mistakes": plain(error.mistakes)}
    except OptdedsError as error:
        return {"state": "failed", "error": str(error)}
    except MemoryError:
        return {"state": "failed", "error": "The job ran out of memory. Make the problem smaller."}
    except Exception as error:
        _log.exception("A job failed")
        message = f"The job failed with {type(error).__name__}. The server's log has the details."
        return {"state": "failed", "error": message}


def _carry_out(request: dict[str, Any], watcher: _Watcher) -> dict[str, Any]:
    """A request holds a submission, and how to `run` it or what to `draw`; else it is checked."""
    call = Call(request["command"], request["problem"], request["options"])
    name = call.problem.name[:_LONGEST_NAME]
    if "draw" in request:
        return {"state": "done", "report": call.report(request["draw"])}
    if "run" not in request:
        call.rehearse()
        return {"state": "queued", "name": name}
    result = call.run(watcher, **request["run"])
    return {
        "state": "cancelled" if watcher.interrupted else "done",
        "name": name,
        "result": json.dumps(result.to_dict(), allow_nan=False),
        "details": freeze(result),
    }


if __name__ == "__main__":
    main()
