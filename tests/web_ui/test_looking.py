"""Zooming, reading, remembering, and small screens."""

import itertools
import re

import pytest
from playwright.sync_api import expect

from support.browser import PHONE, View, canvas_pixels, eventually, expect_reading, pinch
from support.two_points import STRONG, WEAK, Scanner, in_front

SIDES = ("x", "width"), ("y", "height")


def test_zoom_pan_and_the_readout(show_scan):
    page = show_scan()
    front, readout = View(page, "front"), page.locator("#view-front .readout")
    View(page, "3d").picture()
    x, y = front.on_page(*in_front(WEAK))
    for _ in range(5):
        page.mouse.move(x, y)
        page.mouse.wheel(0, -100)
    eventually(lambda: front.on_page(*front.brightest()) == pytest.approx((x, y), abs=15), "only the weak point")
    page.mouse.down()
    page.mouse.move(x - 150, y - 100)
    page.mouse.up()
    eventually(lambda: front.on_page(*front.brightest()) == pytest.approx((x - 150, y - 100), abs=15), "it to move")
    page.mouse.move(x - 151, y - 100)
    expect(readout).to_have_text(re.compile(r"x .50\.0\s+y .25\.0\s+z 235\.0 mm\s+.[78]\.\d dB"))
    expect_reading(page, "Cursor", "Click a view")
    page.get_by_role("button", name="Show all").click()
    front.shows_brightest_at(*in_front(STRONG))


def test_the_display_outlasts_a_reload_and_a_new_scan_of_the_same_region(show_scan, service):
    page = show_scan()
    front = View(page, "front")
    page.keyboard.press("m")
    front.drag(in_front(STRONG), in_front(WEAK))
    page.locator("#gate-near").fill("0.625")
    page.locator("#range").fill("12")
    page.get_by_role("button", name="Light theme").click()

    def expect_as_it_was_left():
        expect(page.locator("#gate-value")).to_have_text("z 215 to 260 mm")
        expect(page.locator("#range-value")).to_have_text("12 dB")
        expect_reading(page, "Ruler", re.compile(r"(99|100|101)\.\d mm"))  # 90 across and 45 up
        expect(page.locator("#view-front")).to_have_css("background-color", "rgb(255, 255, 255)")

    page.reload()
    expect_as_it_was_left()
    with Scanner(service.ingest, name="The next one") as scanner:
        scanner.sweep()
    expect(page.locator("#scan-name")).to_have_text("The next one")
    expect_as_it_was_left()

    # The gate brings up what lies behind.
    page.keyboard.press("Escape")
    front.shows_brightest_at(*in_front(WEAK))
    assert front.colour_at(*in_front(WEAK)).sum() > 600


def assert_apart_and_in_view(page, selectors):
    for selector in selectors:
        expect(page.locator(selector)).to_be_in_viewport(ratio=0.99)
    anywhere = ["#display-card", "#scan-card", ".toolbar", "#view-top"]
    boxes = {selector: page.locator(selector).bounding_box() for selector in selectors + anywhere}
    for (first, a), (second, b) in itertools.combinations(boxes.items(), 2):
        if second in anywhere and first not in ("#view-front", "#coverage"):
            continue  # these scroll away under the bars
        shared = [min(a[at] + a[size], b[at] + b[size]) - max(a[at], b[at]) for at, size in SIDES]
        assert min(shared) < 1, f"{first} overlaps {second} at {page.viewport_size}"
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]


def test_what_a_sweep_needs_is_in_view_at_every_size(service, open_page):
    page = open_page(service.url, PHONE)
    front = View(page, "front")
    with Scanner(service.ingest, name="A very long name " * 10) as scanner:
        scanner.sweep(range(13))
        page.locator("#pause").tap()
        expect(page.locator("#headline")).to_have_text("Paused")
        needed = ["#scan-name", "#headline", "#advice", "#view-front", "#coverage", "#resume", "#finish", "#new"]
        for width, height, also in [
            (844, 390, ["#open-menu"]),
            (320, 568, ["#radargram"]),
            (768, 1024, ["#view-3d", "#readings"]),
            (1366, 650, ["#view-3d", "#readings", "#radargram", "#open-help"]),
            (390, 844, ["#open-menu", "#radargram"]),
        ]:
            page.set_viewport_size({"width": width, "height": height})
            assert_apart_and_in_view(page, needed + also)
            assert page.locator("#coverage").bounding_box()["height"] >= 60
            assert page.locator("#resume").bounding_box()["height"] >= 44
            assert front.picture()[0].shape[1] >= min(width / 2, 300)
        assert canvas_pixels(page, "#radargram")[..., 0].max() > 240

        lit = front.lit_share()
        pinch(page, front.on_page(*in_front(STRONG)), 20, 40, 60)
        eventually(lambda: front.lit_share() > 2 * lit, "two fingers to zoom")
