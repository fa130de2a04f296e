"""What the views show of a target with no symmetry."""

import re

import msgpack
import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from handsar_devices.model.region import Region
from support.browser import TABLET, View, caption_of_png, download, eventually, expect_reading, launch_chromium, pinch
from support.two_points import STRONG, WEAK, Scanner, in_front, two_point_scan


def test_projections_are_true_in_aspect_and_orientation(show_scan):
    page = show_scan()
    front, top, side = (View(page, name) for name in ("front", "top", "side"))
    front.shows_brightest_at(*in_front(STRONG))
    top.shows_brightest_at(STRONG["left"], 1 - STRONG["near"])
    side.shows_brightest_at(STRONG["near"], STRONG["top"])
    assert [front.aspect(), top.aspect(), side.aspect()] == pytest.approx([165 / 105, 165 / 125, 125 / 105], rel=0.03)

    page.keyboard.press("t")
    front.shows_brightest_at(1 - STRONG["top"], STRONG["left"])
    page.keyboard.type("ttt")
    page.get_by_label("Viewing direction").select_option("-z")
    front.shows_brightest_at(1 - STRONG["left"], STRONG["top"])


@pytest.mark.parametrize(
    ("rotation", "strong_mm"),
    [
        ([[0, 0, -1], [0, 1, 0], [1, 0, 0]], "-170.0, 20.0, 40.0"),
        ([[-1, 0, 0], [0, 0, 1], [0, 1, 0]], "-40.0, 170.0, 20.0"),
    ],
    ids=["along -x", "along +y"],
)
def test_the_front_is_what_the_scanner_faces(show_scan, rotation, strong_mm):
    page = show_scan(two_point_scan(rotation))
    front = View(page, "front")
    front.shows_brightest_at(*in_front(STRONG))
    page.keyboard.press("s")
    expect_reading(page, "Cursor", strong_mm.replace("-", "\N{MINUS SIGN}") + " mm")


def test_a_region_one_voxel_thick(show_scan, service):
    page = show_scan(two_point_scan(region=Region([-0.08, -0.05, 0.17], [0.08, 0.05, 0.17], [33, 21, 1])))
    View(page, "front").shows_brightest_at(*in_front(STRONG))
    assert View(page, "top").brightest()[0] == pytest.approx(STRONG["left"], abs=0.04)
    assert View(page, "3d").picture()[0].sum(axis=2).max() > 600
    expect(page.locator("#gate-near")).to_be_disabled()
    page.keyboard.type("sd.")
    expect_reading(page, "Cursor", "40.0, 20.0, 170.0 mm")

    section = Region([-0.08, 0.02, 0.14], [0.08, 0.02, 0.26], [33, 1, 25])
    page.keyboard.type("pv")
    with Scanner(service.ingest, two_point_scan(region=section)) as scanner:
        scanner.sweep()
    View(page, "front").shows_brightest_at(1 - STRONG["left"], STRONG["near"])


def test_the_cursor_links_the_slices(show_scan):
    page = show_scan()
    View(page, "3d").picture()
    View(page, "front").click(*in_front(WEAK))
    expect_reading(page, "Cursor", re.compile(r".50\.0, .25\.0, 235\.0 mm"))
    expect_reading(page, "Level", re.compile("\N{MINUS SIGN}[78].[0-9] dB"))  # an amplitude of 0.4

    page.get_by_role("button", name="Slices").click()
    View(page, "front").shows_brightest_at(*in_front(WEAK))
    View(page, "top").shows_brightest_at(WEAK["left"], 1 - WEAK["near"], within=0.07)
    for key in ("ArrowLeft", "ArrowUp", ","):
        page.keyboard.press(key)
    expect_reading(page, "Cursor", re.compile(r".45\.0, .20\.0, 230\.0 mm"))
    page.locator("#slice").fill("6")
    expect_reading(page, "Cursor", re.compile(r".45\.0, .20\.0, 170\.0 mm"))
    View(page, "front").shows_brightest_at(*in_front(STRONG))


