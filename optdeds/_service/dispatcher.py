"""Takes jobs in, and sees each through to one recorded end."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from pathlib import Path

from optdeds._running.pool import available_cores
from optdeds._service.crew import SECONDS_TO_STOP, Crew, WorkerLostError
from optdeds._service.limits import Limits
from optdeds._service.schema import Job, Outcome, Point, Submission
from optdeds._service.store import QueueFullError, StorageError, Store

_CHECKERS = 2
"""Processes that validate submissions. With two, one heavy problem holds up no other."""
_SECONDS_TO_CHECK = 30
_SECONDS_TO_DRAW = 120
_MOST_BEING_CHECKED = 200
_SECONDS_BETWEEN_NOTES = 2
"""How often a running job's progress is stored."""
_LONGEST_HISTORY = 500
_log = logging.getLogger("optdeds.service")


class InvalidJobError(Exception):
    def __init__(self, outcome: Outcome) -> None:
        super().__init__(outcome.error)
        self.mistakes = outcome.mistakes


@dataclass
class _Run:
    """What is known of a running job that the store may not know yet."""

    history: list[Point]
    """A point for each new estimate of the objective."""
    progress: Point | None = None
    cancelled: bool = False
    trouble: str | None = None
    ended: asyncio.Event = field(default_factory=asyncio.Event)

    def advance(self, point: Point) -> None:
        if self.progress is None:  # A resumed run repeats what came after its checkpoint.
            self.history = [old for old in self.history if old.events <= point.events]
        self.progress, last = point, self.history[-1].objective if self.history else None
        if point.objective not in (None, last):
            kept = self.history[::2] if len(self.history) >= _LONGEST_HISTORY else self.history
            self.history = [*kept, point.model_copy(update={"variables": None})]


