"""From the picture to the printed report."""

import io
import re
import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect
from scipy import ndimage

import handsar
from support import walls
from support.browser import View, canvas_pixels, download, eventually, expect_reading
from support.two_points import STRONG, STRONG_M, WEAK, WEAK_M, in_front

MARKUP = '<img src=x onerror="alert(1)">'
MARKER_GREEN = (125, 255, 178)
DOTS_PER_MM = 5


def test_marking_measuring_and_reporting(show_scan, service):
    page = show_scan()
    url, front = f"/api/scans/{service.scans()[0]['id']}", View(page, "front")
    front.click(*in_front(WEAK))
    page.locator("#mark").click()
    page.keyboard.type(MARKUP + "\n")
    expect(page.locator("#markers li")).to_contain_text([f"{MARKUP}\N{MINUS SIGN}50.0, \N{MINUS SIGN}25.0, 235.0 mm"])
    for name in ("front", "top", "side", "3d"):
        eventually(lambda name=name: is_marked(page, name), f"a marker in the {name} view")

    page.get_by_text("Strongest echoes").click()
    expect(page.locator("#echoes li").nth(1)).to_contain_text(
        re.compile(r"^.[78]\.\d dB.*depth 23[45]\.\d mm", re.DOTALL)
    )
    assert page.locator("#echoes li").count() == 2
    page.locator("#echoes li").first.get_by_role("button", name="Mark").click()
    page.locator("#markers .entry", has_text="Echo").click()
    expect_reading(page, "Level", "0.0 dB")

    page.keyboard.press("m")
    front.drag(in_front(STRONG), in_front(WEAK))
    page.get_by_role("button", name="Keep length").click()
    page.keyboard.press("Enter")
    expect(page.locator("#markers li").last).to_contain_text(re.compile(r"(99|100|101)\.\d mm long"))
    places_m = [marker["position_m"] for marker in service.http.get(f"{url}/markers").json()]
    assert np.array(places_m) == pytest.approx(np.array([WEAK_M, STRONG_M, STRONG_M]), abs=0.002)

    page.get_by_role("button", name="Edit").last.click()
    page.locator("#marker-dialog").get_by_role("button", name="Delete").click()
    expect(page.locator("#markers li")).to_have_count(2)
    assert len(download(page, "CSV").path().read_bytes().splitlines()) == 3

    page.get_by_role("button", name="Report").click()
    page.get_by_label("Site").fill(MARKUP)
    page.get_by_label("1:1").check()
    with page.context.expect_page() as opened:
        page.get_by_role("button", name="Open to print").click()
    report = opened.value
    expect(report.locator("header")).to_contain_text(MARKUP)
    expect(report.locator("#findings tbody tr")).to_have_count(2)
    if not shutil.which("pdftoppm"):
        pytest.skip("measuring the printed sheet needs pdftoppm")
    for paper in ("A4", "Letter"):
        # The strong point lies 90 mm to the left of the weak one, and 45 mm above it.
        assert np.diff(rings_on_last_sheet_mm(report.pdf(format=paper)), axis=0)[0] == pytest.approx((45, 90), abs=0.5)


def test_a_marker_in_a_leaning_wall_is_a_place_in_the_world(service, open_page, tmp_path):
    handsar.save_scan(walls.SCAN.replace(samples=walls.SAMPLES, region=walls.BOX, wall=walls.WALL), tmp_path / "w.npz")
    scan = service.http.post("/api/scans", content=(tmp_path / "w.npz").read_bytes()).json()
    service.wait_for_scan(state="finished")
    page = open_page(service.url)
    page.get_by_role("button", name="Slices").click()
    expect_reading(page, "Cursor", "0.0, 0.0, 60.0 mm")
    page.keyboard.type("k\n")
    expect(page.locator("#markers li")).to_contain_text("0.0, 0.0, 60.0 mm\ndepth 60.0 mm")
    (marker,) = service.http.get(f"/api/scans/{scan['id']}/markers").json()
    assert marker["position_m"] == pytest.approx(0.16 * walls.WALL.normal)


def is_marked(page, name):
    return (canvas_pixels(page, f"#view-{name} canvas")[..., :3] == MARKER_GREEN).all(axis=2).any()


def rings_on_last_sheet_mm(pdf):
    """As (down, across), the upper first. The report takes two pages, and the view at 1:1 the third."""
    assert len(re.findall(rb"/Type /Page\b", pdf)) == 3
    command = ["pdftoppm", "-png", "-r", str(25.4 * DOTS_PER_MM), "-f", "3", "-"]
    sheet = np.asarray(Image.open(io.BytesIO(subprocess.run(command, input=pdf, capture_output=True).stdout)), int)
    boxes = ndimage.find_objects(ndimage.label((sheet[..., 2] > 180) & (sheet[..., 0] < 60), np.ones((3, 3)))[0])
    rings = [box for box in boxes if box[1].stop - box[1].start > 5 * DOTS_PER_MM]
    return [[(span.start + span.stop) / 2 / DOTS_PER_MM for span in box] for box in rings]
