"""A picture of a volume's three projections, in decibels, with millimetre axes at one scale."""

from collections.abc import Iterator, Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from handsar.formats.contrast import automatic_range_db, check_range_db
from handsar.formats.ticks import round_ticks
from handsar.imaging.volume import Volume
from handsar_devices.model.arrays import Floats
from handsar_devices.model.materials import describe_layers
from handsar_devices.model.wall import is_in_air

# Each view's name, and the axes that run to its right and its top.
_VIEWS = (("Front", 0, 1), ("Side", 2, 1), ("Top", 0, 2))
_COLOURS = ((0, 0, 4), (66, 10, 104), (147, 38, 103), (221, 81, 58), (252, 165, 10), (252, 255, 164))
_PALETTE = np.stack(
    [np.interp(np.linspace(0, 1, 256), np.linspace(0, 1, len(_COLOURS)), part) for part in np.transpose(_COLOURS)], 1
).astype(np.uint8)
_PAPER, _INK, _WARNING_INK = "#ffffff", "#1c2128", "#b3261e"
_LONGEST_PX, _THINNEST_PX, _BAR_PX, _TICK_PX = 520, 12, 16, 5
_SECTION_PX = 1200, 520  # at most
_LEFT_PX, _RIGHT_PX, _ABOVE_PX, _BELOW_PX = 78, 44, 52, 52
_LINE_PX, _TEXT_MARGIN_PX = 20, 12
_FONT = ImageFont.load_default(14)
_MISSING_GLYPHS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{MULTIPLICATION SIGN}\N{MICRO SIGN}", "--xu")


def draw_projections(
    volumes: Sequence[Volume], dynamic_range_db: float | None = None, *, region_proposed: bool = False
) -> Image.Image:
    """Each volume below the one before. They share one range, so that they can be compared; None chooses it."""
    check_range_db(dynamic_range_db)
    projections = [_project(volume) for volume in volumes]
    range_db = dynamic_range_db or max(map(automatic_range_db, projections))
    notes = [f"Dynamic range {range_db:g} dB{'' if dynamic_range_db else ', chosen from the image'}."]
    if region_proposed:
        notes.append("The region was only proposed: there may be more outside it.")

    parts = []
    for volume, pictures in zip(volumes, projections, strict=True):
        views = _joined(_panels(volume, pictures, range_db), axis=0)
        warnings = [f"Warning: {warning}" for warning in volume.warnings]
        parts += [
            _paragraphs(warnings, views.width, _WARNING_INK),
            views,
            _paragraphs([_caption(volume), " ".join(notes)], views.width, _INK),
        ]
    return _joined(parts, axis=1)


def _project(volume: Volume) -> list[Floats]:
    """The brightest voxel along x, y and z. The front view looks along +z, unmirrored, so x rises to the left."""
    magnitude = np.abs(volume.values)[::-1]
    return [magnitude.max(axis) for axis in range(3)]


def _panels(volume: Volume, projections: list[Floats], range_db: float) -> list[Image.Image]:
    """The three views, or the one section of a line over a wall; and the colour bar."""
    region, names, peak = volume.region, volume.axis_names, float(projections[0].max()) or 1.0
    # Pictures reach to the voxels' outer faces, half a step beyond their centres.
    limits_mm = 1e3 * np.stack([region.min_m - region.step_m / 2, region.max_m + region.step_m / 2], axis=1)
    size_mm = np.ptp(limits_mm, axis=1)
    is_inside = volume.wall.is_face_of(region) if volume.wall else not is_in_air(volume.wave_speed_m_s)
    if is_inside and region.shape[1] == 1 < min(region.shape[::2]):
        width_px, height_px = (
            np.maximum(size_mm[::2] * min(_SECTION_PX / size_mm[::2]), _THINNEST_PX).astype(int).tolist()
        )
        levels_db = 20 * np.log10(np.maximum(projections[1][::-1, ::-1].T / peak, 1e-30))
        section = _Panel(_coloured(1 + levels_db / range_db, (width_px, height_px)), "Section")
        section.label_across(limits_mm[0], "x (mm)")
        section.label_up(limits_mm[2, ::-1], f"{names[2]} (mm)")
        return [section.image, _bar(range_db, height_px)]
    limits_mm[0] = limits_mm[0, ::-1]
    size_px = np.maximum(np.round(_LONGEST_PX * size_mm / (size_mm.max() or 1)), _THINNEST_PX).astype(int).tolist()

    panels = []
    for name, across, up in _VIEWS:
        projection = projections[3 - across - up]
        levels_db = 20 * np.log10(np.maximum((projection.T if across < up else projection) / peak, 1e-30))
        panel = _Panel(_coloured(1 + levels_db / range_db, (size_px[across], size_px[up])), name)
        panel.label_across(limits_mm[across], f"{names[across]} (mm)")
        panel.label_up(limits_mm[up], f"{names[up]} (mm)")
        panels.append(panel.image)
    return [*panels, _bar(range_db, max(size_px[1:]))]


