"""A report's pictures, laid out on paper. The template draws their axes and marks as SVG, in millimetres of paper."""

import base64
import io
import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageColor

from handsar.findings.inspection import Inspection
from handsar.findings.numbering import DIGIT_MM, RING_MM, place_numbers
from handsar.findings.table import Finding
from handsar.formats.orientation import Direction, View
from handsar.formats.ticks import round_ticks
from handsar_devices.model.arrays import Floats

# From weak to strong. Darkness rises evenly, so that it reads rightly from a black-and-white printer.
LEVEL_COLOURS = ("#ffffff", "#fde9a2", "#fbb13c", "#ea632a", "#b5305a", "#64156e", "#14052e")
CELL_COLOURS = ("#ffffff", "#e8590c", "#a5dcd6")  # unswept, gap, covered
DOTS_PER_MM = 300 / 25.4
TILE_DOTS_PER_MM = 150 / 25.4
TILE_MM = (165.0, 210.0)  # with its axes and caption, it fits within the margins of both A4 and Letter
TILE_OVERLAP_MM = 10.0
_THIN_SHARE = 0.04
_TICKS_APART_MM = 14


class Mark(NamedTuple):
    number: int
    points: list[tuple[float, float]]  # one, or a measurement's two
    is_shown: bool  # False if it lies outside the image or the gate, along the line of sight
    number_at: tuple[float, float] | None = None  # None if there is no room

    @property
    def leader(self) -> list[tuple[float, float]]:
        """The two ends of a line from the ring to its number."""
        if self.number_at is None:
            return []
        step = np.subtract(self.number_at, self.points[0])
        half = DIGIT_MM * (len(str(self.number)), 1) / 2
        shares = RING_MM / np.hypot(*step), 1 - 1 / np.abs(step / half).max()
        return [tuple(self.points[0] + share * step) for share in shares]


@dataclass(frozen=True)
class Figure:
    """A picture `width` by `height`, with places from its top left corner. `scale` is paper over object."""

    title: str
    png: str
    width: float
    height: float
    scale: float
    names: tuple[str, str]
    ticks_across: list[tuple[float, str]]
    ticks_down: list[tuple[float, str]]
    marks: list[Mark]


