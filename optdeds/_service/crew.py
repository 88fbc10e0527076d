"""The server's side of the worker processes: starting, watching, stopping and reusing them."""

import asyncio
import contextlib
import json
import os
import signal
import sys
import time
from collections.abc import Callable
from typing import Any

import psutil

from optdeds._service.guard import TOKEN_VARIABLE
from optdeds._service.schema import Outcome, Point

SECONDS_TO_STOP = 10
"""A worker that has not heeded `stop` by then is killed."""
_SECONDS_BETWEEN_LOOKS = 0.1
_LONGEST_LINE = 1 << 40


class WorkerLostError(Exception):
    """The process ended with no outcome. The message says why."""


class Crew:
    """Up to `size` processes, started when needed. The last one used is warm, and so goes first."""

    def __init__(self, size: int, seconds: float, megabytes: int) -> None:
        self._seconds, self._megabytes = seconds, megabytes
        self._workers = [_Worker() for _ in range(size)]
        self._idle = asyncio.LifoQueue[_Worker]()
        for worker in self._workers:
            self._idle.put_nowait(worker)

    async def warm_up(self) -> None:
        await self._workers[-1].start()

    async def close(self) -> None:
        await asyncio.gather(*(worker.kill() for worker in self._workers))

    async def run(
        self,
        request: dict[str, Any],
        on_progress: Callable[[Point], None] = lambda _: None,
        cancelled: Callable[[], bool] = lambda: False,
    ) -> Outcome:
        worker = await self._idle.get()
        try:
            await worker.start()
            worker.send(json.dumps(request))
            outcome = await self._supervise(worker, on_progress, cancelled)
            # The next job must not be charged for memory that this one left behind.
            if worker.megabytes() > self._megabytes / 2:
                await worker.kill()
            return outcome
        except BaseException:
            await worker.kill()
            raise
        finally:
            self._idle.put_nowait(worker)

    async def _supervise(
        self, worker: "_Worker", on_progress: Callable[[Point], None], cancelled: Callable[[], bool]
    ) -> Outcome:
        deadline, stopping, late = time.monotonic() + self._seconds, False, False
        while "outcome" not in (message := await worker.receive()):
            if "progress" in message:
                on_progress(Point(**message["progress"]))
            if worker.megabytes() > self._megabytes:
                raise WorkerLostError(
                    f"The job passed the service's memory limit of {self._megabytes:,} MB. "
                    "Make the problem smaller, or raise OPTDEDS_JOB_MEGABYTES."
                )
            if stopping and time.monotonic() > deadline:
                if late:
                    raise WorkerLostError(self._too_long)
                await worker.kill()
                return Outcome(state="cancelled")
            if not stopping and (cancelled() or time.monotonic() > deadline):
                worker.send("stop")
                deadline, stopping, late = time.monotonic() + SECONDS_TO_STOP, True, not cancelled()
        outcome = Outcome(**message["outcome"])
        if late and outcome.state == "cancelled":
            outcome.state, outcome.error = "failed", self._too_long
        return outcome

    @property
    def _too_long(self) -> str:
        return (
            f"The job passed the service's time limit of {self._seconds:,} s. "
            "Ask for fewer events, or raise OPTDEDS_JOB_SECONDS."
        )


class _Worker:
    _process: asyncio.subprocess.Process | None = None

    async def start(self) -> None:
        """Unless it is running."""
        if self._process and self._process.returncode is None:
            return
        try:
            self._process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "optdeds._service.worker"),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                env={name: value for name, value in os.environ.items() if name != TOKEN_VARIABLE},
                limit=_LONGEST_LINE,
                start_new_session=True,
            )
        except OSError as error:
            raise WorkerLostError(f"No process could be started: {error.strerror}.") from None

    def send(self, line: str) -> None:
        assert self._process and self._process.stdin
        self._process.stdin.write(line.encode() + b"\n")

    async def receive(self) -> dict[str, Any]:
        """The next message, or an empty one if none comes soon."""
        assert self._process and self._process.stdout
        try:
            async with asyncio.timeout(_SECONDS_BETWEEN_LOOKS):
                return json.loads(await self._process.stdout.readuntil())
        except TimeoutError:
            return {}
        except asyncio.IncompleteReadError:
            code = await self._process.wait()
        how = signal.strsignal(-code) if code < 0 else f"exit code {code}"
        raise WorkerLostError(
            f"The job's process crashed ({how}). Submit it again, or read the server's log."
        )

    def megabytes(self) -> float:
        """Resident memory. A limit on address space would count what threads merely reserve."""
        assert self._process
        try:
            return psutil.Process(self._process.pid).memory_info().rss / 1e6
        except psutil.Error:
            return 0

    async def kill(self) -> None:
        if self._process:
            with contextlib.suppress(ProcessLookupError):
                self._process.kill()
            await self._process.wait()
