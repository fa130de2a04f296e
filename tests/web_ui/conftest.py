import pytest
from playwright.sync_api import expect, sync_playwright

from support.browser import LAPTOP, TIMEOUT_S, launch_chromium
from support.service import RunningService
from support.two_points import Scanner

expect.set_options(timeout=1e3 * TIMEOUT_S)


@pytest.fixture(scope="module")
def playwright():
    with sync_playwright() as running:
        yield running


@pytest.fixture(scope="module")
def browser(playwright):
    with launch_chromium(playwright) as chromium:
        yield chromium


@pytest.fixture(scope="session")
def shared_service(tmp_path_factory):
    with RunningService(tmp_path_factory.mktemp("data")) as running:
        yield running


@pytest.fixture
def service(shared_service):
    """A service with no scans."""
    for scan in shared_service.scans():
        shared_service.http.delete(f"/api/scans/{scan['id']}?for_good=true").raise_for_status()
    return shared_service


@pytest.fixture
def open_page(browser):
    """Opens pages, and fails the test if one logs an error that holds none of the `expected` texts."""
    pages, errors = [], []

    def open_(url, device=LAPTOP, *, expected=(), chromium=browser):
        def log(text):
            if not any(words in text for words in expected):
                errors.append(text)

        page = chromium.new_context(**device).new_page()
        page.set_default_timeout(1e3 * TIMEOUT_S)
        page.on("console", lambda message: message.type == "error" and log(f"{message.text} {message.location}"))
        page.on("pageerror", lambda error: errors.append(error.stack))
        pages.append(page)
        page.goto(url)
        return page

    yield open_
    for page in pages:
        page.context.close()
    assert errors == []


@pytest.fixture
def show_scan(service, open_page):
    """Sends a whole scan, by default the two points, and opens a page on its final image."""

    def show(scan=None, name="Two points", **page_settings):
        with Scanner(service.ingest, scan, name) as scanner:
            scanner.sweep(range(len(scanner.scan.sweep_rows())))
        service.wait_for_scan(stream=scanner.stream, state="finished")
        page = open_page(service.url, **page_settings)
        expect(page.locator("#sweeps")).to_have_text(f"{scanner.sent} / {scanner.sent}")
        return page

    return show
