"""The routes under /jobs."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, PlainTextResponse, StreamingResponse
from pydantic import BaseModel

from optdeds._service.dispatcher import Dispatcher
from optdeds._service.schema import UNFINISHED, Job, JobState, Page, Point, Refusal, Submission

_SECONDS_BETWEEN_EVENTS = 0.2
_SECONDS_OF_SILENCE = 15
"""A proxy may close a stream that is silent for longer."""
_REPORT_POLICY = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_MEANINGS = {
    404: "There is no such job.",
    409: "The job has no report.",
    413: "The body is too large.",
    422: "Bad input.",
    429: "The queue is full.",
    507: "The disk is full.",
}

router = APIRouter(prefix="/jobs", tags=["jobs"])


async def _dispatcher(request: Request) -> Dispatcher:
    return request.app.state.dispatcher


Service = Annotated[Dispatcher, Depends(_dispatcher)]


def _refusals(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """For the OpenAPI page."""
    content = {"application/json": {"schema": {"$ref": "#/components/schemas/Refusal"}}}
    return {s: {"description": _MEANINGS[s], "content": content} for s in statuses}


_UNKNOWN = _refusals(404, 422)


@router.post("", status_code=202, responses=_refusals(413, 429, 507) | {422: {"model": Refusal}})
async def submit_job(submission: Submission, service: Service, response: Response) -> Job:
    """Check a job and queue it. Once accepted, it is on disk and outlives the server."""
    job = await service.submit(submission)
    response.headers["Location"] = f"/jobs/{job}"
    return await run_in_threadpool(get_job, job, service)


@router.get("", responses=_refusals(422))
def list_jobs(
    service: Service,
    limit: Annotated[int, Query(ge=1, le=500)] = 50,
    before: Annotated[str | None, Query(description="The last page's `next`.")] = None,
    state: JobState | None = None,
    results: Annotated[bool, Query(description="Whether to include each result.")] = True,
) -> Page:
    """One page of jobs, the newest first."""
    page = service.store.page(limit, before, state, results)
    return Page(jobs=[service.freshen(job) for job in page.jobs], next=page.next)


@router.get("/{id}", responses=_UNKNOWN)
def get_job(id: str, service: Service) -> Job:
    """A job's state, its progress, and its result once there is one."""
    if (job := service.store.get(id)) is None:
        raise HTTPException(404, "There is no such job.")
    return service.freshen(job)


@router.delete("/{id}", responses=_UNKNOWN)
async def cancel_job(id: str, service: Service) -> Job:
    """Stop a job, and answer once it has stopped. A solve keeps its best design so far."""
    await service.cancel(id)
    return await run_in_threadpool(get_job, id, service)


@router.get("/{id}/problem", response_class=PlainTextResponse, responses=_UNKNOWN)
def get_problem(id: str, service: Service) -> str:
    """The problem's text, as it was submitted."""
    return service.store.problem(get_job(id, service).id) or ""


@router.get("/{id}/report", response_class=HTMLResponse, responses=_refusals(404, 409, 422))
async def get_report(id: str, service: Service) -> Response:
    """The result as one HTML page."""
    job = await run_in_threadpool(get_job, id, service)
    if job.result is None:
        yet = " yet" if job.state in UNFINISHED else ""
        raise HTTPException(409, f"This job has no report{yet}. Its state is {job.state}.")
    if (drawn := await service.report(job)).report is None:
        raise HTTPException(409, f"The report cannot be drawn. {drawn.error}")
    return HTMLResponse(drawn.report, headers={"Content-Security-Policy": _REPORT_POLICY})


class _EventStream(StreamingResponse):
    media_type = "text/event-stream"


@router.get("/{id}/events", response_class=_EventStream, status_code=200, responses=_UNKNOWN)
def follow_job(id: str, service: Service) -> Response:
    """Server-sent events: `progress` from the start of the run, and `state` with the whole job.

    The stream ends after the `state` event of a finished job.
    """
    return _EventStream(_events(get_job(id, service).id, service), 200, {"X-Accel-Buffering": "no"})


async def _events(id: str, service: Dispatcher) -> AsyncIterator[str]:
    def look() -> tuple[Job, list[Point]]:
        job = get_job(id, service)
        return job, [*service.history(id), *filter(None, [job.progress])]

    standing, events, spoke = None, -1, time.monotonic()
    while not service.closing:
        job, points = await run_in_threadpool(look)
        news = []
        for point in {point.events: point for point in points}.values():
            if point.events > events:
                news.append(_event("progress", point))
                events = point.events
        if standing != (standing := (job.state, job.error)):
            news.append(_event("state", job))
        if news or time.monotonic() > spoke + _SECONDS_OF_SILENCE:
            yield "".join(news) or ": waiting\n\n"
            spoke = time.monotonic()
        if job.state not in UNFINISHED:
            return
        await asyncio.sleep(_SECONDS_BETWEEN_EVENTS)


def _event(name: str, data: BaseModel) -> str:
    return f"event: {name}\ndata: {data.model_dump_json()}\n\n"
