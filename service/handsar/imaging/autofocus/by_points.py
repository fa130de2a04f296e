"""Autofocus on small reflectors: sharpen the brightest voxels, then fit the points that appear."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter, median_filter

from handsar.imaging.autofocus.path import Path
from handsar.imaging.autofocus.point_model import Echoes, PointModel
from handsar.imaging.autofocus.subimages import Image, Subimages, image_at
from handsar.imaging.metrics import power_db
from handsar.imaging.vectors.simd import LANES
from handsar.imaging.volume import Volume
from handsar_devices.model.arrays import Floats

_MAX_FITTED_ROWS = 16_384
_BRIGHT_VOXELS = 2048
# Short parts of the path are sharp in themselves, and only displaced. Laying them on each other first keeps the search
# out of the false minima in which two halves of the path each focus an image of their own.
_SHARPENINGS = (((7, 3, 1), 1e-3), ((11, 5, 2, 1), 5e-3))  # looks and restraint, for a first and a second try
_SHARPENING_MODES, _FITTED_MODES = 20, 100
_TILT_SIZE = 0.05  # of other modes, in a level fit
_NEGLIGIBLE_TILT = 0.1  # of the rest of a correction
_LEAST_ROUNDS, _MOST_ROUNDS = 3, 6
_MAX_POINTS = 48
_FAINTEST_PEAK = 0.35  # of the brightest; fainter ones are mostly sidelobes
_FAINTEST_POINT = 0.1  # after the fit, which takes nearly all amplitude from a sidelobe
_LEAST_CONTRAST = 1.0  # a glint on a surface, however well a false correction focuses it, stays far below
_CLEAN_CONTRAST, _ENOUGH_POINTS = 10.0, 4
_CERTAIN_CONTRAST = 1e3  # even a few sweeps in a false minimum leave more clutter than this
_LEAST_GAIN_DB = 0.2


Survey = Callable[[Path], Volume]  # images the whole region


class Verdict(NamedTuple):
    """A correction that held on unseen data, or None, and why, as a clause."""

    correction_m: Floats | None
    reason: str


class _Fit(NamedTuple):
    correction_m: Floats
    model: PointModel
    contrast: float  # the points' median
    complete: bool

    @property
    def clean(self) -> bool:
        return self.complete or (len(self.model.points) >= _ENOUGH_POINTS and self.contrast > _CLEAN_CONTRAST)


def focus_on_points(path: Path, blurred: Volume, survey: Survey) -> Verdict:
    """Fits at most two thirds of the rows, and judges by the points' brightness in others."""
    fitted, unseen = _split(path)
    if not blurred.values.any() or (fit := _best_fit(fitted, blurred, survey)) is None:
        return Verdict(None, "no small reflector stands out")
    correction_m, model = fit.correction_m, fit.model

    # The poses as they are get their best points too, so that merely moving the image gains nothing.
    plain = PointModel(np.zeros((0, 3)), _points_at(fitted, model.points[:, :3]))
    plain = Echoes(fitted, np.zeros((path.knots, 0))).fit(plain, trials=12)
    count = len(model.points)
    gain_db = power_db(_power(unseen.shifted(correction_m), model) / _power(unseen, plain))
    subject = "a small reflector" if count == 1 else f"{count} small reflectors"
    if gain_db < _LEAST_GAIN_DB:
        return Verdict(None, f"no correction brightens {subject} by even {_LEAST_GAIN_DB} dB")
    return Verdict(correction_m, f"it brightens {subject} by {gain_db:.1f} dB in rows that it was not fitted to")


def _best_fit(path: Path, blurred: Volume, survey: Survey) -> _Fit | None:
    """Sharpen the brightest voxels and fit from there; again in another way if that may have gone astray."""
    bright = np.argsort(np.abs(blurred.values).ravel())[-_BRIGHT_VOXELS:]
    subimages = Subimages(path, blurred.region.points_m(np.sort(bright)) - blurred.region.centre_m)
    modes, fits = path.modes(_SHARPENING_MODES), []
    for looks, restraint in _SHARPENINGS:
        # The brightest blur is a displaced image. The search must be free to tilt towards it; the tilt is undone after.
        tilted_m = subimages.minimise(_bluntness, modes, restraint=restraint, trials=25, looks=looks)
        if (fit := _fit(path, path.levelled(tilted_m), survey)) is None:
            break
        fits.append(fit)
        if fit.complete or fit.contrast > _CERTAIN_CONTRAST:
            break
    if not fits:
        return None
    best = max(fits, key=lambda fit: fit.contrast)
    if not best.clean and len(best.model.points) >= _ENOUGH_POINTS:
        mended = _fit(path, path.levelled(_without_steps(best.correction_m)), survey)
        best = mended if mended and mended.clean else best
    return _least_tilted(path, best, survey) if best.complete else best


