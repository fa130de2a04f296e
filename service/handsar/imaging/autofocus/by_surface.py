"""Autofocus on an extended object.

Sharpness cannot be trusted here: a false correction acts as a lens, and gathers a surface's echo into a hot spot. True
focus darkens the gaps and surroundings while it leaves the lit parts as they are, so that is the criterion.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from handsar.imaging.autofocus.path import Path, sums_by
from handsar.imaging.autofocus.sheet import Sheet, find_sheet
from handsar.imaging.autofocus.subimages import Image, Subimages, image_at
from handsar.imaging.autofocus.verdict import Verdict
from handsar.imaging.metrics import power_db
from handsar.imaging.volume import Volume
from handsar_devices.model.arrays import Floats

_LEAST_FREQUENCIES = 4
_MODES = 18
_RESTRAINT = 5e-5
_DARK = 0.02  # of the mean power
_GATHERING_POINTS = 1.5  # the smoothing that tells a hot spot from a sharp detail
_GATHERING_WEIGHT = 0.5
_LEAST_EDGE_GAIN_DB = 0.3
_MOST_DISAGREEMENT_DB = 0.3
_LARGEST_WAVELENGTHS = 0.36  # rms; larger corrections were often sharp and yet distorted
_UNSEEN = "at frequencies that it was not fitted to"


def focus_on_surface(path: Path, blurred: Volume) -> Verdict:
    """Fits the middle of the band, and judges at its ends by the edges, which the fit did not look at."""
    if len(path.rows.turns_per_m) < _LEAST_FREQUENCIES:
        return Verdict(None, f"a surface can be checked only with {_LEAST_FREQUENCIES} or more frequencies")
    path = path.evened()  # or the correction would be spent on spreading out the rows where the hand was slow
    order = np.argsort(path.rows.turns_per_m)
    end = max(len(order) // 6, 1)
    fitted, unseen = path.of_frequencies(order[end:-end]), path.of_frequencies(np.r_[order[:end], order[-end:]])
    sheet, modes = find_sheet(path, blurred), path.levelled(path.modes(_MODES))

    def haze(image: Image) -> tuple[float, Image]:
        return _haze(image, sheet.shape)

    def refined(start_m: Floats, trials: int) -> Floats:
        return start_m + Subimages(fitted.shifted(start_m), sheet.points_m).minimise(
            haze, modes, restraint=_RESTRAINT, trials=trials
        )

    starts_m = np.zeros((path.knots, 3)), _flattening_m(fitted, sheet, modes)
    candidates_m = [refined(start_m, 40) for start_m in starts_m]
    correction_m = min(candidates_m, key=lambda shift_m: haze(image_at(fitted.shifted(shift_m), sheet.points_m))[0])
    correction_m = refined(correction_m, 30)
    return _judged(correction_m, unseen, sheet)


def _judged(correction_m: Floats, unseen: Path, sheet: Sheet) -> Verdict:
    before, after = (image_at(rows, sheet.points_m) for rows in (unseen, unseen.shifted(correction_m)))
    edge_gain_db = power_db(_edge_sharpness(after, sheet.shape) / _edge_sharpness(before, sheet.shape))
    gathering_db = power_db(_gathering(after, sheet.shape)[0] / _gathering(before, sheet.shape)[0])
    # The two ends of the band add up in phase only at the true range.
    agreement_db = power_db(float(np.vdot(after, after).real / (np.vdot(before, before).real + 1e-300)))
    if edge_gain_db < _LEAST_EDGE_GAIN_DB:
        return Verdict(None, f"no correction clearly sharpens a surface's edges {_UNSEEN}")
    # A lens gathers more than it sharpens, and at a cost in agreement. Gathering is in squared power, hence the 2.
    if gathering_db - 2 * agreement_db > edge_gain_db:
        return Verdict(None, "the best correction for a surface gathers its echo into a spot, as a false one does")
    if agreement_db < -_MOST_DISAGREEMENT_DB:
        return Verdict(None, "the best correction for a surface sets the ends of the band at odds, as a false one does")
    if np.sqrt(np.mean(np.sum(correction_m**2, axis=1))) * unseen.carrier_turns_per_m > _LARGEST_WAVELENGTHS:
        return Verdict(None, "the poses are too far out for a surface to set them right")
    return Verdict(correction_m, f"it sharpens a surface's edges by {edge_gain_db:.1f} dB {_UNSEEN}")


def _flattening_m(path: Path, sheet: Sheet, modes: Floats) -> Floats:
    """The correction that makes neighbouring sweeps agree on a flat mirror's phase: only a place to start."""
    subimages = Subimages(path, sheet.points_m)
    mirrored = subimages.projections(_carrier(image_at(path, sheet.points_m), sheet.shape))
    echo = sums_by(subimages.knot, np.column_stack([mirrored.real, mirrored.imag]), path.knots) @ [1, 1j]
    knots = np.unique(subimages.knot)
    echo = echo[knots]
    agreement = echo[1:] * echo[:-1].conj()
    weights = np.sqrt(np.abs(agreement) / (np.abs(agreement).mean() + 1e-300))
    radians = 4 * np.pi * path.carrier_turns_per_m * np.diff(modes[knots], axis=0)
    # The last column is a steady slope, which is the mirror's own tilt.
    terms = np.column_stack([radians, np.ones(len(radians))]) * weights[:, None]
    solution = np.linalg.solve(
        terms.T @ terms + 1e-3 * np.eye(terms.shape[1]), terms.T @ (weights * np.angle(agreement))
    )
    return -np.outer(modes @ solution[:-1], sheet.normal)


def _haze(image: Image, shape: tuple[int, int]) -> tuple[float, Image]:
    """The mean logarithm of power, which is low when the dark parts are truly dark, plus a penalty on gathering."""
    mean_power = np.mean(np.abs(image) ** 2) + 1e-300
    power = np.abs(image) ** 2 / mean_power
    gathering, gathering_slope = _gathering(image, shape)
    slope = 1 / (power + _DARK) + _GATHERING_WEIGHT * gathering_slope.reshape(power.shape) / gathering
    slope -= np.mean(slope * power)  # through the mean power
    value = np.mean(np.log(power + _DARK)) + _GATHERING_WEIGHT * np.log(gathering)
    return float(value), 2 * image * slope / (mean_power * image.size)


def _gathering(image: Image, shape: tuple[int, int]) -> tuple[float, Floats]:
    """The mean square of the smoothed relative power, and the number of points times its derivatives by that power."""
    power = np.abs(image.reshape(shape)) ** 2 + 1e-300
    smooth = gaussian_filter(power / power.mean(), _GATHERING_POINTS, mode="constant")
    return float(np.mean(smooth**2)), 2 * gaussian_filter(smooth, _GATHERING_POINTS, mode="constant").ravel()


def _edge_sharpness(image: Image, shape: tuple[int, int]) -> float:
    """How few points hold the image's fine detail: its mean square over its squared mean."""
    level = (image * _carrier(image, shape).conj()).reshape(shape)
    detail = np.abs(level - gaussian_filter(level, 1.0)) + 1e-150
    return float(np.mean(detail**2) / np.mean(detail) ** 2)


def _carrier(image: Image, shape: tuple[int, int]) -> Image:
    """The steady turn of phase across a surface that is slightly tilted against the sheet."""
    grid = image.reshape(shape)
    steps = np.angle([np.vdot(grid[:-1], grid[1:]), np.vdot(grid[:, :-1], grid[:, 1:])])
    return np.exp(1j * steps @ np.indices(shape).reshape(2, -1))
