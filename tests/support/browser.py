"""Real Chromium, and what its user sees on the viewer's canvases."""

import base64
import io
import os
import re
import shutil

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect
from scipy import ndimage

from support.service import wait_until

LAPTOP = {"viewport": {"width": 1366, "height": 768}}
TABLET = {"viewport": {"width": 768, "height": 1024}, "has_touch": True}
PHONE = {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True}
TIMEOUT_S = 120

# The list replaces Playwright's own, so it repeats those that would use the network or hold back a page. Each new
# window would otherwise load the address bar's pop-ups, which cost as much as the page.
_FEATURES_OFF = (
    "MediaRouter,OptimizationHints,NetworkTimeServiceQuerying,PreconnectToSearch,AimEnabled,LensOverlay,HttpsUpgrades,"
    "HttpsFirstBalancedModeAutoEnable,PaintHolding,DestroyProfileOnBrowserClose,AvoidUnnecessaryBeforeUnloadCheckSync,"
    "AvoidCorsURLLoaderRestartOnRedirect,WebUIOmniboxPopup,WebUIOmniboxAimPopup,SpareRendererForSitePerProcess"
)
_FLAGS = [
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    # Only WebGL needs the emulated graphics card, which is slow at all else.
    "--disable-gpu-compositing",
    "--disable-gpu-rasterization",
    "--disable-accelerated-2d-canvas",
    f"--disable-features={_FEATURES_OFF}",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
]


_NOTE_WRITTEN_TEXT = """() => {
  const [canvas, { fillText }] = Array(2).fill(OffscreenCanvasRenderingContext2D.prototype);
  if (!window.written)
    canvas.fillText = function (...values) { written.push(values[0]); fillText.apply(this, values); };
  window.written = [];
}"""


def launch_chromium(playwright, *flags):
    """HANDSAR_CHROMIUM names the program, if it is not on PATH."""
    names = (os.environ.get("HANDSAR_CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("Chromium is not on PATH; HANDSAR_CHROMIUM names it")
    return playwright.chromium.launch(executable_path=path, args=[*_FLAGS, *flags])


def eventually(condition, what="the page"):
    return wait_until(condition, what, TIMEOUT_S)


def expect_reading(page, term, text):
    expect(page.locator(f"#readings dt:text-is('{term}') + dd")).to_have_text(text)


def pinch(page, middle, *apart):
    """Two fingers, so many pixels to each side of a place in turn."""
    screen, (x, y) = page.context.new_cdp_session(page), middle
    for step, pixels in enumerate(apart):
        fingers = [{"id": 0, "x": x - pixels, "y": y}, {"id": 1, "x": x + pixels, "y": y}]
        screen.send("Input.dispatchTouchEvent", {"type": "touchMove" if step else "touchStart", "touchPoints": fingers})
    screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def download(page, label):
    """What an entry of the Download menu saves."""
    page.get_by_role("button", name="Download", exact=True).click()
    with page.expect_download() as started:
        page.locator("#downloads > *", has_text=re.compile(f"^{label} ")).click()
    return started.value


def caption_of_png(page):
    """The words that the page writes on the PNG that it saves."""
    page.evaluate(_NOTE_WRITTEN_TEXT)
    download(page, "PNG")
    return " ".join(page.evaluate("written"))


def canvas_pixels(page, selector):
    """RGBA, shape (height, width, 4). What nothing was drawn on is transparent."""
    url = page.locator(selector).evaluate("canvas => canvas.toDataURL()")
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2]))).convert("RGBA"))


class View:
    """One of the viewer's panels. Places in its picture are shares of its width and height, from the top left."""

    def __init__(self, page, name):
        self.page, self.selector = page, f"#view-{name} canvas"

    def picture(self):
        """The picture's RGB pixels, and their rows and columns: the largest solid patch on the canvas."""
        return eventually(self._find_picture, f"a picture in {self.selector}")

    def _find_picture(self):
        self.page.evaluate("new Promise(requestAnimationFrame)")
        pixels = canvas_pixels(self.page, self.selector)
        patches, count = ndimage.label(ndimage.grey_opening(pixels[..., 3] == 255, 3))
        areas = np.bincount(patches.ravel())[1:]
        if not count or areas.max() < 100:
            return None
        where = ndimage.find_objects(patches)[areas.argmax()]
        return pixels[where][..., :3].astype(float), where

    def brightest(self):
        """Where the picture is brightest. Blurring it first leaves thin lines out."""
        rgb, _ = self.picture()
        brightness = ndimage.gaussian_filter(rgb.sum(axis=2), 2)
        row, column = np.unravel_index(brightness.argmax(), brightness.shape)
        return (column + 0.5) / brightness.shape[1], (row + 0.5) / brightness.shape[0]

    def shows_brightest_at(self, across, down, within=0.04):
        def describe():
            return f"{self.selector} to be brightest at {across, down}, not {self.brightest()}"

        return eventually(lambda: np.allclose(self.brightest(), (across, down), atol=within), describe)

    def colour_at(self, across, down):
        rgb, _ = self.picture()
        return rgb[int(down * rgb.shape[0]), int(across * rgb.shape[1])]

    def lit_share(self):
        """How much of the picture is bright: the less, the sharper a point is."""
        return (self.picture()[0].sum(axis=2) > 350).mean()

    def aspect(self):
        height, width, _ = self.picture()[0].shape
        return width / height

    def on_page(self, across, down):
        _, (rows, columns) = self.picture()
        box = self.page.locator(self.selector).bounding_box()
        return (
            box["x"] + columns.start + across * (columns.stop - columns.start),
            box["y"] + rows.start + down * (rows.stop - rows.start),
        )

    def click(self, across, down):
        self.page.mouse.click(*self.on_page(across, down))

    def drag(self, start, end):
        start, end = self.on_page(*start), self.on_page(*end)
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end)
        self.page.mouse.up()
