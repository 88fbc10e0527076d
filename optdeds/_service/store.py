"""The jobs, in SQLite. A change is on the disk before anyone is told of it."""

import contextlib
import json
import secrets
import sqlite3
import threading
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from optdeds._errors import OptdedsError, ProblemError, bad_input
from optdeds._service.schema import Job, JobState, Outcome, Page, Point, Submission

SCHEMA = 1
_APPLICATION = int.from_bytes(b"OPTD")
# SQLite rewrites a whole row to change one column, so the long texts have tables of their own.
_TABLES = f"""
BEGIN;
CREATE TABLE jobs (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    command TEXT NOT NULL,
    name TEXT NOT NULL,
    options TEXT NOT NULL,
    state TEXT NOT NULL DEFAULT 'queued',
    attempts INTEGER NOT NULL DEFAULT 0,
    cancelling INTEGER NOT NULL DEFAULT 0,
    submitted TEXT NOT NULL,
    started TEXT,
    finished TEXT,
    error TEXT,
    mistakes TEXT NOT NULL DEFAULT '[]',
    progress TEXT,
    history TEXT NOT NULL DEFAULT '[]'
);
CREATE INDEX jobs_by_state ON jobs (state, number);
CREATE TABLE problems (id TEXT PRIMARY KEY REFERENCES jobs (id), problem TEXT NOT NULL);
CREATE TABLE results (id TEXT PRIMARY KEY REFERENCES jobs (id), result TEXT, details TEXT);
CREATE TABLE reports (id TEXT PRIMARY KEY REFERENCES jobs (id), report TEXT NOT NULL);
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {SCHEMA};
COMMIT;
"""
_JOBS = """
SELECT id, command, name, options, state, attempts, submitted, started, finished, error, mistakes,
    progress, CASE WHEN :results THEN (SELECT result FROM results WHERE id = jobs.id) END AS result
FROM jobs
"""
_HOLDS_JSON = ("options", "mistakes", "progress", "result")


class StorageError(OptdedsError):
    """The database could not be used. Nothing in it has changed."""


class QueueFullError(OptdedsError):
    pass


class Store:
    """Safe for threads. Reading has its own connection, and so never waits for a write."""

    def __init__(self, folder: Path) -> None:
        self._writing, self._reading = threading.Lock(), threading.Lock()
        with contextlib.ExitStack() as stack:
            try:
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                stack.enter_context(contextlib.closing(_lock(folder)))
                self._writer = stack.enter_context(_connect(folder / "jobs.sqlite"))
                _prepare(self._writer, folder)
                self._reader = stack.enter_context(_connect(folder / "jobs.sqlite"))
            except (OSError, sqlite3.Error) as error:
                reason = getattr(error, "strerror", None) or error
                raise _unusable(
                    f"Cannot keep jobs in {folder}: {reason}.",
                    "Name a folder that may be written, on a disk with room.",
                ) from None
            self.close = stack.pop_all().close

    def add(self, submission: Submission, name: str, queue_length: int) -> str:
        job = secrets.token_hex(8)
        with self._transaction() as database:
            queued = database.execute("SELECT count(*) FROM jobs WHERE state = 'queued'")
            if queued.fetchone()[0] >= queue_length:
                raise QueueFullError(
                    f"The queue is full, at {queue_length:,} jobs. Try again later."
                )
            database.execute(
                "INSERT INTO jobs (id, command, name, options, submitted) VALUES (?, ?, ?, ?, ?)",
                (job, submission.command, name, json.dumps(submission.options), _now()),
            )
            database.execute("INSERT INTO problems VALUES (?, ?)", (job, submission.problem))
        return job

    def claim(self) -> tuple[str, Submission, list[Point]] | None:
        """Mark the oldest queued job as running. It has a history if it was started before."""
        with self._transaction() as database:
            row = database.execute(
                "SELECT id, command, problem, options, history FROM jobs JOIN problems USING (id) "
                "WHERE state = 'queued' ORDER BY number LIMIT 1"
            ).fetchone()
            if row is None:
                return None
            database.execute(
                "UPDATE jobs SET state = 'running', attempts = attempts + 1, "
                "started = coalesce(started, ?) WHERE id = ?",
                (_now(), row["id"]),
            )
        options = json.loads(row["options"])
        submission = Submission(command=row["command"], problem=row["problem"], options=options)
        return row["id"], submission, _points(row["history"])

    def note(self, job: str, progress: Point | None, history: list[Point]) -> None:
        with self._transaction() as database:
            _note(database, job, progress, history)

    def finish(
        self, job: str, outcome: Outcome, progress: Point | None, history: list[Point]
    ) -> None:
        mistakes = to_json(outcome.mistakes).decode()
        with self._transaction() as database:
            _note(database, job, progress, history)
            database.execute(
                "UPDATE jobs SET state = ?, finished = ?, error = ?, mistakes = ?, "
                "name = coalesce(?, name) WHERE id = ?",
                (outcome.state, _now(), outcome.error, mistakes, outcome.name, job),
            )
            database.execute(
                "INSERT OR REPLACE INTO results VALUES (?, ?, ?)",
                (job, outcome.result, outcome.details),
            )

    def cancel(self, job: str) -> None:
        """End a queued job. A running one is marked, so that a restart does not revive it."""
        with self._transaction() as database:
            database.execute(
                "UPDATE jobs SET state = 'cancelled', finished = ? "
                "WHERE id = ? AND state = 'queued'",
                (_now(), job),
            )
            database.execute(
                "UPDATE jobs SET cancelling = 1 WHERE id = ? AND state = 'running'", (job,)
            )

    def recover(self) -> list[str]:
        """Queue again what the last server left running, and return all that is queued."""
        with self._transaction() as database:
            database.execute(
                "UPDATE jobs SET state = 'cancelled', finished = ? "
                "WHERE state = 'running' AND cancelling",
                (_now(),),
            )
            database.execute("UPDATE jobs SET state = 'queued' WHERE state = 'running'")
        return [row["id"] for row in self._rows("SELECT id FROM jobs WHERE state = 'queued'")]

    def get(self, job: str) -> Job | None:
        rows = self._rows(f"{_JOBS} WHERE id = :job", job=job, results=True)
        return _job(rows[0]) if rows else None

    def page(self, limit: int, before: str | None, state: JobState | None, results: bool) -> Page:
        """Paged from a job and not by an offset, so that new jobs shift no page."""
        tests = ["true"]
        tests += ["number < (SELECT number FROM jobs WHERE id = :before)"] if before else []
        tests += ["state = :state"] if state else []
        query = f"{_JOBS} WHERE {' AND '.join(tests)} ORDER BY number DESC LIMIT :limit + 1"
        rows = self._rows(query, limit=limit, before=before, state=state, results=results)
        jobs = [_job(row) for row in rows[:limit]]
        return Page(jobs=jobs, next=jobs[-1].id if len(rows) > limit else None)

    def history(self, job: str) -> list[Point]:
        return _points(self._text("SELECT history FROM jobs WHERE id = :job", job))

    def problem(self, job: str) -> str | None:
        return self._text("SELECT problem FROM problems WHERE id = :job", job)

    def report(self, job: str) -> str | None:
        return self._text("SELECT report FROM reports WHERE id = :job", job)

    def details(self, job: str) -> str | None:
        return self._text("SELECT details FROM results WHERE id = :job", job)

    def keep_report(self, job: str, report: str) -> None:
        with self._transaction() as database:
            database.execute("INSERT OR IGNORE INTO reports VALUES (?, ?)", (job, report))

    def _text(self, query: str, job: str) -> str | None:
        rows = self._rows(query, job=job)
        return rows[0][0] if rows else None

    def _rows(self, query: str, **values: object) -> list[sqlite3.Row]:
        with self._reading, _explaining("read"):
            return self._reader.execute(query, values).fetchall()

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._writing, _explaining("write"), self._writer:
            yield self._writer


