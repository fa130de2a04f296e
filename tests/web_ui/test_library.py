"""Finished scans: the library, uploads, settings and the API page."""

import re

from playwright.sync_api import expect

from handsar_devices.files.scan_files import save_scan
from support.browser import View, eventually
from support.two_points import two_point_scan

MARKUP = '<img src=x onerror="alert(1)"> & <b>bold</b>'


def test_upload_choose_and_replay(show_scan, service, tmp_path):
    page = show_scan(name="First", expected=["status of 404"])
    save_scan(two_point_scan(), tmp_path / "second.npz")
    page.keyboard.press("l")
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Upload").click()
    chooser.value.set_files(tmp_path / "second.npz")
    expect(page.locator("#scan-name")).to_contain_text("second")
    expect(page.locator("#headline")).to_have_text("Finished")

    page.keyboard.press("l")
    expect(page.locator("#scans li")).to_have_count(2)
    eventually(lambda: page.locator("#scans img").evaluate_all("all => all.every(image => image.naturalWidth)"))
    expect(page.locator("#scans [data-tone=warn], #scans .doubt:not(:empty)")).to_have_count(0)
    page.get_by_label("Order").select_option("name")
    expect(page.locator("#scans strong")).to_have_text(["First", "second"])
    page.get_by_label("Search the library").fill("FIR")
    expect(page.locator("#scans strong")).to_have_text(["First"])
    page.locator("#scans button").click()
    expect(page.locator("#scan-name")).to_have_text("First")
    page.reload()
    expect(page.locator("#scan-name")).to_have_text("First")

    page.get_by_role("button", name="Replay").click()
    expect(page.locator("#scan-count")).to_have_text("3")
    expect(page).to_have_url(re.compile(service.scans()[0]["id"]))
    expect(page.locator("#sweeps")).to_have_text("26 / 26")

    page.goto(f"{service.url}/#a-scan-that-is-gone")
    for _ in range(2):
        expect(page.locator("#welcome-title")).to_have_text("No such scan")
        page.reload()


def test_a_bad_upload_is_explained(service, open_page):
    page = open_page(service.url, expected=["status of 422"])
    expect(page.locator("#welcome-start")).to_be_visible()
    page.locator("#file").set_input_files({"name": "notes.npz", "mimeType": "text/plain", "buffer": b"not a scan"})
    expect(page.locator("#toast")).to_contain_text(re.compile("notes.npz", re.IGNORECASE))
    assert service.scans() == []


def test_names_stay_text_and_deleting_is_confirmed_and_undone(show_scan, service):
    page = show_scan()
    page.get_by_role("button", name="Rename").click()
    page.keyboard.type(MARKUP + "\n")
    expect(page.locator("#scan-name")).to_have_text(MARKUP)
    page.keyboard.press("l")
    expect(page.locator("#scans strong")).to_have_text(MARKUP)
    page.keyboard.press("Escape")

    page.get_by_role("button", name="Delete").click()
    expect(page.locator("#delete-name")).to_have_text(MARKUP)
    expect(page.locator("#delete-loss")).to_be_hidden()
    page.keyboard.press("Enter")
    expect(page.locator("#delete-dialog")).to_be_hidden()
    assert len(service.scans()) == 1
    page.get_by_role("button", name="Delete").click()
    page.get_by_role("button", name="Delete it").click()
    expect(page.locator("#welcome-title")).to_have_text("Waiting for a scanner")
    assert service.scans() == []
    page.get_by_role("button", name="Undo").click()
    expect(page.locator("#scan-name")).to_have_text(MARKUP)
    expect(page.locator("#sweeps")).to_have_text("26 / 26")


def test_settings_image_the_scan_again(show_scan, service):
    page = show_scan(expected=["status of 422"])
    page.keyboard.type("s")
    expect(page.locator("#readings")).to_contain_text("40.0, 20.0, 170.0 mm")
    page.keyboard.type(".,pi")
    expect(page.locator("#settings-loss")).to_be_hidden()
    chosen = {"quality": "fine", "weighting": "none", "window": "hann", "background": "mean"}
    for name, value in chosen.items():
        page.locator(f"select[name={name}]").select_option(value)
    page.get_by_label("Remove leakage").fill("30")
    page.get_by_role("button", name="Close in on the cursor").click()
    page.get_by_label("x to").clear()
    page.get_by_label("x to").press_sequentially("\N{MINUS SIGN}12,5")
    page.get_by_role("button", name="Image again").click()
    refusal = "The region's “To” (-12.5 mm) must lie above its “From” (0 mm) along x."
    expect(page.locator("#settings .error")).to_have_text(refusal)

    page.get_by_label("x to").fill("80")
    page.get_by_label("x voxels").fill("41")
    page.get_by_role("button", name="Image again").click()
    expect(page.locator("#scan-facts")).to_contain_text(re.compile("80 . 50 . 60 mm.*41 . 21 . 25"))
    View(page, "front").shows_brightest_at(0.5, 0.5, within=0.06)
    assert service.scans()[0]["options"] == chosen | {"algorithm": "hhffbpa", "leakage_range_m": 0.03}

    page.reload()
    page.get_by_role("button", name="Imaging settings").click()
    page.get_by_role("button", name="Back to the earlier region").click()
    page.get_by_role("button", name="Image again").click()
    expect(page.locator("#scan-facts")).to_contain_text(re.compile("160 . 100 . 120 mm.*33 . 21 . 25"))


def test_the_api_page_lists_and_tries_routes(service, open_page):
    page = open_page(f"{service.url}/docs")
    paths = service.http.get("/openapi.json").json()["paths"]
    expect(page.locator("#routes details")).to_have_count(sum(map(len, paths.values())))
    route = page.locator("#routes details", has=page.get_by_text("/api/service", exact=True))
    route.locator("summary").click()
    route.get_by_role("button", name="Send").click()
    expect(route.locator("pre")).to_contain_text(service.ingest)
