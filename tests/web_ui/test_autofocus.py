import re

import numpy as np
import pytest
from playwright.sync_api import expect

from support.browser import TABLET, View, download
from support.two_points import SWEEPS, two_point_scan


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
    page.get_by_role("button", name="Original").click()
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
