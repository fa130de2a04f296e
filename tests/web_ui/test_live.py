"""Watching and steering a scan while the device streams."""

import re

import msgpack
import numpy as np
from PIL import Image
from playwright.sync_api import expect

from handsar_devices import Region
from support.browser import View, canvas_pixels, download, eventually
from support.service import RunningService, wait_until
from support.two_points import REGION, SWEEPS, Scanner, two_point_scan

AMBER = (255, 185, 56)


def amber_pixels(page):
    return (canvas_pixels(page, "#coverage")[..., :3] == AMBER).all(axis=2).sum()


def test_the_page_follows_a_new_scan_as_it_sharpens(service, open_page):
    page = open_page(service.url)
    expect(page.locator("#welcome")).to_contain_text(f"handsar simulate --to {service.ingest}")
    with Scanner(service.ingest, expected_sweeps=26) as scanner:
        expect(page.locator("#scan-name")).to_have_text("Two points")
        scanner.sweep(range(3))
        expect(page.locator("#sweeps")).to_have_text("3 / 26")
        page.locator("#range").fill("25")
        early = View(page, "front").lit_share()
        scanner.sweep(range(3, 26))
    expect(page.locator("#headline")).to_have_text("Finished")
    expect(page.locator("#sweeps")).to_have_text("26 / 26")
    expect(page.locator("#advice")).to_have_text("26 sweeps recorded. The rig was not calibrated.")
    expect(page.locator("#share")).to_have_text("100%")
    expect(page.locator("#self-check")).to_have_text(re.compile("\N{MINUS SIGN}[0-9]+ dB"))
    assert View(page, "front").lit_share() < early / 3

    with Scanner(service.ingest, name="The next one") as scanner:
        scanner.sweep(range(2))
        expect(page.locator("#scan-name")).to_have_text("The next one")


def test_pause_resume_finish_and_new_scan_by_keys(service, open_page):
    page = open_page(service.url)

    def press(key, button, state):
        expect(page.locator(button)).to_be_visible()
        page.keyboard.press(key)
        expect(page.locator("#scan-state")).to_have_text(state)

    with Scanner(service.ingest) as scanner:
        scanner.sweep(range(5))
        expect(page.locator("#sweeps")).to_have_text("5 / 5")
        page.get_by_role("button", name="Ruler").click()  # Space must pause, whichever button has the focus
        press("Space", "#pause", "paused")
        expect(page.locator("#ruler")).to_have_attribute("aria-pressed", "true")
        scanner.sweep(range(5, 8))
        expect(page.locator("#unused")).to_have_text("3")
        press("Space", "#resume", "live")
        scanner.sweep(range(8, 10))
        expect(page.locator("#sweeps")).to_have_text("7 / 7")
        page.get_by_role("button", name="Delete").click()
        expect(page.locator("#delete-loss")).to_be_visible()
        page.keyboard.press("Escape")
        press("f", "#finish", "finished")
        scanner.sweep(range(2))
        expect(page.locator("#notices")).to_contain_text("2 sweeps came after a scan was finished")
        press("n", "#new", "live")
        scanner.sweep(range(4))
        expect(page.locator("#sweeps")).to_have_text("4 / 4")
    assert [scan["sweeps_stored"] for scan in service.scans()] == [4, 7]


def test_gaps_are_marked_until_they_are_swept(service, open_page):
    page = open_page(service.url)
    with Scanner(service.ingest) as scanner:
        scanner.sweep([*range(10), *range(16, 26)])
        eventually(lambda: amber_pixels(page) > 1000, "an amber gap")
        scanner.sweep(range(10, 16))
        expect(page.locator("#share")).to_have_text("100%")
        eventually(lambda: amber_pixels(page) == 0, "the gap to close")


def test_warnings_and_unused_sweeps(service, open_page):
    page = open_page(service.url)
    with Scanner(service.ingest) as scanner:

        def warned(words, provoke):
            eventually(lambda: provoke() or words in page.locator("#status").inner_text(), words)

        warned("Too fast", lambda: scanner.sweep(range(0, 26, 5)))
        warned("Tracking lost", lambda: scanner.status(tracking_lost=True, left_out={"tracking gap": 7}))
        scanner.send(np.full((1, 20), np.nan), tx_m=[[0, 0, 0]])
        expect(page.locator("#notices")).to_contain_text(re.compile("1 sweep rejected.*not finite"))
        expect(page.locator("#scan-facts")).to_contain_text("tracking gap7 sweeps")
        expect(page.locator("#unused")).to_have_text("8")
        expect(page.locator("#headline")).to_have_text("The device is silent")


def test_lag_a_missed_promise_a_full_disk_and_a_failure_are_shown(service, open_page):
    """A healthy service reaches none of these on demand, so its answers are altered on their way."""
    page = open_page(service.url)
    lagging = {"behind_s": 3.2, "sweeps_behind": 64, "error_db": -21.0, "warnings": ["the error is above the promise"]}
    page.route_web_socket(re.compile("/preview"), lambda socket: None)
    full = {"storage_error": "the disk is full"}
    page.route("**/api/scans/*", lambda route: route.fulfill(json=route.fetch().json() | lagging))
    page.route("**/api/service", lambda route: route.fulfill(json=route.fetch().json() | full))
    page.reload()
    with Scanner(service.ingest):
        expect(page.locator("#behind")).to_have_text("3.2 s · 64 sweeps")
        expect(page.locator("#self-check")).to_have_attribute("data-tone", "bad")
        expect(page.locator("#headline")).to_have_text("Not recording")
        expect(page.locator("#notices li")).to_have_text(["The disk is full.", "The error is above the promise."])
        lagging |= {"state": "failed", "error": "out of memory"}
        full["storage_error"] = None
        page.reload()
        expect(page.locator("#headline")).to_have_text("Imaging failed")
        expect(page.locator("#notices li").first).to_have_text("Out of memory.")
    page.unroute_all(behavior="ignoreErrors")