class _Plane:
    """One view of the image, in millimetres of the object from the top left corner of its outer faces."""

    def __init__(self, inspection: Inspection, view: View, findings: list[Finding]) -> None:
        self._inspection, self._findings = inspection, findings
        region = inspection.volume.region
        self._directions = view.right, view.up.opposite
        longest_m = float((region.step_m * region.shape).max())
        voxel_m = np.where(region.step_m > 0, region.step_m, _THIN_SHARE * longest_m or 1e-3)
        self._faces_mm = 1e3 * np.stack([region.min_m - voxel_m / 2, region.max_m + voxel_m / 2], axis=1)
        self.size_mm = np.array([np.ptp(self._faces_mm[axis]) for axis, _ in self._directions])
        self._magnitude = view.as_seen(inspection.projection(view.sight.axis)) / np.float32(inspection.peak)

    def figure(self, title: str, corner_mm: Floats, size_mm: Floats, scale: float, dots_per_mm: float) -> Figure:
        paper_mm = size_mm * scale
        across, down = (
            self._ticks(direction, corner_mm[side], size_mm[side], paper_mm[side])
            for side, direction in enumerate(self._directions)
        )
        right, below = (self._inspection.axis_names[axis] for axis, _ in self._directions)
        marks = [mark for each in self._findings if (mark := self._mark(each, corner_mm, size_mm, scale))]
        rings_mm = np.reshape([mark.points[0] for mark in marks], (-1, 2))
        places = place_numbers([mark.number for mark in marks], rings_mm, paper_mm)
        marks = [mark._replace(number_at=place) for mark, place in zip(marks, places, strict=True)]
        png = self._png(corner_mm, size_mm, np.ceil(paper_mm * dots_per_mm).astype(int))
        return Figure(title, png, paper_mm[0], paper_mm[1], scale, (right, below), across, down, marks)

    def _start_mm(self, direction: Direction) -> float:
        return self._faces_mm[direction.axis, 0 if direction.sign > 0 else 1]

    def _ticks(self, direction: Direction, from_mm: float, span_mm: float, paper_mm: float) -> list[tuple[float, str]]:
        first = self._start_mm(direction) + direction.sign * from_mm
        last = first + direction.sign * span_mm
        if self._inspection.volume.region.shape[direction.axis] == 1:
            first = last = (first + last) / 2
        ticks = round_ticks(first, last, paper_mm / _TICKS_APART_MM)
        if len(ticks) < 2 and paper_mm > _TICKS_APART_MM / 2:  # one tick gives no scale
            ticks = max(ticks, round_ticks(first, last, 2 * paper_mm / _TICKS_APART_MM + 1), key=len)
        return [(share * paper_mm, label) for share, label in ticks]

    def _mark(self, finding: Finding, corner_mm: Floats, size_mm: Floats, scale: float) -> Mark | None:
        ends_m = np.array([finding.position_m, *filter(None, [finding.end_m])])
        local_mm = 1e3 * self._inspection.volume.region.to_local(ends_m)
        places_mm = [(local_mm[:, each.axis] - self._start_mm(each)) * each.sign for each in self._directions]
        points_mm = np.transpose(places_mm) - corner_mm
        if (points_mm.max(axis=0) < 0).any() or (points_mm.min(axis=0) > size_mm).any():
            return None
        voxel = self._inspection.voxel_at(finding.position_m)
        is_shown = voxel is not None and self._inspection.is_in_gate(voxel)
        return Mark(finding.id, [(x, y) for x, y in (points_mm * scale).tolist()], is_shown)

    def _png(self, corner_mm: Floats, size_mm: Floats, dots: Any) -> str:
        magnitude = self._magnitude
        # With more voxels than dots, each dot takes its brightest, so that no point target is lost.
        for axis, most in enumerate(np.ceil(dots * self.size_mm / size_mm).astype(int)[::-1]):
            if magnitude.shape[axis] > most:
                magnitude = np.maximum.reduceat(magnitude, np.arange(most) * magnitude.shape[axis] // most, axis)
        counts = np.array(magnitude.shape[::-1])
        box = np.clip(np.array([corner_mm, corner_mm + size_mm]) / self.size_mm, 0, 1) * counts
        source = Image.fromarray(np.ascontiguousarray(magnitude, np.float32))
        fine = np.asarray(source.resize(tuple(dots), Image.Resampling.BILINEAR, tuple(box.ravel())))
        shares = 1 + 20 * np.log10(np.maximum(fine, 1e-20)) / self._inspection.range_db
        stops = np.transpose([ImageColor.getrgb(colour) for colour in LEVEL_COLOURS])
        palette = [np.interp(np.linspace(0, 1, 256), np.linspace(0, 1, len(part)), part) for part in stops]
        return _as_png(np.round(255 * np.clip(shares, 0, 1)), np.transpose(palette))


def view_figure(inspection: Inspection, name: str, findings: list[Finding], room_mm: tuple[float, float]) -> Figure:
    """A whole view, as large as fits."""
    view = inspection.views[name]
    plane = _Plane(inspection, view, findings)
    sight = f"{'+' if view.sight.sign > 0 else '-'}{'xyz'[view.sight.axis]}"
    way = "into the material" if sight == "+z" and "depth" in inspection.axis_names else f"along {sight}"
    scale = float((room_mm / plane.size_mm).min())
    return plane.figure(f"{name.title()}, looking {way}", np.zeros(2), plane.size_mm, scale, DOTS_PER_MM)


def sheets_needed(inspection: Inspection) -> int:
    return int(_sheet_counts(_Plane(inspection, inspection.views["front"], [])).prod())


def _sheet_counts(plane: _Plane) -> Floats:
    """Across and down."""
    return np.maximum(np.ceil((plane.size_mm - TILE_OVERLAP_MM) / np.subtract(TILE_MM, TILE_OVERLAP_MM) - 1e-6), 1)


def full_size_sheets(inspection: Inspection, findings: list[Finding]) -> list[Figure]:
    """The front view at 1:1, on sheets that overlap."""
    plane = _Plane(inspection, inspection.views["front"], findings)
    counts = _sheet_counts(plane)
    columns, rows = counts.astype(int).tolist()
    size_mm = (plane.size_mm + (counts - 1) * TILE_OVERLAP_MM) / counts
    sheets = []
    for row, column in itertools.product(range(rows), range(columns)):
        title = f"row {row + 1} of {rows} from the top, column {column + 1} of {columns} from the left"
        sheets.append(plane.figure(title, (size_mm - TILE_OVERLAP_MM) * (column, row), size_mm, 1.0, TILE_DOTS_PER_MM))
    return sheets


def coverage_figure(coverage: dict[str, Any], turns: int, room_mm: tuple[float, float]) -> dict[str, Any]:
    """The map's `png`, `width` and `height`, the `target` rectangle in front of the region, and a scale `bar`."""
    cells = np.frombuffer(coverage["cells"], np.uint8).reshape(coverage["shape"]).T[::-1]
    size_m = np.multiply(coverage["shape"], coverage["cell_m"])
    target_m = np.subtract(coverage["target_m"], coverage["corner_m"]) * (1, -1) + (0, size_m[1])
    for _ in range(turns):
        cells, size_m, target_m = np.rot90(cells, -1), size_m[::-1], target_m[:, ::-1] * (-1, 1) + (size_m[1], 0)
    scale = float((room_mm / size_m).min())
    bar_m = 10 ** math.floor(math.log10(0.6 * room_mm[0] / scale))
    return {
        "png": _as_png(cells, [ImageColor.getrgb(colour) for colour in CELL_COLOURS]),
        "width": size_m[0] * scale,
        "height": size_m[1] * scale,
        "target": [*target_m.min(axis=0) * scale, *np.ptp(target_m, axis=0) * scale],
        "bar": (bar_m * scale, f"{1e3 * bar_m:g} mm"),
    }


def _as_png(indices: Any, palette: Any) -> str:
    image, file = Image.fromarray(np.ascontiguousarray(indices, np.uint8)), io.BytesIO()
    image.putpalette(np.asarray(palette, np.uint8).tobytes())
    image.save(file, "PNG")
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"