def _note(
    database: sqlite3.Connection, job: str, progress: Point | None, history: list[Point]
) -> None:
    database.execute(
        "UPDATE jobs SET progress = coalesce(?, progress), history = ? "
        "WHERE id = ? AND state = 'running'",
        (progress and progress.model_dump_json(), to_json(history).decode(), job),
    )


def _job(row: sqlite3.Row) -> Job:
    fields: dict[str, Any] = dict(row)
    return Job(**fields | {name: json.loads(fields[name] or "null") for name in _HOLDS_JSON})


def _points(history: str | None) -> list[Point]:
    return [Point(**point) for point in json.loads(history or "[]")]


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


@contextlib.contextmanager
def _explaining(verb: str) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise StorageError(
            f"The service cannot {verb} its data folder ({error}). "
            "Check whether its disk is full. Earlier jobs are kept."
        ) from error


def _connect(path: Path) -> "contextlib.closing[sqlite3.Connection]":
    database = sqlite3.connect(path, check_same_thread=False)
    database.row_factory = sqlite3.Row
    return contextlib.closing(database)


def _lock(folder: Path) -> sqlite3.Connection:
    """A lock that works on every system, and ends with its process however that dies."""
    lock = sqlite3.connect(folder / "server.lock", timeout=2, check_same_thread=False)
    try:
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        lock.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        message = f"Another server is using {folder}."
        raise _unusable(message, "Stop it, or name another folder.") from None
    return lock


def _prepare(database: sqlite3.Connection, folder: Path) -> None:
    application, version, changes = (
        database.execute(f"PRAGMA {name}").fetchone()[0]
        for name in ("application_id", "user_version", "schema_version")
    )
    if changes and application != _APPLICATION:
        raise _unusable(f"{folder / 'jobs.sqlite'} is not from optdeds.", "Name another folder.")
    if version > SCHEMA:
        message = f"The jobs in {folder} have schema {version}; this optdeds reads schema {SCHEMA}."
        raise _unusable(message, "Upgrade optdeds, or name another folder.")
    database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
    if not changes:
        database.executescript(_TABLES)


def _unusable(message: str, remedy: str) -> ProblemError:
    return bad_input("--data", message, remedy)
