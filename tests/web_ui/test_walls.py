"""Choosing a wall's material on the page, and reading depths below its face."""

import re

import pytest
from playwright.sync_api import expect

from support.browser import View, expect_reading
from support.walls import BOX, SCAN


def test_a_material_gives_depths_and_a_known_depth_corrects_it(show_scan, service):
    page = show_scan(SCAN.replace(region=BOX), expected=["422"])

    def image_again():
        revision = service.scans()[0]["revision"]
        page.get_by_role("button", name="Image again").click()
        expect(page.locator("#settings")).to_be_hidden()
        return service.wait_for_scan(lambda scan: scan["revision"] > revision and not scan["imaging"])

    def point_at_the_echo_at(depth_mm):
        expect(page.locator("#scan-facts")).to_contain_text(f"{scan['wall']['layer_permittivity'][0]:g} (sets")
        View(page, "front").shows_brightest_at(0.5, 0.5, within=0.1)
        View(page, "front").click(0.5, 0.5)
        expect_reading(page, "Depth", re.compile(rf"^({'|'.join(str(depth_mm + off) for off in range(-3, 3))})\.\d mm"))

    page.locator("#open-settings").click()
    page.get_by_label("Permittivity, or layers").fill("0.5")
    page.get_by_role("button", name="Image again").click()
    expect(page.locator("#settings .error")).to_contain_text("A permittivity is relative to air")
    page.get_by_label("Material").select_option(label="Marble (7.074)")
    expect(page.get_by_label("Background removal")).to_have_value("surface")
    expect(page.locator("#settings")).to_contain_text("ITU-R P.2040")
    scan = image_again()
    point_at_the_echo_at(45)

    page.locator("#open-settings").click()
    expect(page.locator("#region-axes th").last).to_have_text("depth")
    page.get_by_label("is known to lie at").fill("60")
    page.get_by_role("button", name="Finer").click()
    scan = image_again()
    assert scan["wall"]["layer_permittivity"] == [pytest.approx(4, abs=0.4)]
    assert scan["z_is_depth"] and not scan["region_proposed"]