def _without_steps(correction_m: Floats) -> Floats:
    """A false minimum often has part of the path a whole lobe aside, joined to the rest by a step."""
    slopes_m = median_filter(np.gradient(correction_m, axis=0), (len(correction_m) // 4 + 1, 1))
    smooth_m = np.cumsum(slopes_m, axis=0)
    return smooth_m - smooth_m.mean(axis=0)


def _least_tilted(path: Path, fit: _Fit, survey: Survey) -> _Fit:
    """A search can stall in focus but tilted, which moves the image. Of two complete fits the smaller is likelier."""
    level_m = path.levelled(fit.correction_m)
    if np.linalg.norm(fit.correction_m - level_m) < _NEGLIGIBLE_TILT * np.linalg.norm(level_m):
        return fit
    again = _fit(path, level_m, survey)
    return min(fit, again, key=lambda one: np.linalg.norm(one.correction_m)) if again and again.complete else fit


def _fit(path: Path, rough_m: Floats, survey: Survey) -> _Fit | None:
    """A tilt of the aperture hardly shows in the echoes, so whatever the model lacks would be put down to one.

    So the aperture may tilt only if the model lacks nothing, or the tilt explains most of what is otherwise left.
    """
    points = _points_at(path.shifted(rough_m), _peaks_m(survey(path.shifted(rough_m))))
    modes = path.modes(_FITTED_MODES)
    tilted = _fit_real_points(path, modes, rough_m, points)
    if tilted is None or tilted.complete:
        return tilted
    level = _fit_real_points(path, _TILT_SIZE * modes + (1 - _TILT_SIZE) * path.levelled(modes), rough_m, points)
    return tilted if level is None or tilted.contrast > 2 * level.contrast else level


def _fit_real_points(path: Path, modes: Floats, rough_m: Floats, points: Floats) -> _Fit | None:
    """Fit, drop the peaks that do not behave as points, and fit again while that pays."""
    echoes, guess = Echoes(path, modes), PointModel(np.linalg.lstsq(modes, rough_m)[0].astype(np.float64), points)
    starts = [guess, echoes.unwrapped(guess)]
    misfits: list[float] = []
    while len(misfits) < _LEAST_ROUNDS or (len(misfits) < _MOST_ROUNDS and misfits[-1] < 0.8 * misfits[-2]):
        model = min((echoes.fit(start, trials=12) for start in starts), key=echoes.misfit)
        misfits.append(echoes.misfit(model))
        contrasts, amplitudes = echoes.contrasts(model), np.abs(model.points[:, 4])
        if not (real := (contrasts > _LEAST_CONTRAST) & (amplitudes > _FAINTEST_POINT * amplitudes.max())).any():
            return None
        starts = [PointModel(model.weights, model.points[real])]
    return _Fit(modes @ model.weights, starts[0], float(np.median(contrasts[real])), echoes.is_complete(starts[0]))


def _split(path: Path) -> tuple[Path, Path]:
    order = np.random.default_rng(0).permutation(len(path.knot))
    count = min(2 * len(order) // 3, _MAX_FITTED_ROWS) // LANES * LANES
    return path.of_rows(np.sort(order[:count])), path.of_rows(np.sort(order[count : 2 * count]))


def _bluntness(image: Image) -> tuple[float, Image]:
    """Minus the logarithm of the sum of squared power, which for one look is |v|^4."""
    power = np.sum(np.abs(image) ** 2, axis=0)
    sharpness = power @ power + 1e-300
    return -np.log(sharpness), -4 * power * image / sharpness


def _peaks_m(volume: Volume) -> Floats:
    magnitude = np.abs(volume.values)
    peaks = np.flatnonzero(
        (magnitude >= _FAINTEST_PEAK * magnitude.max()) & (magnitude == maximum_filter(magnitude, 3))
    )
    brightest = peaks[np.argsort(magnitude.ravel()[peaks])[-_MAX_POINTS:]]
    return volume.region.points_m(brightest) - volume.region.centre_m


def _points_at(path: Path, places_m: Floats) -> Floats:
    values = image_at(path, places_m) / path.rows.samples.size
    return np.column_stack([places_m, np.angle(values), np.abs(values)])


def _power(path: Path, model: PointModel) -> float:
    return float(np.sum(np.abs(image_at(path, model.points[:, :3])) ** 2)) + 1e-300
