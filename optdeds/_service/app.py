"""The application: its pages, its small routes, and the form of its errors."""

import socket
from pathlib import Path
from typing import Any

import uvicorn
from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse
from fastapi.security import HTTPBearer
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException

import optdeds
from optdeds._errors import Mistake, ProblemError, suggest
from optdeds._service import routes
from optdeds._service.dispatcher import Dispatcher, InvalidJobError
from optdeds._service.guard import Access, Guard, refusal
from optdeds._service.schema import Submission
from optdeds._service.store import QueueFullError, StorageError

_STATIC = Path(__file__).parent / "static"


class Server(uvicorn.Server):
    def __init__(self, dispatcher: Dispatcher, access: Access) -> None:
        self._dispatcher = dispatcher
        app = Guard(_create_app(dispatcher, access), access, dispatcher.limits.body_bytes)
        settings: dict[str, Any] = {"log_level": "warning", "ws": "none", "server_header": False}
        # A client that reuses a connection just as the server drops it sees an error.
        patience: dict[str, Any] = {"timeout_keep_alive": 120, "timeout_graceful_shutdown": 5}
        super().__init__(uvicorn.Config(app, lifespan="on", **settings, **patience))

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._dispatcher.closing = True  # Ends the event streams, which uvicorn waits for.
        await super().shutdown(sockets)


def _create_app(dispatcher: Dispatcher, access: Access) -> FastAPI:
    app = FastAPIOffline(
        title="optdeds",
        version=optdeds.__version__,
        summary=optdeds.__doc__,
        lifespan=lambda _: dispatcher.running(),
        redoc_url=None,
        static_url="/static/docs",
        swagger_ui_parameters={"validatorUrl": None},
        exception_handlers=dict.fromkeys(
            (HTTPException, RequestValidationError, InvalidJobError, QueueFullError, StorageError),
            _explain,
        ),
    )
    app.state.dispatcher = dispatcher
    app.mount("/static", StaticFiles(directory=_STATIC))
    # The guard checks the token. This only gives the OpenAPI page a place to enter it.
    secured = [Depends(HTTPBearer(auto_error=False))] if access.token else []
    app.include_router(routes.router, dependencies=secured)

    @app.get("/estimators", tags=["about"], dependencies=secured)
    def list_estimators() -> dict[str, Any]:
        """The installed estimators, and the plugins that could not be loaded."""
        return optdeds.estimators().to_dict()

    @app.get("/examples", tags=["about"], dependencies=secured)
    def list_examples() -> dict[str, Any]:
        """The bundled problems, each with its text."""
        return optdeds.examples().to_dict()

    @app.get("/health", tags=["about"])
    async def health() -> dict[str, str]:
        """Answers while the server lives. It needs no token."""
        return {"status": "ok", "version": optdeds.__version__}

    @app.get("/", include_in_schema=False)
    async def page() -> FileResponse:
        return FileResponse(_STATIC / "index.html")

    return app


async def _explain(_: Request, error: Exception) -> Response:
    match error:
        case HTTPException():
            return refusal(error.status_code, error.detail, headers=error.headers)
        case RequestValidationError():
            mistakes = [_mistake(entry) for entry in error.errors()]
            return refusal(422, str(ProblemError(*mistakes, source="request")), mistakes)
        case InvalidJobError():
            return refusal(422, str(error), error.mistakes)
        case QueueFullError():
            return refusal(429, str(error), headers={"Retry-After": "5"})
    return refusal(507, str(error))


def _mistake(entry: dict[str, Any]) -> Mistake:
    """From pydantic's account of one thing wrong with a request."""
    place, *path = entry["loc"]
    key = ".".join(part for part in path if isinstance(part, str))
    message = f"{entry['msg'].removeprefix('Value error, ')}."
    if entry["type"] == "extra_forbidden":
        return Mistake(key, "There is no such key.", suggest(key, Submission.model_fields))
    if place == "body" and not key:
        form = '{"command": "solve", "problem": "TOML text", "options": {}}'
        return Mistake(key, message, f"Send {form}, with Content-Type: application/json.")
    return Mistake(key, message, "See /docs.")
