import asyncio

import httpx
import pytest
from starlette.responses import Response

import optdeds
from optdeds._service.guard import Access, Guard
from optdeds._service.limits import Limits
from tests.service.support import TANDEM, Server, command_line

BODY = {"command": "check", "problem": TANDEM}


@pytest.fixture(autouse=True)
def no_settings(monkeypatch):
    for name in ("OPTDEDS_TOKEN", "OPTDEDS_HOSTS"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    "headers",
    [
        {"host": "other.example"},
        {"host": "localhost.other.example:80", "origin": "http://localhost.other.example:80"},
        {"origin": "https://other.example"},
        {"origin": "http://127.0.0.1:1"},
        {"origin": "null"},
        {"sec-fetch-site": "cross-site"},
    ],
)
def test_other_sites_are_refused(server, headers):
    assert server.http.post("/jobs", json=BODY, headers=headers).status_code == 403
    assert server.http.get("/jobs", headers=headers).status_code == 403


def test_its_own_page_and_links_to_it_are_served(server):
    for host in ("localhost:9", "127.0.0.1", "[::1]:9", "[::1]"):
        headers = {"host": host, "origin": f"http://{host}", "sec-fetch-site": "same-origin"}
        assert server.http.get("/jobs", headers=headers).status_code == 200
    link = {"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}
    page = server.http.get("/", headers=link)
    assert page.status_code == 200
    assert "script-src 'self';" in page.headers["content-security-policy"]


def test_large_bodies_are_refused(server):
    assert server.post("#" * Limits().body_bytes).status_code == 413
    chunks = (b" " * 1_000_000 for _ in range(11))
    assert server.http.post("/jobs", content=chunks).status_code == 413


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "127.0.0.1.example"])
def test_any_address_but_loopback_needs_a_token(host, monkeypatch):
    with pytest.raises(optdeds.ProblemError, match="OPTDEDS_TOKEN"):
        Access.for_host(host)
    monkeypatch.setenv("OPTDEDS_TOKEN", "secret")
    # This transport calls the application directly, through no socket.
    direct = httpx.ASGITransport(Guard(Response(), Access.for_host(host), 100))
    for headers, status in [({}, 401), ({"authorization": "Bearer secret"}, 200)]:
        request = httpx.Request("GET", "http://solver.example/jobs", headers=headers)
        assert asyncio.run(direct.handle_async_request(request)).status_code == status


def test_serve_asks_for_the_token_before_it_listens(tmp_path, monkeypatch):
    from optdeds._service import server

    monkeypatch.setattr(server, "_listen", lambda *_: pytest.fail("it tried to listen"))
    with pytest.raises(optdeds.ProblemError, match=r"--host.*OPTDEDS_TOKEN"):
        server.serve("0.0.0.0", 0, tmp_path, 1, None)


def test_a_token_guards_all_but_the_pages(tmp_path):
    with Server(tmp_path, OPTDEDS_TOKEN="secret", OPTDEDS_HOSTS="solver.example") as server:
        for path in ("/", "/health", "/docs", "/openapi.json", "/static/page.js"):
            assert server.http.get(path).status_code == 200
        for given in ("", "Bearer", "Bearer secre", "Basic secret", "Bearer sécret".encode()):
            for path in ("/jobs", "/jobs/1/events", "/jobs/1/report", "/estimators"):
                assert server.http.get(path, headers={"authorization": given}).status_code == 401
        assert server.post(TANDEM).status_code == 401
        server.http.headers.update({"authorization": "Bearer secret", "host": "solver.example"})
        assert server.finished(server.submit(TANDEM, "check"))["state"] == "done"
        assert server.http.get("/jobs", headers={"host": "other.example"}).status_code == 403


def test_what_stops_a_server_from_starting_is_explained(server, tmp_path):
    for arguments, variables, words in [
        (["--port", 0, "--data", server.data], {}, "Another server is using"),
        (["--port", server.url.rpartition(":")[2], "--data", tmp_path], {}, "Cannot listen"),
        (["--port", 0, "--data", tmp_path], {"OPTDEDS_JOB_SECONDS": "soon"}, "whole number"),
    ]:
        run = command_line("serve", *arguments, **variables)
        assert run.returncode == 2
        assert words in " ".join(run.stderr.split())