def test_the_range_holds_still_while_live_and_a_doubtful_scan_leads_with_its_warnings(service, open_page):
    """The service's own messages, altered on their way."""
    with Scanner(service.ingest) as scanner:
        scanner.sweep()
    scan = service.wait_for_scan(stream=scanner.stream, state="finished")
    preview = msgpack.unpackb(service.http.get(f"/api/scans/{scan['id']}/preview").content)
    page, sockets = open_page(f"{service.url}/api/health", expected=["favicon"]), []
    page.route_web_socket(re.compile("/preview"), lambda socket: sockets.append(socket))
    page.route("**/api/scans?*", lambda route: route.fulfill(json=[scan], headers={"X-Total-Count": "1"}))
    page.goto(service.url)
    eventually(lambda: page.title() and sockets)

    def send(**message):
        sockets[-1].send(msgpack.packb(message))

    send(type="scan", scan=scan | {"state": "live", "recording": True})
    for sweeps, (asked_db, shown_db) in enumerate([(20, 20), (21, 20), (18, 20), (26, 24), (23, 24)], 1):
        send(**preview | {"dynamic_range_db": asked_db, "sweeps_imaged": sweeps})
        expect(page.locator("#sweeps")).to_have_text(f"{sweeps} / 26")
        assert page.locator("#range-value").inner_text() == f"{shown_db} dB"

    warnings, notes = ["It was cut short. Scan <b>again</b>.", "It is a guess."], ["It is a guess.", "An <i>echo."]
    scan |= {"warnings": warnings, "calibrated": True, "region_proposed": True, "region_notes": notes}
    send(type="scan", scan=scan)
    expect(page.locator("#headline")).to_have_text("Finished with 2 warnings")
    expect(page.locator("#range-value")).to_have_text("23 dB")
    expect(page.locator("#status[data-tone=warn]")).to_contain_text("The rig was calibrated.")
    expect(page.locator("#notices li")).to_have_text(warnings)
    expect(page.locator("#region-notes li")).to_have_text(notes[1:])
    caption = np.asarray(Image.open(download(page, "PNG").path()).convert("RGB"))[:90].astype(int)
    assert (caption[..., 0] - caption[..., 2] > 150).any(axis=1)[[60, 80]].all(), "two amber lines under the title"
    page.keyboard.press("i")
    expect(page.locator("#settings-region-notes li")).to_have_text(notes)
    page.keyboard.press("Escape")
    page.keyboard.press("l")
    expect(page.locator("#scans .doubt")).to_have_text(f"2 warnings: {warnings[0]}")
    expect(page.locator("#scans .pill")).to_have_attribute("data-tone", "warn")
    page.unroute_all(behavior="ignoreErrors")


def test_a_token_link_and_reconnection_after_a_restart(tmp_path, open_page):
    with RunningService(tmp_path, env={"HANDSAR_TOKEN": "a-token-for-this-test"}) as service:
        # Just after the restart, the page may ask for an image that has not been made again yet.
        expected = ("net::ERR_", "WebSocket connection", "status of 409", "status of 401")
        page = open_page(f"{service.url}/?token=wrong", expected=expected)
        expect(page.locator("h1")).to_have_text("That token is not right")
        page.get_by_label("Token").fill("a-token-for-this-test")
        page.keyboard.press("Enter")
        with Scanner(service.ingest, patience_s=300) as scanner:
            scanner.sweep(range(10))
            expect(page.locator("#sweeps")).to_have_text("10 / 10")
            assert "token" not in page.url
            service.kill()
            expect(page.locator("#headline")).to_have_text("Connection lost")
            expect(page.locator("#pause")).to_be_disabled()
            service.start()
            scanner.sweep(range(10, 26))
        expect(page.locator("#sweeps")).to_have_text("26 / 26")
        expect(page.locator("#headline")).to_have_text("Finished")
        page.close()


def test_the_page_tells_a_draft_from_the_full_volume_and_counts_subimages(service, open_page):
    scan = two_point_scan(region=Region(REGION.min_m, REGION.max_m, (129, 81, 97)))
    page = open_page(service.url)
    facts, check = page.locator("#scan-facts"), page.locator("#self-check")
    with Scanner(service.ingest, scan) as scanner:

        def sweep_on():
            """Without a pause, which would end the draft."""
            scanner.sweep([scanner.sent % SWEEPS])
            return check.text_content() == "Draft" and re.search("Subimages by level[1-9]", facts.text_content())

        wait_until(sweep_on, lambda: f"a draft and subimages in {facts.text_content()}")
        expect(check).to_contain_text("dB")
        expect(facts).to_contain_text("Subimages by level")
    expect(facts).not_to_contain_text("Subimages by level")
