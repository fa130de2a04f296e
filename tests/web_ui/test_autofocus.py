import re

import numpy as np
import pytest
from playwright.sync_api import expect

from support.browser import TABLET, View, caption_of_png, download
from support.crossing_scans import drifting_scan
from support.service import wait_until
from support.two_points import SWEEPS, Scanner, two_point_scan


def test_the_autofocused_image_is_compared_with_the_original(show_scan):
    scan = two_point_scan()
    wobble_m = 0.004 * np.cos(4 * np.pi * (scan.sweep + 0.5) / SWEEPS)
    page = show_scan(scan.replace(tx_m=scan.tx_m + wobble_m[:, None] * [0, 0, 1]), device=TABLET)
    page.get_by_role("button", name="Autofocus").click()
    assert page.locator("#notices li", has_text="Autofocus").inner_text().startswith("Autofocus is done")
    assert View(page, "focused").lit_share() < View(page, "original").lit_share() / 1.5
    original, focused = (page.locator(f"#view-{name}").bounding_box() for name in ("original", "focused"))
    assert (original["y"], original["width"]) == pytest.approx((focused["y"], focused["width"]), abs=1)

    page.get_by_role("button", name="Autofocused").click()
    expect(page.locator("[data-format=npz]")).to_have_attribute("href", re.compile("image=focused"))
    assert download(page, "PNG").suggested_filename == "Two-points-focused.png"
    focused = View(page, "front").lit_share()
    View(page, "front").click(0.5, 0.5)
    page.locator("#mark").click()
    page.keyboard.press("Enter")
    expect(page.locator("#markers .remark")).to_have_text([""])
    page.get_by_role("button", name="Original").click()
    expect(page.locator("#markers .remark")).to_have_text("Marked on the autofocused image, and not moved.")
    assert "not confirmed on this one: No. 1." in caption_of_png(page)
    expect(page.locator("[data-format=npz]")).to_have_attribute("href", re.compile("image=original"))
    assert View(page, "front").lit_share() > 1.5 * focused

    page.keyboard.press("i")
    expect(page.locator("#settings-loss")).to_be_visible()
    page.locator("select[name=quality]").select_option("fast")
    page.get_by_role("button", name="Image again").click()
    expect(page.locator("#comparison")).to_be_hidden()


def test_a_declined_autofocus_says_why(show_scan):
    scan = two_point_scan()
    page = show_scan(scan.select(scan.sweep < 4))
    page.keyboard.press("a")
    expect(page.locator("#notices")).to_contain_text(re.compile("left the image as it was.*at least"))
    expect(page.locator("#comparison")).to_be_hidden()


def test_a_live_scan_asks_for_cross_strokes_and_then_snaps_into_focus(service, open_page):
    with Scanner(service.ingest, drifting_scan(cross_strokes=1, elements=48, seed=3)) as scanner:
        scanner.sweep(range(96))
        page = open_page(service.url)
        # A device that falls silent would take over the advice.
        wait_until(lambda: scanner.status() or "sweep back along the dashed line" in page.inner_text("#advice"))
        scanner.sweep(range(96, 192))
        service.wait_for_scan(lambda scan: scan["autofocus"])  # at a low priority, so slowly on a busy machine
        expect(page.locator("#coverage-facts")).to_contain_text(re.compile(r"Poses agree\s*within \d\.\d mm"))
        expect(page.locator("#view-focused")).to_be_visible()
        expect(page.locator("#notices")).to_contain_text("The poses disagree by")
        expect(page.locator("#scan-state")).to_have_text("live")
        assert "Warning: Original: The poses disagree" in caption_of_png(page)
        page.get_by_role("button", name="Autofocused").click()
        expect(page.locator("#notices")).not_to_contain_text("The poses disagree by")
        assert "poses disagree" not in caption_of_png(page)
