"""Choosing a wall's material on the page, and reading depths below its face."""

import itertools
import re

import pytest
from playwright.sync_api import expect

from support.browser import View, expect_reading
from support.walls import BOX, SCAN

# Each text's left, top, right and bottom, as shares of the canvas.
NOTE_WORDS_IN_3D = """() => {
  const canvas = document.querySelector("#view-3d canvas");
  const context = canvas.getContext("2d");
  const { fillText, scale } = context;
  context.scale = (...values) => ((window.boxes = {}), scale.apply(context, values));
  context.fillText = (words, x, y) => {
    const [size, at] = [context.measureText(words), context.getTransform().transformPoint({ x, y })];
    boxes[words] = [
      (at.x - size.actualBoundingBoxLeft) / canvas.width,
      (at.y - size.actualBoundingBoxAscent) / canvas.height,
      (at.x + size.actualBoundingBoxRight) / canvas.width,
      (at.y + size.actualBoundingBoxDescent) / canvas.height,
    ];
    fillText.call(context, words, x, y);
  };
}"""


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
    page.keyboard.type("k\n")
    marker = page.locator("#markers li")
    expect(marker).to_contain_text(re.compile(r"depth 4\d\.\d mm"))
    View(page, "front").click(0.5, 0.5)

    page.locator("#open-settings").click()
    expect(page.locator("#region-axes th").last).to_have_text("depth")
    page.get_by_label("is known to lie at").fill("60")
    page.get_by_role("button", name="Finer").click()
    scan = image_again()
    assert scan["wall"]["layer_permittivity"] == [pytest.approx(4, abs=0.4)]
    assert scan["z_is_depth"] and not scan["region_proposed"]

    followed = re.compile(r"depth 60\.0 mm.*Marked at a permittivity of 7\.074, and moved 1\d\.\d mm deeper", re.DOTALL)
    expect(marker).to_contain_text(followed)
    marker.get_by_role("button", name="Check").click()
    page.locator("#marker-dialog").get_by_role("button", name="Delete").click()
    page.get_by_role("button", name="Undo").click()
    expect(marker).to_contain_text(followed)
    marker.get_by_role("button", name="Check").click()
    page.get_by_label("Its place").select_option(label="Confirm it on this image")
    page.get_by_role("button", name="Save", exact=True).click()
    expect(marker).to_have_text(re.compile(r"depth 60\.0 mmEdit$"))
    assert_the_3d_views_words_lie_apart(page)


def assert_the_3d_views_words_lie_apart(page):
    page.evaluate(NOTE_WORDS_IN_3D)
    page.keyboard.type("4d")
    for width, height in (844, 390), (320, 568):
        page.set_viewport_size({"width": width, "height": height})
        x, y = View(page, "3d").on_page(0.5, 0.5)
        for right, down in (0, 0), (55, -35), (90, 0):  # as it opens; depth end on; depth beside x
            page.mouse.move(x, y)
            page.mouse.down()
            page.mouse.move(x + right, y + down)
            page.mouse.up()
            View(page, "3d").picture()
            boxes = page.evaluate("boxes")
            assert {"3-D", "depth", "depth (mm)"} < boxes.keys()
            assert min(left for left, *_ in boxes.values()) > 0 and max(box[2] for box in boxes.values()) < 1
            for (one, a), (other, b) in itertools.combinations(boxes.items(), 2):
                assert a[2] < b[0] or b[2] < a[0] or a[3] < b[1] or b[3] < a[1], f"{one} meets {other}"
