"""Coarse images of everywhere that a scan's scene might be."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from handsar.imaging.analysis.echo_ranges import RangeProfile
from handsar.imaging.aperture.sampling import nyquist_step_m
from handsar.imaging.aperture.shape import Frame, some_of
from handsar.imaging.engine import Engine
from handsar.imaging.options import Background, Window
from handsar_devices import limits
from handsar_devices.model.arrays import Floats
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan
from handsar_devices.model.wall import Wall

_MOST_VOXELS = 2**18  # in each look
_VOXELS_PER_CELL = 1.2
_DEPTH_RATIO = 1.7  # from a look's front to its back; deeper ones need fewer voxels
_QUIET_DB = -20.0  # no look is taken at ranges this far below the loudest
_NARROWEST_SLOPE, _WIDEST_SLOPE = 0.15, 0.75  # of the field beside the aperture
_CLEARANCE_SHARE = 0.15  # of an enclosure's size: nearer the antennas lie their coupling and the object's skin


class Look(NamedTuple):
    """The magnitude of a coarse image, on a region in a frame."""

    frame: Frame
    region: Region
    magnitude: NDArray[np.float32]

    def points_above_m(self, level: float) -> Floats:
        """In the frame."""
        return self.region.points_m(np.flatnonzero(self.magnitude >= level))

    def between(self, near_m: float, far_m: float) -> "Look | None":
        """The planes at these depths, if it has any."""
        depths_m = self.region.axes_m[2]
        if not len(kept := np.flatnonzero((depths_m >= near_m) & (depths_m <= far_m))):
            return None
        first_m, last_m = (*self.region.min_m[:2], depths_m[kept[0]]), (*self.region.max_m[:2], depths_m[kept[-1]])
        return Look(self.frame, Region(first_m, last_m, (*self.region.shape[:2], len(kept))), self.magnitude[..., kept])


def look_inside(scan: Scan, corners_m: Floats) -> Look:
    """At the space that the antennas enclose."""
    look = _look(scan, Frame(np.zeros(3), np.eye(3)), corners_m, corners_m.mean(axis=0), 2 * _VOXELS_PER_CELL)
    antennas = KDTree(some_of(np.concatenate([scan.tx_m, scan.receivers_m])))
    clearance_m = _CLEARANCE_SHARE * np.ptp(corners_m, axis=0).max()
    nearest_m = antennas.query(look.region.points_m(np.arange(look.region.voxels)), distance_upper_bound=clearance_m)[0]
    look.magnitude.reshape(-1)[nearest_m < clearance_m] = 0
    return look


def look_ahead(
    scan: Scan, frame: Frame, is_sheet: bool, depths_m: tuple[float, float], profile: RangeProfile | None
) -> Iterator[Look]:
    """At ever deeper and wider slabs before the aperture, or slices before a line."""
    places_m = frame.to_local((scan.tx_m + scan.receivers_m) / 2)
    half_m, wavelength_m = np.ptp(places_m, axis=0) / 2, scan.wave_speed_m_s / scan.frequencies_hz.max()
    ghost_slope = np.tan(np.arcsin(min(wavelength_m / (2 * spacing_m(places_m, is_sheet) + 1e-12), 0.95)))
    slabs = max(int(np.ceil(np.log(depths_m[1] / depths_m[0]) / np.log(_DEPTH_RATIO))), 1)
    ends_m = np.geomspace(*depths_m, slabs + 1)
    quiet = profile.greatest(*depths_m) * 10 ** (_QUIET_DB / 10) if profile else 0.0
    for near_m, far_m in itertools.pairwise(ends_m):
        # Further aside, the steps between rows would show ghosts of what lies before the aperture.
        aside_m = np.clip(near_m * ghost_slope - 2 * half_m[:2], _NARROWEST_SLOPE * far_m, _WIDEST_SLOPE * far_m)
        if profile is None or profile.greatest(near_m - half_m[2], np.hypot(far_m + half_m[2], aside_m[0])) >= quiet:
            reach_m = (half_m[:2] + aside_m) * [1, is_sheet]
            yield _look(scan, frame, np.array([[*-reach_m, near_m], [*reach_m, far_m]]), np.array([0, 0, near_m]))


def look_again(scan: Scan, look: Look, frame: Frame) -> Look:
    """At the same voxels of another frame."""
    return _image(scan, frame, look.region)


def spacing_m(places_m: Floats, is_sheet: bool) -> float:
    """The mean step between places in the aperture's frame, if they were spread evenly."""
    size_m = np.ptp(places_m[:, : 1 + is_sheet], axis=0)
    return float((size_m.prod() / len(places_m)) ** (1 / len(size_m)))


def sampled_region(
    antennas_m: Floats,
    turns_per_m: Floats,
    corners_m: Floats,
    at_m: Floats,
    per_cell: float,
    least: int,
    most: int,
    wall: Wall | None = None,
) -> Region:
    """A box with `per_cell` voxels in each resolution cell at a point, at `least` along an axis and `most` in all."""
    size_m, step_m = corners_m[1] - corners_m[0], nyquist_step_m(antennas_m, turns_per_m, at_m, wall)
    counts = np.where(size_m > 0, np.clip(per_cell * size_m / step_m + 1, least, limits.MAX_AXIS_VOXELS), 1)
    counts /= max(counts.prod() / most, 1) ** (1 / max(int(np.count_nonzero(size_m)), 1))
    return Region(corners_m[0], corners_m[1], np.maximum(counts.astype(int), 1 + (size_m > 0)))


def _look(scan: Scan, frame: Frame, corners_m: Floats, at_m: Floats, per_cell: float = _VOXELS_PER_CELL) -> Look:
    antennas_m = some_of(np.hstack([frame.to_local(scan.tx_m), frame.to_local(scan.receivers_m)]))
    turns_per_m = scan.frequencies_hz / scan.wave_speed_m_s
    return _image(scan, frame, sampled_region(antennas_m, turns_per_m, corners_m, at_m, per_cell, 4, _MOST_VOXELS))


def _image(scan: Scan, frame: Frame, region: Region) -> Look:
    turned = scan.replace(tx_m=frame.to_local(scan.tx_m), rx_m=frame.to_local(scan.receivers_m))
    return Look(frame, region, coarse_magnitude(turned, region, window="kaiser"))


def coarse_magnitude(
    scan: Scan, region: Region, window: Window = "none", background: Background = "none"
) -> NDArray[np.float32]:
    engine = Engine(
        scan.frequencies_hz,
        region,
        wave_speed_m_s=scan.wave_speed_m_s,
        wall=scan.wall,
        quality="fast",
        weighting="none",
        window=window,
        background=background,
    )
    engine.add(scan.samples, scan.tx_m, scan.rx_m, scan.sweep, flush=True)
    return np.abs(engine.snapshot(verdict=False).values)