def test_colour_by_depth_and_dynamic_range(show_scan, service):
    page = show_scan()
    front = View(page, "front")
    assert front.colour_at(*in_front(WEAK)).sum() > 200
    page.locator("#range").fill("6")
    eventually(lambda: front.colour_at(*in_front(WEAK)).sum() < 20)
    auto = page.get_by_role("button", name="Auto", exact=True)
    expect(auto).to_have_attribute("aria-pressed", "false")
    auto.click()
    preview = msgpack.unpackb(service.http.get(f"/api/scans/{service.scans()[0]['id']}/preview").content)
    expect(page.locator("#range-value")).to_have_text(f"{preview['dynamic_range_db']} dB")
    eventually(lambda: front.colour_at(*in_front(WEAK)).sum() > 200)

    page.locator("#range").fill("30")
    page.get_by_role("button", name="Depth").click()
    eventually(lambda: front.colour_at(*in_front(WEAK)).argmax() == 2, "the deep point to be blue")
    assert front.colour_at(*in_front(STRONG)).argmax() == 0


def test_the_3d_view_orbits_and_zooms(show_scan):
    page = show_scan()
    page.keyboard.press("4")
    view = View(page, "3d")
    at_first = view.aspect()
    x, y = view.on_page(0.5, 0.5)

    def drag(right, down):
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + right, y + down)
        page.mouse.up()

    drag(55, -35)  # to straight ahead, where it must agree with the front view
    eventually(lambda: view.aspect() == pytest.approx(165 / 105, rel=0.03))
    view.shows_brightest_at(*in_front(STRONG))
    drag(0, 200)  # and from above
    view.shows_brightest_at(STRONG["left"], 1 - STRONG["near"])

    width = view.picture()[0].shape[1]
    page.mouse.wheel(0, 100)
    eventually(lambda: view.picture()[0].shape[1] < 0.9 * width)
    page.mouse.dblclick(x, y)
    eventually(lambda: view.aspect() == pytest.approx(at_first, rel=0.02))


def test_two_fingers_zoom_the_3d_view(show_scan):
    page = show_scan(device=TABLET)
    enlarge = page.locator("#view-3d").get_by_role("button", name="Enlarge")
    enlarge.tap()
    expect(enlarge).to_be_hidden()
    view = View(page, "3d")
    width = view.picture()[0].shape[1]
    pinch(page, view.on_page(0.5, 0.5), 100, 75, 50)
    eventually(lambda: view.picture()[0].shape[1] == pytest.approx(width / 2, rel=0.05))


def test_without_webgl_no_volume_is_fetched_until_slices_need_it(playwright, show_scan):
    with launch_chromium(playwright, "--disable-3d-apis") as chromium:
        page = show_scan(chromium=chromium)
        assert page.evaluate("document.createElement('canvas').getContext('webgl2')") is None
        View(page, "front").shows_brightest_at(*in_front(STRONG))
        assert not page.evaluate("performance.getEntriesByType('resource').some(r => r.name.includes('/display?'))")
        page.keyboard.press("s")
        expect_reading(page, "Cursor", "40.0, 20.0, 170.0 mm")


def test_saving_the_views_and_the_volume(show_scan):
    page = show_scan()
    colour = View(page, "front").colour_at(*in_front(STRONG))

    png = download(page, "PNG")
    assert png.suggested_filename == "Two-points.png"
    assert (np.asarray(Image.open(png.path()).convert("RGB")) == colour).all(axis=2).any()
    assert np.load(download(page, "NPZ").path())["volume"].shape == (33, 21, 25)
    names = [download(page, label).suggested_filename for label in ("HDF5", "MAT", "NRRD", "Recording")]
    assert names == [f"Two-points.{suffix}" for suffix in ("h5", "mat", "nrrd", "mcap")]

    page.locator("#gate-near").fill("0.625")
    View(page, "front").shows_brightest_at(*in_front(WEAK))
    caption = caption_of_png(page)
    assert all(words in caption for words in ("Coverage 100%", "0 sweeps not used", "only z 215 to 260 mm"))
