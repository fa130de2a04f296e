"""Signs that a scan's phase sign or units are not what its names say. Such a scan images without error, into fog."""

import numpy as np

from handsar.imaging.analysis.echo_ranges import moving_part
from handsar.imaging.aperture.sampling import steering, unambiguous_range_m
from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Samples
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan
from handsar_devices.model.wall import rays

_SAMPLED_ROWS = 128
_SAMPLED_PATHS = 1024
_FEWEST_FREQUENCIES = 4  # with fewer, range says nothing
_MIRRORED_DB = 6.0
_BRIGHTER_DB, _SHARPER_DB, _CLEARLY_SHARPER_DB = 3.0, 0.5, 3.0
_AGREEING_SHARE = 0.5
_OTHER_SIGN = (
    "The data would focus with the other phase sign, so that or the order of I and Q is probably reversed. "
    "Import with --opposite-sign, or without it if it was given."
)
_OTHER_ORDER = "The data would focus with the frequencies in the opposite order. List them as the samples have them."


def doubts(scan: Scan, *, focus: bool) -> list[str]:
    """Sentences for the user; none for a sound scan. It is imaged with each sign with `focus`, or to settle a doubt."""
    if not scan.samples.any():
        return ["Every sample is zero."]
    if units := _doubt_of_units(scan):
        return [units]
    if scan.wall and not scan.wall.has_face:
        scan = scan.replace(wall=None, region=None)
    excess_db = mirrored_excess_db(scan)
    is_mirrored = excess_db > _MIRRORED_DB
    try:
        remedy = _remedy(scan, is_mirrored) if focus or is_mirrored else None
    except InputError:  # too large to image, which `reconstruct` will explain when the user runs it
        return []
    if remedy and is_mirrored:
        return [f"The data look mirrored in range: echoes are {excess_db:.0f} dB stronger at negative ranges. {remedy}"]
    return [remedy] if remedy else []


def mirrored_excess_db(scan: Scan) -> float:
    """How much stronger the echoes are at the negatives of the expected ranges than at those ranges."""
    turns_per_m = scan.frequencies_hz / scan.wave_speed_m_s
    if (repeat_m := unambiguous_range_m(turns_per_m)) is None or len(np.unique(turns_per_m)) < _FEWEST_FREQUENCIES:
        return 0.0
    random = np.random.default_rng(0)
    rows = random.permutation(scan.rows)[:_SAMPLED_ROWS]
    if scan.region:
        points_m = scan.region.points_m(random.integers(scan.region.voxels, size=_SAMPLED_PATHS))
        row = np.resize(rows, _SAMPLED_PATHS)
        paths_m = sum(rays(ends_m[row], points_m, scan.wall)[0] for ends_m in (scan.tx_m, scan.receivers_m))
    else:
        # A radar is set up with room to spare, so its scene is in the near part of the range that it can tell apart.
        paths_m = np.linspace(0, 2 * repeat_m / 3, _SAMPLED_PATHS)
    compression = steering(turns_per_m, np.asarray(paths_m))
    echoes = moving_part(scan)[rows]
    ahead, behind = (np.sum(np.abs(part @ compression).astype(float) ** 2) for part in (echoes, echoes.conj()))
    return _ratio_db(behind, ahead)


def _remedy(scan: Scan, is_mirrored: bool) -> str | None:
    """What to change, if a trial shows that it brings the data into focus.

    Brightness alone cannot tell: with the other sign, a strong echo from elsewhere may alias into the region.
    """
    from handsar.imaging.analysis.proposal import propose_region  # this loads numba, which most checks do not need

    # A proposed region follows the echoes' range, which itself depends on the sign.
    follows_sign = scan.region is None and len(scan.frequencies_hz) >= _FEWEST_FREQUENCIES
    if follows_sign and (not is_mirrored or _has_sharp_echo(scan)):
        return None
    echoes = moving_part(scan)
    region = scan.region or propose_region(scan.replace(samples=echoes.conj()))
    changes = {_OTHER_SIGN: echoes.conj()} | ({_OTHER_ORDER: echoes[:, ::-1]} if is_mirrored else {})
    trials = {remedy: _peaks_and_mean(scan, samples, region) for remedy, samples in changes.items()}
    remedy = max(trials, key=lambda remedy: trials[remedy][0])
    if follows_sign:
        return remedy
    peaks_db, mean_db = map(_ratio_db, trials[remedy], _peaks_and_mean(scan, echoes, region))
    least_db = _SHARPER_DB if is_mirrored or peaks_db > _BRIGHTER_DB else _CLEARLY_SHARPER_DB
    return remedy if peaks_db - mean_db > least_db else None


def _peaks_and_mean(scan: Scan, samples: Samples, region: Region) -> tuple[float, float]:
    """The image's power: its root mean square, which its peaks decide, and its mean."""
    from handsar.imaging.analysis.survey import coarse_magnitude

    power = coarse_magnitude(scan.replace(samples=samples), region).astype(float) ** 2
    return float(np.sqrt(np.mean(power**2))), float(power.mean())


def _has_sharp_echo(scan: Scan) -> bool:
    """Whether most rows agree on some point of the scene, which they cannot do with the wrong sign."""
    from handsar.imaging.analysis.proposal import propose

    if (proposal := propose(scan)).is_guess:
        return False
    random, turns_per_m = np.random.default_rng(0), scan.frequencies_hz / scan.wave_speed_m_s
    rows = random.permutation(scan.rows)[:_SAMPLED_ROWS]
    echoes, ends_m = moving_part(scan)[rows], (scan.tx_m[rows], scan.receivers_m[rows])
    for point_m in random.permutation(proposal.bright_m)[:_SAMPLED_ROWS]:
        paths_m = rays(np.array(ends_m), point_m, scan.wall)[0].sum(axis=0)
        shares = np.sum(echoes * steering(turns_per_m, paths_m).T, axis=1, dtype=complex)
        if abs(shares.mean()) ** 2 > _AGREEING_SHARE * np.mean(np.abs(shares) ** 2):
            return True
    return False


def _doubt_of_units(scan: Scan) -> str | None:
    wavelength_m = scan.wave_speed_m_s / scan.frequencies_hz.max()
    places_m = np.unique((scan.tx_m + scan.receivers_m) / 2, axis=0)
    width_m = float(np.linalg.norm(np.ptp(places_m, axis=0)))
    if len(places_m) == 1:
        return "Every row was measured at one place, so there is no aperture to focus with."
    sizes = f"The aperture is {width_m:.4g} m across and the shortest wavelength is {wavelength_m:.4g} m"
    if width_m < wavelength_m / 10:
        return f"{sizes}. Are the frequencies in hertz, and the positions in metres?"
    if width_m > 20 * wavelength_m * len(places_m) ** 0.5 and width_m > 30:
        return f"{sizes}, far too sparse for {len(places_m)} places. Are the positions in metres?"
    return None


def _ratio_db(power: float, reference: float) -> float:
    return float(10 * np.log10(power / reference)) if power and reference else 0.0
