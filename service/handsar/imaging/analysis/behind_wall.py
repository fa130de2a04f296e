"""Finding the scene behind a wall, in the frame of its face."""

import numpy as np
from scipy.signal import find_peaks

from handsar.imaging.analysis.sighting import Sighting
from handsar.imaging.analysis.survey import coarse_magnitude, sampled_region
from handsar.imaging.aperture.sampling import unambiguous_range_m
from handsar.imaging.aperture.shape import Frame, fit_frame, some_of
from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan
from handsar_devices.model.wall import Wall, is_in_air

_MOST_ROWS, _MOST_VOXELS = 2048, 2**17
_LEAST_CELLS, _LEAST_DEPTH_SHARE = 20, 0.4  # of the depth that is searched
_BRIGHT_DB, _FAINT_DB = -6.0, -20.0
_LEAST_CONTRAST_DB, _LEAST_PROMINENCE_DB = 15.0, 4.0
_LEAST_SHEET_WAVELENGTHS = 0.5
_NOTHING = "nothing behind the wall's face comes into focus"


def sight_behind(scan: Scan, wall: Wall) -> tuple[Sighting, bool]:
    """All that the scanner passed over, from the face to beyond the deepest echo; and whether that is an area."""
    places_m, turns_per_m = (scan.tx_m + scan.receivers_m) / 2, scan.frequencies_hz / scan.wave_speed_m_s
    wavelength_m, heights_m = 1 / turns_per_m.mean(), -wall.depths_m(places_m)
    frame, is_sheet = face_frame(scan, wall)
    local_m = frame.to_local(places_m)[:, :2]
    ends_m = np.array([local_m.min(axis=0), local_m.max(axis=0)])
    ends_m = ends_m.mean(axis=0) + np.outer(
        [-0.5, 0.5], np.maximum(np.ptp(ends_m, axis=0), wavelength_m) * [1, is_sheet]
    )

    # As optical lengths. An aperture does not focus much deeper than it is long.
    cell_m = 0.5 / max(np.ptp(turns_per_m), 0.1 * turns_per_m.mean())
    most_m = max(0.9 * (unambiguous_range_m(turns_per_m) or np.inf) - max(heights_m.mean(), 0), 2 * cell_m)
    deepest_m = max(_optical_m(wall, np.ptp(ends_m, axis=0).max()), _LEAST_CELLS * cell_m)
    box_m = np.column_stack([ends_m, [0, _depth_m(wall, min(most_m, deepest_m))]])

    some = scan.select(np.isin(scan.sweep, _some_sweeps(scan)))
    antennas_m = some_of(np.hstack([frame.to_local(some.tx_m), frame.to_local(some.receivers_m)]))
    box = sampled_region(antennas_m, turns_per_m, box_m, box_m.mean(axis=0), 1.2, 4, _MOST_VOXELS, upright(wall))
    magnitude = coarse_magnitude(some, Region(box.min_m, box.max_m, box.shape, *frame[::-1]), "kaiser", "surface")
    peak = float(magnitude.max())
    if not peak > np.median(magnitude) * 10 ** (_LEAST_CONTRAST_DB / 20):
        return Sighting(frame, box_m, box_m.mean(axis=0)[None], peak, _NOTHING), is_sheet
    levels_db = 20 * np.log10(magnitude.max(axis=(0, 1)) / peak + 1e-30)
    echoes = find_peaks(levels_db, height=_FAINT_DB, prominence=_LEAST_PROMINENCE_DB)[0]
    last_m = _optical_m(wall, box.axes_m[2][echoes.max(initial=levels_db.argmax())])
    # Deep echoes are faint, so the region goes on well beyond the last that shows here.
    box_m[1, 2] = min(box_m[1, 2], _depth_m(wall, max(1.2 * last_m + 3 * cell_m, _LEAST_DEPTH_SHARE * deepest_m)))
    bright_m = box.points_m(np.flatnonzero(magnitude >= peak * 10 ** (_BRIGHT_DB / 20)))
    return Sighting(frame, box_m, np.clip(bright_m, *box_m), peak, None), is_sheet


def face_frame(scan: Scan, wall: Wall) -> tuple[Frame, bool]:
    """The frame in which z is depth, and whether the scan covers an area of the face. If not, x runs along its line."""
    places_m, wavelength_m = (scan.tx_m + scan.receivers_m) / 2, scan.wave_speed_m_s / scan.frequencies_hz.mean()
    feet_m = places_m - np.outer(wall.depths_m(places_m), wall.normal)
    footprint, is_sheet = fit_frame(feet_m, wall.normal, _LEAST_SHEET_WAVELENGTHS * wavelength_m)
    return Frame(wall.origin_m, wall.directions if is_sheet else _along(footprint.axes[0], wall)), is_sheet


def by_depth(scan: Scan, box: Region) -> Region:
    """The box, taken to be in the frame of the scan's face. For antennas in contact, z is the depth already."""
    if scan.wall is None and is_in_air(scan.wave_speed_m_s):
        raise InputError("a region by depth needs a wall; give its material or its permittivity, or use z for depth")
    if scan.wall is None:
        return box
    if scan.region and scan.wall.is_face_of(scan.region):
        return Region(box.min_m, box.max_m, box.shape, scan.region.turn, scan.region.origin_m)
    frame, _ = face_frame(scan, scan.wall)
    return Region(box.min_m, box.max_m, box.shape, frame.axes, frame.origin_m)


def upright(wall: Wall) -> Wall:
    """In the frame of its own face."""
    return wall.with_face([0, 0, 0], [0, 0, 1])


def _along(line: Floats, wall: Wall) -> Floats:
    y = np.cross(wall.normal, line)
    y /= np.linalg.norm(y)
    return np.array([np.cross(y, wall.normal), y, wall.normal])


def _some_sweeps(scan: Scan) -> Floats:
    """Whole ones, so that rows keep their channels."""
    numbers = np.random.default_rng(0).permutation(np.unique(scan.sweep))
    return numbers[: max(len(numbers) * _MOST_ROWS // scan.rows, 128)]


def _optical_m(wall: Wall, depth_m: float) -> float:
    return float(np.sqrt(wall.layer_permittivity) @ wall.spans_m(depth_m))


def _depth_m(wall: Wall, optical_m: float) -> float:
    depths_m = np.append(wall.tops_m, wall.tops_m[-1] + optical_m)
    return float(np.interp(optical_m, [_optical_m(wall, depth_m) for depth_m in depths_m], depths_m))
