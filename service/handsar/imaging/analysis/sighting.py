"""Finding the scene in coarse images."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import find_peaks

from handsar.imaging.analysis.echo_ranges import RangeProfile
from handsar.imaging.analysis.survey import Look, look_again, look_ahead, look_inside, spacing_m
from handsar.imaging.aperture.sampling import nyquist_step_m, unambiguous_range_m
from handsar.imaging.aperture.shape import Frame
from handsar_devices.model.arrays import Floats
from handsar_devices.model.scan import Scan

_LEAST_CONTRAST_DB = 15.0  # of a peak over the median; noise reaches 13 dB
_CLEARLY_BRIGHTER_DB = 0.5
_BRIGHT_DB, _STRONG_DB, _FAINT_DB = -6.0, -10.0, -16.0
_SKIRT_DB = -35.0  # below the loudest echo, an image shows only that one's range sidelobes
_LEAST_PROMINENCE_DB = 4.0
_LEAST_FOCUS_PROMINENCE_DB = 1.0
_UNFOCUSED = "nothing comes into focus within the range that this aperture can resolve"
_TOO_SPARSE = "the places are too far apart to tell an echo from its ghosts"


class Sighting(NamedTuple):
    """In `frame`: two corners of a box round the scene, and its bright places. `doubt` says why it is a guess."""

    frame: Frame
    box_m: Floats
    bright_m: Floats
    peak: float
    doubt: str | None


def sight_inside(scan: Scan, corners_m: Floats) -> Sighting:
    look = look_inside(scan, corners_m)
    peak, shown = float(look.magnitude.max()), look.magnitude[look.magnitude > 0]
    if not peak:
        return Sighting(look.frame, corners_m, corners_m, 0.0, _UNFOCUSED)
    # Inside a ring or a bowl, clutter is high.
    strong_m = look.points_above_m(max(peak * _ratio(_STRONG_DB), min(3 * float(np.median(shown)), peak)))
    margin_m = 0.2 * np.ptp(corners_m, axis=0)
    box_m = np.clip([strong_m.min(axis=0) - margin_m, strong_m.max(axis=0) + margin_m], *corners_m)
    bright_m = look.points_above_m(peak * _ratio(_BRIGHT_DB / 2))
    turns_per_m = scan.frequencies_hz / scan.wave_speed_m_s
    cell_m = nyquist_step_m(np.hstack([scan.tx_m, scan.receivers_m]), turns_per_m, corners_m.mean(axis=0))
    doubt = _TOO_SPARSE if np.prod(np.ptp(corners_m, axis=0) / cell_m + 1) > 4 * scan.samples.size else None
    return Sighting(
        look.frame, box_m, np.clip(bright_m, *box_m), peak, doubt if _stands_out(peak, shown) else _UNFOCUSED
    )


def sight_ahead(scan: Scan, frame: Frame, is_sheet: bool, profile: RangeProfile | None, either_side: bool) -> Sighting:
    places_m = frame.to_local((scan.tx_m + scan.receivers_m) / 2)
    size_m, wavelength_m = np.ptp(places_m, axis=0), scan.wave_speed_m_s / scan.frequencies_hz.mean()
    length_m = float(size_m[:2].max())
    near_m, far_m = _search_depths_m(scan, length_m, profile)
    is_skirt = profile is not None and profile.greatest(near_m, far_m) < profile.power.max() * _ratio(_SKIRT_DB) ** 2
    looks = [] if is_skirt or far_m < 2 * near_m else list(look_ahead(scan, frame, is_sheet, (near_m, far_m), profile))
    if looks and either_side and size_m[2] > wavelength_m / 8:
        peaks = [look.magnitude.max() for look in looks]
        behind = (look_again(scan, looks[at], frame.turned_round()) for at in np.argsort(peaks)[::-1][:3])
        if any(look.magnitude.max() > max(peaks) * _ratio(_CLEARLY_BRIGHTER_DB) for look in behind):
            return sight_ahead(scan, frame.turned_round(), is_sheet, profile, either_side=False)

    half_m = size_m[:2] / 2 * [1, is_sheet]
    depths_m = _scene_depths_m(looks, length_m, has_range=profile is not None)
    if not len(depths_m):
        return _blind_guess(frame, half_m, is_sheet, max(length_m, 10 * wavelength_m), profile)
    margin_m = 0.3 * depths_m if profile is None else np.maximum(2 * profile.cell_m, 0.1 * depths_m)
    front_m, back_m = max((depths_m - margin_m).min(), 0.4 * depths_m.min()), (depths_m + margin_m).max()
    slabs = [slab for look in looks if (slab := look.between(front_m, back_m))]
    best = max(slabs, key=lambda slab: slab.magnitude.max())
    peak = float(best.magnitude.max())
    strong_m, bright_m = (
        np.concatenate([slab.points_above_m(peak * _ratio(level_db)) for slab in slabs])
        for level_db in (_STRONG_DB, _BRIGHT_DB)
    )
    # Whatever the scanner passed over stays in the picture, however faint.
    aside_m = (wavelength_m * back_m / length_m + 0.05 * length_m) * np.array([1, is_sheet])
    low_m, high_m = np.minimum(strong_m[:, :2].min(axis=0), -half_m), np.maximum(strong_m[:, :2].max(axis=0), half_m)
    box_m = np.array([[*(low_m - aside_m), front_m], [*(high_m + aside_m), back_m]])

    doubt = None
    if not _stands_out(peak, np.concatenate([look.magnitude.ravel() for look in looks])):
        doubt = _UNFOCUSED
    elif not is_sheet and size_m[1] ** 2 > wavelength_m * back_m:
        doubt = "the path is neither straight nor fills an area, so it does not tell on which side the scene lies"
    elif spacing_m(places_m, is_sheet) > 2 * wavelength_m:
        doubt = _TOO_SPARSE
    return Sighting(frame, box_m, bright_m, peak, doubt)


def _search_depths_m(scan: Scan, length_m: float, profile: RangeProfile | None) -> tuple[float, float]:
    """From the antenna to where the aperture resolves just two cells across its own length."""
    wavelength_m = scan.wave_speed_m_s / scan.frequencies_hz.mean()
    if profile is not None:
        return wavelength_m / 2, min(length_m**2 / wavelength_m, float(profile.ranges_m[-1]))
    # Only focus can tell the depth, and it does so only nearby.
    repeat_m = unambiguous_range_m(scan.frequencies_hz / scan.wave_speed_m_s) or np.inf
    return max(0.08 * length_m, wavelength_m / 2), min(4 * length_m, length_m**2 / wavelength_m, repeat_m)


def _scene_depths_m(looks: list[Look], length_m: float, *, has_range: bool) -> Floats:
    """The depths of the best echo and of those that lie with it."""
    if not looks:
        return np.empty(0)
    depths_m = np.concatenate([look.region.axes_m[2] for look in looks])
    levels_db = 20 * np.log10(np.concatenate([look.magnitude.max(axis=(0, 1)) for look in looks]) + 1e-30, dtype=float)
    # The sum gains on a flat object in proportion to its depth, and a nearer one is resolved in more cells.
    merits_db = levels_db - 20 * np.log10(depths_m)
    if not has_range:
        peaks = find_peaks(merits_db, prominence=_LEAST_FOCUS_PROMINENCE_DB)[0]
        return depths_m[peaks[merits_db[peaks] > merits_db[peaks].max(initial=-np.inf) + _STRONG_DB]]
    peaks = find_peaks(levels_db, height=levels_db.max() + _FAINT_DB, prominence=_LEAST_PROMINENCE_DB)[0]
    if not len(peaks):
        return np.empty(0)
    strong = peaks[levels_db[peaks] > levels_db[peaks].max() + _STRONG_DB]
    best = strong[merits_db[strong].argmax()]
    reach_m = max(length_m, 0.75 * depths_m[best])
    groups = np.split(strong, 1 + np.flatnonzero(np.diff(depths_m[strong]) > reach_m))
    faint = peaks[levels_db[peaks] > np.quantile(levels_db, 0.25) + 2 * _LEAST_PROMINENCE_DB]
    near_best = faint[np.abs(depths_m[faint] - depths_m[best]) < reach_m]
    return depths_m[np.union1d(next(group for group in groups if best in group), near_best)]


def _blind_guess(frame: Frame, half_m: Floats, is_sheet: bool, size_m: float, profile: RangeProfile | None) -> Sighting:
    """Round the loudest range, or else where an aperture of this size would focus."""
    near_m, far_m = 0.1 * size_m, 1.5 * size_m
    if profile is not None and len((peaks := profile.peaks())[0]):
        range_m = peaks[0][peaks[1].argmax()]
        near_m, far_m = max(0.7 * range_m - profile.cell_m, 0.3 * range_m), 1.1 * range_m + 2 * profile.cell_m
    reach_m = np.maximum(1.2 * half_m, (near_m + far_m) / 6) * [1, is_sheet]
    box_m = np.array([[*-reach_m, near_m], [*reach_m, far_m]])
    return Sighting(frame, box_m, box_m.mean(axis=0)[None], 0.0, _UNFOCUSED)


def _stands_out(peak: float, magnitude: NDArray[np.float32]) -> bool:
    return peak > float(np.median(magnitude)) * _ratio(_LEAST_CONTRAST_DB)


def _ratio(level_db: float) -> float:
    return 10 ** (level_db / 20)
