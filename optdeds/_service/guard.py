"""Decides which requests reach the application, and sets the headers that every answer has."""

import ipaddress
import json
import os
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from optdeds._errors import Mistake, bad_input

TOKEN_VARIABLE = "OPTDEDS_TOKEN"
HOSTS_VARIABLE = "OPTDEDS_HOSTS"
_PUBLIC = ("/", "/health", "/docs", "/openapi.json")
"""These, and the files under /static, hold nothing from any job. A browser gets them first."""
_POLICY = (
    "default-src 'none'; script-src 'self'{}; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'"
)


@dataclass(frozen=True)
class Access:
    token: str
    hosts: frozenset[str] | None
    """The names, besides loopback's, that a request may call this server by. None for any."""

    @classmethod
    def for_host(cls, host: str) -> "Access":
        token = os.environ.get(TOKEN_VARIABLE, "").strip()
        if not token.isascii() or not token.isprintable():
            raise bad_input(TOKEN_VARIABLE, "No header can carry this token.", "Use plain ASCII.")
        names = frozenset(os.environ.get(HOSTS_VARIABLE, "").lower().replace(",", " ").split())
        if not token and (names or not is_loopback(host)):
            raise bad_input(
                HOSTS_VARIABLE if is_loopback(host) else "--host",
                "Other machines could reach this server, so it needs a token.",
                f"Set {TOKEN_VARIABLE} to a long random secret.",
            )
        return cls(token, names if names or is_loopback(host) else None)


def is_loopback(name: str) -> bool:
    """By its spelling alone: whoever owns any other name decides where it leads."""
    try:
        return ipaddress.ip_address(name.strip("[]")).is_loopback
    except ValueError:
        return name.lower() == "localhost"


def refusal(
    status: int,
    detail: str,
    mistakes: Sequence[Mistake] = (),
    headers: Mapping[str, str] | None = None,
) -> Response:
    """The form of every error: a `Refusal`, in ASCII, since it may quote any input."""
    body = json.dumps({"detail": detail, "mistakes": [vars(mistake) for mistake in mistakes]})
    return Response(body, status, headers, "application/json")


class Guard:
    def __init__(self, app: ASGIApp, access: Access, body_bytes: int) -> None:
        self._app, self._access, self._body_bytes = app, access, body_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                _add_headers(MutableHeaders(scope=message), scope["path"])
            await send(message)

        headers = Headers(scope=scope)
        answer = self._foreign(scope, headers) or self._unauthorized(scope, headers)
        if answer is None and (replay := await self._read_body(headers, receive)):
            return await self._app(scope, replay, send_with_headers)
        answer = answer or refusal(413, f"A request may hold at most {self._body_bytes:,} bytes.")
        return await answer(scope, receive, send_with_headers)

    def _foreign(self, scope: Scope, headers: Headers) -> Response | None:
        host, allowed = headers.get("host", "").lower(), self._access.hosts
        name = host if host.endswith("]") or ":" not in host else host.rpartition(":")[0]
        # Another site can point its own name at this address, and is then its own origin.
        if allowed is not None and name not in allowed and not is_loopback(name):
            return refusal(403, f"This server has no such name. List it in {HOSTS_VARIABLE}.")
        origins = (None, f"http://{host}", f"https://{host}")
        site = headers.get("sec-fetch-site", "none")
        followed_link = scope["method"] == "GET" and headers.get("sec-fetch-dest") == "document"
        if headers.get("origin") not in origins or (
            site not in ("none", "same-origin") and not followed_link
        ):
            return refusal(403, "Requests from another site's page are refused.")
        return None

    def _unauthorized(self, scope: Scope, headers: Headers) -> Response | None:
        token, path = self._access.token, scope["path"]
        if not token or path in _PUBLIC or path.startswith("/static/"):
            return None
        scheme, _, given = headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer" and secrets.compare_digest(given.encode(), token.encode()):
            return None
        detail = "This server needs its token, in the header Authorization: Bearer TOKEN."
        return refusal(401, detail, headers={"WWW-Authenticate": "Bearer"})

    async def _read_body(self, headers: Headers, receive: Receive) -> Receive | None:
        """A `receive` that gives the body again, or None if it is too large."""
        if int(headers.get("content-length", 0)) > self._body_bytes:
            return None
        body = bytearray()
        while True:  # A chunked body declares no length.
            message = await receive()
            body += message.get("body", b"")
            if len(body) > self._body_bytes:
                return None
            if not message.get("more_body"):
                break
        unread = [{**message, "body": bytes(body)}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        return replay


def _add_headers(headers: MutableHeaders, path: str) -> None:
    # Swagger UI starts from a script in its page.
    policy = _POLICY.format(" 'unsafe-inline'" if path == "/docs" else "")
    headers.setdefault("Content-Security-Policy", policy)
    headers.setdefault("X-Content-Type-Options", "nosniff")
    headers.setdefault("Cache-Control", "no-cache")