def _bar(range_db: float, height_px: int) -> Image.Image:
    bar = _Panel(_coloured(np.linspace(0, 1, 256)[:, None], (_BAR_PX, max(height_px, 200))), "")
    bar.label_up(np.array([-range_db, 0]), "dB")
    return bar.image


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
        for share, label in round_ticks(limits[0], limits[1], self.width / 60):
            x = _LEFT_PX + share * (self.width - 1)
            self.draw.line((x, self.bottom, x, self.bottom + _TICK_PX), _INK)
            self.draw.text((x, self.bottom + 2 * _TICK_PX), label, _INK, _FONT, "mt")
        self.draw.text((_LEFT_PX + self.width / 2, self.bottom + 42), name, _INK, _FONT, "ms")

    def label_up(self, limits: Floats, name: str) -> None:
        for share, label in round_ticks(limits[0], limits[1], self.height / 45):
            y = self.bottom - 1 - share * (self.height - 1)
            self.draw.line((_LEFT_PX - _TICK_PX, y, _LEFT_PX - 1, y), _INK)
            self.draw.text((_LEFT_PX - 2 * _TICK_PX, y), label, _INK, _FONT, "rm")
        right_px = max(_LEFT_PX - 2 * _TICK_PX, _FONT.getlength(name) + 2)
        self.draw.text((right_px, _ABOVE_PX - 14), name, _INK, _FONT, "rs")


def _coloured(shares: Floats, size_px: tuple[int, int]) -> Image.Image:
    """`shares` run from 0 (black) to 1, with the first row at the bottom."""
    levels = np.round(255 * np.clip(shares[::-1], 0, 1)).astype(np.uint8)
    # With more voxels than pixels, each pixel takes its brightest, so that no point target is lost.
    for axis, pixels in enumerate(size_px[::-1]):
        if levels.shape[axis] > pixels:
            levels = np.maximum.reduceat(levels, np.arange(pixels) * levels.shape[axis] // pixels, axis)
    resized = Image.fromarray(np.ascontiguousarray(levels)).resize(size_px, Image.Resampling.BILINEAR)
    return Image.fromarray(_PALETTE[np.asarray(resized)])


def _caption(volume: Volume) -> str:
    options = volume.options
    band = f"{volume.frequencies_hz.min() / 1e9:.4g} to {volume.frequencies_hz.max() / 1e9:.4g} GHz"
    facts = [f"{volume.rows:,} rows", band, options.algorithm, options.quality, f"weighting {options.weighting}"]
    corrections = {"rig calibrated": volume.provenance.calibrated, "autofocused": volume.provenance.focused}
    made = ", ".join(facts + [name for name, applied in corrections.items() if applied]) + "."
    if volume.wall:
        made += f" Through a permittivity of {describe_layers(volume.wall)}; depths scale with that choice."
    if volume.error_db is None:
        return made
    return f"{made} Arithmetic check {volume.error_db:.1f} dB (it does not judge the measurement)."


def _paragraphs(texts: list[str], width_px: int, ink: str) -> Image.Image:
    lines = [line for text in texts for line in _wrapped(text, width_px - 2 * _TEXT_MARGIN_PX)]
    image = Image.new("RGB", (width_px, len(lines) * _LINE_PX + _TEXT_MARGIN_PX if lines else 0), _PAPER)
    for number, line in enumerate(lines, 1):
        ImageDraw.Draw(image).text((_TEXT_MARGIN_PX, number * _LINE_PX), line, ink, _FONT, "ls")
    return image


def _wrapped(text: str, width_px: int) -> Iterator[str]:
    line = ""
    for word in text.translate(_MISSING_GLYPHS).split():
        if line and _FONT.getlength(f"{line} {word}") > width_px:
            yield line
            line = ""
        line = f"{line} {word}".lstrip()
    yield line


def _joined(parts: list[Image.Image], axis: int) -> Image.Image:
    """Side by side for an `axis` of 0, and one below another for 1."""
    size = [max(part.width for part in parts), max(part.height for part in parts)]
    size[axis] = sum(part.size[axis] for part in parts)
    page, corner = Image.new("RGB", (size[0], size[1]), _PAPER), [0, 0]
    for part in parts:
        page.paste(part, (corner[0], corner[1]))
        corner[axis] += part.size[axis]
    return page
