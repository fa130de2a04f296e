"""Autofocus on small reflectors: sharpen the brightest voxels, then fit the points that appear."""

import numpy as np
from scipy.ndimage import maximum_filter

from handsar.imaging.autofocus.path import Path
from handsar.imaging.autofocus.point_model import Echoes, PointModel
from handsar.imaging.autofocus.subimages import Image, Subimages, image_at
from handsar.imaging.autofocus.verdict import Survey, Verdict
from handsar.imaging.metrics import power_db
from handsar.imaging.simd import LANES
from handsar.imaging.volume import Volume
from handsar_devices.arrays import Floats

_MAX_FITTED_ROWS = 16_384
_BRIGHT_VOXELS = 2048
# Short parts of the path are sharp in themselves, and only displaced. Laying them on each other first keeps the search
# out of the false minima in which two halves of the path each focus an image of their own.
_LOOKS = (7, 3, 1)
_SHARPENING_MODES, _FITTED_MODES = 20, 50
_MAX_POINTS = 48
_FAINTEST_PEAK = 0.35  # of the brightest; fainter ones are mostly sidelobes
_FAINTEST_POINT = 0.1  # after the fit, which takes nearly all amplitude from a sidelobe
_LEAST_CONTRAST = 1.0  # a glint on a surface, however well a false correction focuses it, stays far below
_CLEAN_CONTRAST, _ENOUGH_POINTS = 10.0, 4
_LEAST_GAIN_DB = 0.2


def focus_on_points(path: Path, blurred: Volume, survey: Survey) -> Verdict:
    """Fits at most two thirds of the rows, and judges by the points' brightness in others."""
    fitted, unseen = _split(path)
    bright = np.argsort(np.abs(blurred.values).ravel())[-_BRIGHT_VOXELS:]
    subimages = Subimages(fitted, blurred.region.points_m(np.sort(bright)) - blurred.region.centre_m)
    # The brightest blur is a displaced image. The search must be free to tilt towards it, and the tilt is undone after.
    tilted_m = subimages.minimise(_bluntness, path.modes(_SHARPENING_MODES), restraint=1e-3, trials=25, looks=_LOOKS)
    sharpening_m = path.levelled(tilted_m)

    modes = path.modes(_FITTED_MODES)
    echoes = Echoes(fitted, modes)
    sharpened = fitted.shifted(sharpening_m)
    model = PointModel(np.linalg.lstsq(modes, sharpening_m)[0], _points_at(sharpened, _peaks_m(survey(sharpened))))
    for _ in range(3):
        model = echoes.fit(model, trials=12)
        contrasts, amplitudes = echoes.contrasts(model), np.abs(model.points[:, 4])
        if not (real := (contrasts > _LEAST_CONTRAST) & (amplitudes > _FAINTEST_POINT * amplitudes.max())).any():
            return Verdict(None, "no small reflector stands out")
        model = PointModel(model.weights, model.points[real])

    # The poses as they are get their best points too, so that merely moving the image gains nothing.
    plain = PointModel(np.zeros((0, 3)), _points_at(fitted, model.points[:, :3]))
    plain = Echoes(fitted, modes[:, :0]).fit(plain, trials=12)
    correction_m = modes @ model.weights
    gain_db = power_db(_power(unseen.shifted(correction_m), model) / _power(unseen, plain))
    final = real.sum() >= _ENOUGH_POINTS and np.median(contrasts[real]) > _CLEAN_CONTRAST
    subject = "a small reflector" if real.sum() == 1 else f"{real.sum()} small reflectors"
    if gain_db < _LEAST_GAIN_DB:
        return Verdict(None, f"no correction brightens {subject} by {_LEAST_GAIN_DB} dB, so focus is good", final)
    return Verdict(correction_m, f"it brightens {subject} by {gain_db:.1f} dB in rows that it was not fitted to", final)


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
