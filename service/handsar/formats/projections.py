"""A picture of a volume's three projections, in decibels, with millimetre axes at one scale."""

import math

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from handsar.imaging.volume import Volume
from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats

# Each view's name, and the axes that run to its right and its top.
_VIEWS = (("Front", 0, 1), ("Side", 2, 1), ("Top", 0, 2))
_COLOURS = ((0, 0, 4), (66, 10, 104), (147, 38, 103), (221, 81, 58), (252, 165, 10), (252, 255, 164))
_PALETTE = np.stack(
    [np.interp(np.linspace(0, 1, 256), np.linspace(0, 1, len(_COLOURS)), part) for part in np.transpose(_COLOURS)], 1
).astype(np.uint8)
_PAPER, _INK = "#ffffff", "#1c2128"
_LONGEST_PX, _THINNEST_PX, _BAR_PX, _TICK_PX = 520, 12, 16, 5
_LEFT_PX, _RIGHT_PX, _ABOVE_PX, _BELOW_PX = 78, 44, 52, 84
_FONT = ImageFont.load_default(14)


def draw_projections(volume: Volume, dynamic_range_db: float) -> Image.Image:
    """The brightest voxel along z, x and y. The front view looks along +z, unmirrored, so x rises to the left."""
    if not 0 < dynamic_range_db < math.inf:
        raise InputError(f"the dynamic range must be above 0 dB, not {dynamic_range_db}")
    region, magnitude = volume.region, np.abs(volume.values)[::-1]
    peak = float(magnitude.max()) or 1.0
    # Pictures reach to the voxels' outer faces, half a step beyond their centres.
    limits_mm = 1e3 * np.stack([region.min_m - region.step_m / 2, region.max_m + region.step_m / 2], axis=1)
    limits_mm[0] = limits_mm[0, ::-1]
    size_mm = np.ptp(limits_mm, axis=1)
    size_px = np.maximum(np.round(_LONGEST_PX * size_mm / (size_mm.max() or 1)), _THINNEST_PX).astype(int).tolist()

    panels = []
    for name, across, up in _VIEWS:
        depth = 3 - across - up
        projection = magnitude.max(axis=depth)
        levels_db = 20 * np.log10(np.maximum((projection.T if across < up else projection) / peak, 1e-30))
        panel = _Panel(_coloured(1 + levels_db / dynamic_range_db, (size_px[across], size_px[up])), name)
        panel.label_across(limits_mm[across], f"{'xyz'[across]} (mm)")
        panel.label_up(limits_mm[up], f"{'xyz'[up]} (mm)")
        panels.append(panel.image)
    bar = _Panel(_coloured(np.linspace(0, 1, 256)[:, None], (_BAR_PX, max(*size_px[1:], 200))), "")
    bar.label_up(np.array([-dynamic_range_db, 0]), "dB")
    return _side_by_side([*panels, bar.image], _caption(volume))


class _Panel:
    """A picture with a title, and margins for its axes."""

    def __init__(self, picture: Image.Image, title: str) -> None:
        self.width, self.height = picture.size
        self.bottom = _ABOVE_PX + self.height
        self.image = Image.new("RGB", (_LEFT_PX + self.width + _RIGHT_PX, self.bottom + _BELOW_PX), _PAPER)
        self.image.paste(picture, (_LEFT_PX, _ABOVE_PX))
        self.draw = ImageDraw.Draw(self.image)
        self.draw.text((_LEFT_PX + self.width / 2, _ABOVE_PX - 14), title, _INK, _FONT, "ms")

    def label_across(self, limits: Floats, name: str) -> None:
        for share, label in _ticks(limits[0], limits[1], self.width / 60):
            x = _LEFT_PX + share * (self.width - 1)
            self.draw.line((x, self.bottom, x, self.bottom + _TICK_PX), _INK)
            self.draw.text((x, self.bottom + 2 * _TICK_PX), label, _INK, _FONT, "mt")
        self.draw.text((_LEFT_PX + self.width / 2, self.bottom + 42), name, _INK, _FONT, "ms")

    def label_up(self, limits: Floats, name: str) -> None:
        for share, label in _ticks(limits[0], limits[1], self.height / 45):
            y = self.bottom - 1 - share * (self.height - 1)
            self.draw.line((_LEFT_PX - _TICK_PX, y, _LEFT_PX - 1, y), _INK)
            self.draw.text((_LEFT_PX - 2 * _TICK_PX, y), label, _INK, _FONT, "rm")
        self.draw.text((_LEFT_PX - 2 * _TICK_PX, _ABOVE_PX - 14), name, _INK, _FONT, "rs")


def _coloured(shares: Floats, size_px: tuple[int, int]) -> Image.Image:
    """`shares` run from 0 (black) to 1, with the first row at the bottom."""
    levels = np.round(255 * np.clip(shares[::-1], 0, 1)).astype(np.uint8)
    # With more voxels than pixels, each pixel takes its brightest, so that no point target is lost.
    for axis, pixels in enumerate(size_px[::-1]):
        if levels.shape[axis] > pixels:
            levels = np.maximum.reduceat(levels, np.arange(pixels) * levels.shape[axis] // pixels, axis)
    resized = Image.fromarray(np.ascontiguousarray(levels)).resize(size_px, Image.Resampling.BILINEAR)
    return Image.fromarray(_PALETTE[np.asarray(resized)])


def _ticks(first: float, last: float, most: float) -> list[tuple[float, str]]:
    """Round values, each with its share of the way from `first` to `last`."""
    low, high = sorted((first, last))
    if low < high:
        least_step = (high - low) / max(most, 1)
        decade = 10.0 ** math.floor(math.log10(least_step))
        step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least_step)
        values = [step * count for count in range(math.ceil(low / step), math.floor(high / step) + 1)]
        if values:
            return [((value - first) / (last - first), f"{value:.10g}") for value in values]
    return [(0.5, f"{round((first + last) / 2, 2):.10g}")]


def _caption(volume: Volume) -> str:
    options = volume.options
    band = f"{volume.frequencies_hz.min() / 1e9:.4g} to {volume.frequencies_hz.max() / 1e9:.4g} GHz"
    check = "" if volume.error_db is None else f", self-check {volume.error_db:.1f} dB"
    return f"{volume.rows:,} rows, {band}, {options.algorithm}, {options.quality}, weighting {options.weighting}{check}"


def _side_by_side(panels: list[Image.Image], caption: str) -> Image.Image:
    width = max(sum(panel.width for panel in panels), _LEFT_PX + math.ceil(_FONT.getlength(caption)))
    page = Image.new("RGB", (width, max(panel.height for panel in panels)), _PAPER)
    left = 0
    for panel in panels:
        page.paste(panel, (left, 0))
        left += panel.width
    ImageDraw.Draw(page).text((_LEFT_PX, page.height - 12), caption, _INK, _FONT, "ls")
    return page
