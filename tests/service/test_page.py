"""The web page, in headless Chromium."""

import json
import shutil

import pytest

from tests.service.support import CLOSED3, PATIENCE, TANDEM, Server, answer, solved

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
if CHROMIUM is None:
    pytest.skip("there is no Chromium on the PATH", allow_module_level=True)
playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
expect.set_options(timeout=PATIENCE * 1000)
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=FLAGS)


@pytest.fixture
def page(browser):
    """It fails the test on an error in a script, or on a request to anywhere but the server."""
    faults = []

    def keep_local(route):
        if route.request.url.startswith("http://127.0.0.1:"):
            route.continue_()
        else:
            faults.append(route.request.url)
            route.abort()

    with browser.new_context() as context:
        context.set_default_timeout(PATIENCE * 1000)
        context.route("**", keep_local)
        opened = context.new_page()
        opened.on("pageerror", faults.append)
        opened.on("console", lambda m: "Security Policy" in m.text and faults.append(m.text))
        yield opened
    assert not faults


def test_from_an_example_to_its_report_with_a_token(page, tmp_path):
    with Server(tmp_path, OPTDEDS_TOKEN="secret") as server:
        page.goto(server.url)
        page.get_by_label("Token").fill("wrong")
        page.keyboard.press("Enter")
        expect(page.get_by_text("That token was refused")).to_be_visible()
        page.get_by_label("Token").fill("secret")
        page.keyboard.press("Enter")
        page.get_by_label("Example").select_option("closed3")
        page.get_by_label("Seed").fill("3")
        page.get_by_role("button", name="Run").click()
        expect(page.locator("#state")).to_have_text("converged")
        expect(page.frame_locator("iframe").locator("body")).to_contain_text("mu_a")
        with page.expect_download() as download:
            page.get_by_role("button", name="Download JSON").click()
        assert answer(json.loads(download.value.path().read_text())) == solved(CLOSED3, seed=3)


def test_mistakes_lead_to_their_line(page, server):
    page.goto(server.url)
    editor = page.get_by_label("Problem")
    for old, new, key in [
        ("servers = 3", "servers = -3", "line.stations.pack.servers"),
        ("servers = 3", "servers = 3,5", "line"),
    ]:
        editor.fill(TANDEM.replace(old, new))
        editor.press("Control+Enter")
        line = TANDEM.splitlines().index(old) + 1
        expect(page.locator("#mistakes button")).to_contain_text(key)
        expect(page.locator("#mistakes button")).to_contain_text(f"line {line}")
        assert editor.evaluate("e => e.value.slice(e.selectionStart, e.selectionEnd)") == new


def test_watch_and_cancel(page, server):
    page.goto(server.url)
    page.get_by_label("Problem").fill(CLOSED3)
    page.get_by_label("Tolerance").fill("1e-12")
    page.get_by_label("Events").fill("1e15")
    page.get_by_role("button", name="Run").click()
    expect(page.locator("#charts polyline")).to_have_count(2)
    expect(page.locator("#state")).to_have_text("running")
    expect(page.locator("#figures")).not_to_have_text(page.locator("#figures").text_content())
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#state")).to_have_text("cancelled")
    expect(page.frame_locator("iframe").locator("body")).to_contain_text("mu_a")


def test_earlier_jobs_are_browsed_and_names_stay_text(page, server):
    name = "<u id=marked>R&D</u>"
    text = TANDEM.replace('"tandem"', f'"{name}"').replace("stations.pack", f'stations."{name}"')
    options = {"vary": {"t[1]": [0.8, 0.9]}, "events": 20_000}
    server.finished(server.submit(text, "sweep", **options))
    for _ in range(10):
        server.finished(server.submit(TANDEM, "check"))
    page.goto(server.url)
    page.get_by_role("button", name="Older").click()
    page.get_by_role("link", name=name).first.click()
    expect(page.locator("#title")).to_contain_text(name)
    report = page.frame_locator("iframe")
    expect(report.locator("h1")).to_contain_text(name)
    assert page.locator("#marked").count() == report.locator("#marked").count() == 0

    page.get_by_role("button", name="Edit problem").click()
    expect(page.get_by_label("Vary")).to_have_value("t[1] = [0.8,0.9]")
    with page.expect_request(lambda request: request.method == "POST") as sent:
        page.get_by_role("button", name="Run").click()
    assert sent.value.post_data_json == {"command": "sweep", "problem": text, "options": options}
    server.finished(sent.value.response().json()["id"])


def test_the_openapi_page_needs_no_network(page, server):
    page.goto(f"{server.url}/docs")
    expect(page.get_by_text("Submit Job")).to_be_visible()