class Dispatcher:
    def __init__(
        self, store: Store, folder: Path, workers: int, scheduler: str | None, limits: Limits
    ) -> None:
        self.store, self.limits = store, limits
        self.closing = False
        self._checkpoints = folder.absolute() / "checkpoints"
        self._workers, self._scheduler = workers, scheduler
        self._crew = Crew(workers, limits.job_seconds, limits.job_megabytes)
        self._checkers = Crew(_CHECKERS, _SECONDS_TO_CHECK, limits.job_megabytes)
        self._drafters = Crew(1, _SECONDS_TO_DRAW, limits.job_megabytes)
        self._being_checked = 0
        self._runs: dict[str, _Run] = {}
        # Held while a job passes from the queue to `_runs`, so that a cancel finds it in one.
        self._claiming = asyncio.Lock()
        queued = store.recover()
        self._tickets = asyncio.Semaphore(len(queued))
        """One for each job that was queued."""
        self._checkpoints.mkdir(exist_ok=True)
        for stale in {*self._checkpoints.iterdir()} - {*map(self._checkpoint, queued)}:
            if stale.suffix in (".checkpoint", ".partial"):
                stale.unlink()

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """At its end, running jobs stay so in the store, and the next server takes them up."""
        await asyncio.gather(self._checkers.warm_up(), self._crew.warm_up())
        slots = [asyncio.create_task(self._take_jobs()) for _ in range(self._workers)]
        try:
            yield
        finally:
            for slot in slots:
                slot.cancel()
            await asyncio.wait(slots)
            await asyncio.gather(self._checkers.close(), self._crew.close(), self._drafters.close())

    async def submit(self, submission: Submission) -> str:
        name = await self._check(submission)
        job = await asyncio.to_thread(self.store.add, submission, name, self.limits.queue_length)
        self._tickets.release()
        return job

    async def cancel(self, job: str) -> None:
        """Returns once the job has ended, unless the store cannot record that."""
        async with self._claiming:
            if run := self._runs.get(job):
                run.cancelled = True
            await asyncio.to_thread(self.store.cancel, job)
        if run:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(run.ended.wait(), 2 * SECONDS_TO_STOP)

    async def report(self, job: Job) -> Outcome:
        """Of a job with a result. It is drawn when first asked for, and then kept."""
        store = self.store
        if report := await asyncio.to_thread(store.report, job.id):
            return Outcome(state="done", report=report)
        request = job.model_dump(include={"command", "options"})
        request["problem"] = await asyncio.to_thread(store.problem, job.id)
        request["draw"] = await asyncio.to_thread(store.details, job.id)
        try:
            outcome = await self._drafters.run(request)
        except WorkerLostError as error:
            return Outcome(state="failed", error=str(error))
        if outcome.report:
            with contextlib.suppress(StorageError):
                await asyncio.to_thread(store.keep_report, job.id, outcome.report)
        return outcome

    def freshen(self, job: Job) -> Job:
        """A stored job, with its latest progress."""
        if job.state == "running" and (run := self._runs.get(job.id)):
            job.progress, job.error = run.progress or job.progress, run.trouble
        return job

    def history(self, job: str) -> list[Point]:
        return run.history if (run := self._runs.get(job)) else self.store.history(job)

    async def _check(self, submission: Submission) -> str:
        """The problem's name. What is too heavy to check is let in, to be judged when it runs."""
        if self._being_checked >= _MOST_BEING_CHECKED:
            raise QueueFullError("Too many jobs are being submitted at once. Try again later.")
        self._being_checked += 1
        try:
            outcome = await self._checkers.run(submission.model_dump())
        except WorkerLostError:
            return ""
        finally:
            self._being_checked -= 1
        if outcome.mistakes:
            raise InvalidJobError(outcome)
        return outcome.name or ""

    async def _take_jobs(self) -> None:
        while True:
            await self._tickets.acquire()
            try:
                async with self._claiming:
                    if (claimed := await asyncio.to_thread(self.store.claim)) is None:
                        continue  # It was cancelled.
                    job, submission, history = claimed
                    run = self._runs[job] = _Run(history)
            except StorageError:
                await asyncio.sleep(1)
                self._tickets.release()
                continue
            await self._record(job, run, await self._execute(job, run, submission))
            with contextlib.suppress(OSError):
                self._checkpoint(job).unlink()
            del self._runs[job]
            run.ended.set()

    async def _execute(self, job: str, run: _Run, submission: Submission) -> Outcome:
        how = {
            "threads": max(1, available_cores() // len(self._runs)),
            "scheduler": self._scheduler,
            "checkpoint": str(self._checkpoint(job)),
        }
        noting = asyncio.create_task(self._keep_noting(job, run))
        try:
            request = submission.model_dump() | {"run": how}
            outcome = await self._crew.run(request, run.advance, lambda: run.cancelled)
        except WorkerLostError as error:
            # If all the service's processes are being killed, the job is not to blame.
            await asyncio.sleep(1)
            outcome = Outcome(state="failed", error=str(error))
        except Exception:
            _log.exception("Job %s failed", job)
            outcome = Outcome(state="failed", error="The job failed. See the server's log.")
        finally:
            noting.cancel()
        return outcome

    async def _keep_noting(self, job: str, run: _Run) -> None:
        while True:
            await asyncio.sleep(_SECONDS_BETWEEN_NOTES)
            with contextlib.suppress(StorageError):
                await asyncio.to_thread(self.store.note, job, run.progress, run.history)

    async def _record(self, job: str, run: _Run, outcome: Outcome) -> None:
        """On a full disk the outcome waits here, and the job says why, until there is room."""
        while True:
            try:
                await asyncio.to_thread(self.store.finish, job, outcome, run.progress, run.history)
                return
            except StorageError as error:
                if not run.trouble:
                    _log.error("Job %s: %s", job, error)
                run.trouble = str(error)
                await asyncio.sleep(1)

    def _checkpoint(self, job: str) -> Path:
        return self._checkpoints / f"{job}.checkpoint"
