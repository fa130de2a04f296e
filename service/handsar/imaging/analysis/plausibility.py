"""Signs that a scan's phase sign or units are not what its names say. Such a scan images without error, into fog."""

import numpy as np

from handsar.imaging.aperture.sampling import steering, unambiguous_range_m
from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Samples
from handsar_devices.model.scan import Scan

_SAMPLED_ROWS = 128
_SAMPLED_PATHS = 1024
_FEWEST_FREQUENCIES = 4  # with fewer, range says nothing
_MIRRORED_DB = 6.0
_SHARPER_DB = 3.0
_REMEDY = "Import with --opposite-sign, or without it if it was given"


def doubts(scan: Scan, *, focus: bool) -> list[str]:
    """Sentences for the user; none for a sound scan. With `focus`, it may be imaged twice, once with each sign."""
    if not scan.samples.any():
        return ["Every sample is zero."]
    if units := _doubt_of_units(scan):
        return [units]
    gain_db = other_sign_gain_db(scan) if focus else 0.0
    # Clutter beyond the region can alias to its negative ranges, so a better focus overrules the range.
    if (excess_db := mirrored_excess_db(scan)) > _MIRRORED_DB and gain_db >= 0:
        return [
            f"The data look mirrored in range: echoes are {excess_db:.0f} dB stronger at negative ranges. The phase "
            f"sign, the order of I and Q, or the order of the frequencies is probably reversed. {_REMEDY}."
        ]
    if gain_db > _SHARPER_DB:
        return [f"The data would focus with the other phase sign, {gain_db:.0f} dB more brightly. {_REMEDY}."]
    return []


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
        paths_m = sum(np.linalg.norm(points_m - ends_m[row], axis=1) for ends_m in (scan.tx_m, scan.receivers_m))
    else:
        # A radar is set up with room to spare, so its scene is in the near part of the range that it can tell apart.
        paths_m = np.linspace(0, 2 * repeat_m / 3, _SAMPLED_PATHS)
    compression = steering(turns_per_m, np.asarray(paths_m))
    echoes = _moving_part(scan)[rows]
    ahead, behind = (np.sum(np.abs(part @ compression).astype(float) ** 2) for part in (echoes, echoes.conj()))
    return _ratio_db(behind, ahead)


def other_sign_gain_db(scan: Scan) -> float:
    """How much brighter the bright voxels are when the samples are conjugated; 0 where that cannot be told."""
    from handsar.imaging.analysis.proposal import propose_region  # these load numba, which the other checks do not need
    from handsar.imaging.engine import Engine

    if scan.region is None and len(scan.frequencies_hz) >= _FEWEST_FREQUENCIES:
        return 0.0  # a proposed region follows the echoes' range, which itself depends on the sign
    echoes = _moving_part(scan)
    try:
        region = scan.region or propose_region(scan)
        volumes = []
        for part in (echoes, echoes.conj()):
            engine = Engine(
                scan.frequencies_hz, region, wave_speed_m_s=scan.wave_speed_m_s, quality="fast", weighting="none"
            )
            engine.add(part, scan.tx_m, scan.rx_m)
            volumes.append(engine.finish())
    except InputError:  # too large to image, which `reconstruct` will explain when the user runs it
        return 0.0
    ours, other = (np.sqrt(np.sum(np.abs(volume.values).astype(float) ** 4)) for volume in volumes)
    return _ratio_db(other, ours)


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


def _moving_part(scan: Scan) -> Samples:
    """The samples without each channel's mean, which is mostly leakage and says nothing of the scene."""
    channel = scan.channel
    counts = np.bincount(channel)
    sums = np.zeros((len(counts), len(scan.frequencies_hz)), np.complex64)
    np.add.at(sums, channel, scan.samples)
    shares = np.where(counts > 1, 1 / counts, 0).astype(np.float32)
    return scan.samples - (sums * shares[:, None])[channel]


def _ratio_db(power: float, reference: float) -> float:
    return float(10 * np.log10(power / reference)) if power and reference else 0.0
