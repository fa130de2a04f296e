"""The strongest separate echoes of an image: its peaks, less the sidelobes and the ripples of one object."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, computed_field
from scipy import ndimage

from handsar.findings.inspection import Inspection
from handsar_devices.model.arrays import Floats, Ints

DIP_DB = 3  # the least by which the image must fall on every way to a stronger echo
SIDELOBE_MARGIN = 1.6  # over the sidelobes of an evenly swept aperture
MOST_PEAKS = 3_000
MOST_SEARCHED_VOXELS = 2**21
_NULL_PER_WIDTH = 1 / 0.886  # of a sinc: from its peak to its first null, over its width at half power
_NEIGHBOURS = np.ones((3, 3, 3), bool)


class Echo(BaseModel):
    """`at_edge` says that it lies on a face of the region, so the true peak may lie outside."""

    position_m: tuple[float, float, float]
    depth_m: float | None
    level_db: float
    at_edge: bool

    @computed_field  # type: ignore[prop-decorator]
    @property
    def note(self) -> str:
        """For a marker that is made of it."""
        return "It lies at the edge of the region, so its true place may be outside." if self.at_edge else ""


class _Peak(NamedTuple):
    voxel: Ints
    magnitude: float
    widths: Floats  # at half power, in voxels


def strongest_echoes(inspection: Inspection, count: int) -> list[Echo]:
    """Strongest first, of those within the gate and the dynamic range."""
    least = inspection.peak * 10 ** (-inspection.range_db / 20)
    peaks = (peak for peak in _separate_peaks(inspection.magnitude, least) if inspection.is_in_gate(peak.voxel))
    return [_described(inspection, peak.voxel) for peak in islice(peaks, count)]


def _separate_peaks(magnitude: Floats, least: float) -> Iterator[_Peak]:
    coarse, factors = _pooled(magnitude)
    maxima = np.argwhere((coarse >= least) & (coarse == ndimage.maximum_filter(coarse, 3, mode="nearest")))
    maxima = maxima[np.argsort(-coarse[tuple(maxima.T)], kind="stable")[:MOST_PEAKS]]

    @lru_cache(maxsize=1)  # the peaks come in order, so each level is labelled once
    def islands_above(level_db: int) -> Ints:
        return ndimage.label(coarse >= 10 ** (level_db / 20), _NEIGHBOURS)[0][tuple(maxima.T)]

    found: list[_Peak] = []
    for number, cell in enumerate(maxima):
        islands = islands_above(math.floor(20 * math.log10(coarse[tuple(cell)])) - DIP_DB)
        if (islands[:number] == islands[number]).any():
            continue
        peak = _peak_in(magnitude, cell * factors, factors)
        if not any(_may_be_sidelobe(peak, stronger) for stronger in found):
            found.append(peak)
            yield peak


def _pooled(magnitude: Floats) -> tuple[Floats, Ints]:
    """Each block's brightest voxel, and the blocks' size."""
    factors = np.ones(3, np.int64)
    while (shape := np.ceil(magnitude.shape / factors)).prod() > MOST_SEARCHED_VOXELS:
        factors[shape.argmax()] += 1
    for axis in np.flatnonzero(factors > 1):
        magnitude = np.maximum.reduceat(magnitude, np.arange(0, magnitude.shape[axis], factors[axis]), axis)
    return magnitude, factors


def _peak_in(magnitude: Floats, corner: Ints, size: Ints) -> _Peak:
    block = magnitude[tuple(map(slice, corner, corner + size))]
    voxel = corner + np.unravel_index(block.argmax(), block.shape)
    cuts = zip(voxel, _cuts(magnitude, voxel), strict=True)
    widths = [_half_width(cut[index:]) + _half_width(cut[index::-1]) for index, cut in cuts]
    return _Peak(voxel, float(block.max()), np.array(widths))


def _half_width(flank: Floats) -> float:
    """From a peak at the start to half its power, or else to the region's face."""
    level = flank[0] / math.sqrt(2)
    if not (below := int(np.argmax(flank < level))):
        return len(flank) - 0.5
    return float(below - (level - flank[below]) / (flank[below - 1] - flank[below]))


def _cuts(magnitude: Floats, voxel: Ints) -> tuple[Floats, ...]:
    i, j, k = voxel
    return magnitude[:, j, k], magnitude[i, :, k], magnitude[i, j, :]


def _may_be_sidelobe(peak: _Peak, stronger: _Peak) -> bool:
    """Sidelobes fall as 1 / (pi n) at n nulls. Being half as wide as a point, they bound a large echo's width."""
    nulls = (peak.voxel - stronger.voxel) / (_NULL_PER_WIDTH * np.minimum(stronger.widths, 2 * peak.widths))
    return peak.magnitude * math.pi * math.hypot(*nulls) < SIDELOBE_MARGIN * stronger.magnitude


def _described(inspection: Inspection, voxel: Ints) -> Echo:
    """Between the voxels, by a parabola through the three about the peak along each axis."""
    region, place, at_edge = inspection.volume.region, voxel.astype(float), False
    for axis, cut in enumerate(_cuts(inspection.magnitude, voxel)):
        if 0 < voxel[axis] < len(cut) - 1:
            before, top, after = cut[voxel[axis] - 1 : voxel[axis] + 2].astype(float)
            if (bend := 2 * top - before - after) > 0:
                place[axis] += np.clip((after - before) / (2 * bend), -0.5, 0.5)
        elif len(cut) > 1:
            at_edge = True
    position_m = region.to_world(region.min_m + place * region.step_m)
    return Echo(
        position_m=position_m.tolist(),
        depth_m=inspection.depth_m(position_m),
        level_db=inspection.level_db(voxel),
        at_edge=at_edge,
    )
