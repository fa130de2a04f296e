"""Measuring the cables' and antennas' response over frequency, on an echo whose path is known."""

from typing import NamedTuple

import numpy as np

from handsar.imaging.aperture.sampling import unambiguous_range_m
from handsar.imaging.calibration.sweeps import tabulate
from handsar.imaging.calibration.validation import Complex
from handsar_devices.errors import InputError
from handsar_devices.model.arrays import LIGHT_SPEED_M_S, Floats
from handsar_devices.model.calibration import Calibration
from handsar_devices.model.response import FrequencyResponse
from handsar_devices.model.scan import Scan

_LEAST_FREQUENCIES = 4
_STEPS_PER_CELL, _MAX_PROFILE_STEPS = 8, 2**13
_LEAST_STEADINESS = 0.9
_LEAST_SMOOTHNESS = 0.6
_FLOOR = 0.1  # of the median gain: a weaker frequency is raised no further, or its noise would fill the image
_RIVAL_ECHO = 0.15  # of the strongest's amplitude
_LEAST_SHEET_ECHO = 0.01  # of what is measured with no sheet
_NOT_MEASURED = ("clock offset", "lever arm x", "lever arm y", "lever arm z")


class Measurement(NamedTuple):
    """Sweeps of a scanner that is held still, (sweeps, channels, F), and each channel's distance from tx to rx."""

    samples: Complex
    frequencies_hz: Floats
    gaps_m: Floats

    @classmethod
    def of(cls, scan: Scan) -> "Measurement":
        sweeps = tabulate(scan)
        gaps_m = np.linalg.norm(sweeps.antennas_m[0, :, 0] - sweeps.antennas_m[0, :, 1], axis=1)
        return cls(sweeps.samples(scan).astype(np.complex128), scan.frequencies_hz, gaps_m)


class ResponseFindings(NamedTuple):
    """`before` and `after` are the echo's peak against that of an ideal one of equal energy, in dB.

    With more than one sweep, `after` is of the later half, corrected by the earlier half alone.
    """

    calibration: Calibration
    before_db: float
    after_db: float
    longest_delay_s: float
    warnings: tuple[str, ...]


def from_through(measured: Measurement, distance_m: float) -> ResponseFindings:
    """The cables are joined, or the two antennas face each other at this distance."""
    return _divided(measured, np.full(len(measured.gaps_m), distance_m), 1)


def from_sheet(measured: Measurement, distance_m: float, empty: Measurement | None) -> ResponseFindings:
    """The scanner faces a metal sheet squarely. `empty` is what it measures facing nothing."""
    paths_m = np.hypot(2 * distance_m, measured.gaps_m)  # to the transmitter's mirror image
    if empty is None:
        _require_one_echo(measured, paths_m - measured.gaps_m)
        return _divided(measured, paths_m, -1)
    if empty.samples.shape[1:] != measured.samples.shape[1:] or not np.allclose(
        empty.frequencies_hz, measured.frequencies_hz, 1e-7, 0
    ):
        raise InputError("the empty measurement has other frequencies or channels than the sheet's; use one set-up")
    echo = measured.samples - empty.samples.mean(axis=0)
    if np.linalg.norm(echo) <= _LEAST_SHEET_ECHO * np.linalg.norm(measured.samples):
        raise InputError("the sheet's measurement is the same as the empty one, so it shows no sheet")
    return _divided(measured._replace(samples=echo), paths_m, -1)


def _divided(measured: Measurement, paths_m: Floats, reflection: int) -> ResponseFindings:
    frequencies_hz, firsts = np.unique(measured.frequencies_hz, return_index=True)
    if len(frequencies_hz) < _LEAST_FREQUENCIES:
        raise InputError(f"a response takes at least {_LEAST_FREQUENCIES} frequencies, not {len(frequencies_hz)}")
    ideal = reflection * np.exp(-2j * np.pi * np.outer(paths_m, frequencies_hz) / LIGHT_SPEED_M_S)
    each = measured.samples[..., firsts] / ideal
    if not each.any(axis=(0, 2)).all():
        raise InputError(f"channel {each.any(axis=(0, 2)).argmin()}, counted from 0, holds only zeros")
    if (
        steadiness := np.linalg.norm(each.mean(axis=0)) / np.sqrt(np.mean(abs(each) ** 2) * ideal.size)
    ) < _LEAST_STEADINESS:
        raise InputError(
            f"only {steadiness:.0%} of the signal is the same in every sweep; the scanner must rest, and the signal "
            "must be well above the noise"
        )
    calibration, warnings = _as_calibration(each.mean(axis=0), frequencies_hz)
    earlier, later = (half.mean(axis=0) for half in np.array_split(each, 2)) if len(each) > 1 else (each[0], each[0])
    unseen = later / _as_calibration(earlier, frequencies_hz)[0].response(frequencies_hz)
    before_db, after_db = (_peak_db(gains, frequencies_hz) for gains in (later, unseen))
    return ResponseFindings(calibration, before_db, after_db, float(_delays_s(frequencies_hz)[-1]), warnings)


def _as_calibration(gains: Complex, frequencies_hz: Floats) -> tuple[Calibration, tuple[str, ...]]:
    """Each channel's delay, gain and phase are kept apart, so that the rest is smooth enough to interpolate."""
    reference_hz, delays_s = float(frequencies_hz.mean()), _delays_s(frequencies_hz)
    delay_s = delays_s[_profiles(gains, frequencies_hz, delays_s).argmax(axis=1)]
    rest = gains * np.exp(2j * np.pi * np.outer(delay_s, frequencies_hz - reference_hz))
    # Noise has no more in common with its neighbour than with any other frequency.
    smoothness = (
        abs(np.sum(rest[:, 1:] * rest[:, :-1].conj())) / np.linalg.norm(rest[:, 1:]) / np.linalg.norm(rest[:, :-1])
    )
    if not smoothness >= _LEAST_SMOOTHNESS:
        raise InputError(
            "the signal changes at random from one frequency to the next, so it is noise, or the steps are too coarse; "
            "check the cables, and that the radar measures from the transmitter's port to the receiver's"
        )
    level, phase_rad = np.sqrt(np.mean(abs(rest) ** 2, axis=1)), np.angle(rest.mean(axis=1))
    rest /= (level * np.exp(1j * phase_rad))[:, None]
    floor = _FLOOR * np.maximum(np.median(abs(rest), axis=1, keepdims=True), _FLOOR)
    response = FrequencyResponse(
        frequencies_hz, 20 * np.log10(np.maximum(abs(rest), floor)), np.degrees(np.unwrap(np.angle(rest)))
    )
    calibration = Calibration(
        delay_s=delay_s.mean(),
        channel_gain=level / level.mean(),
        channel_phase_deg=np.angle(np.exp(1j * (phase_rad + 2 * np.pi * reference_hz * delay_s.mean())), deg=True),
        channel_delay_s=delay_s - delay_s.mean(),
        reference_hz=reference_hz,
        frequency_response=response,
        undetermined=_NOT_MEASURED,
    )
    if not (weak_hz := frequencies_hz[(abs(rest) < floor).any(axis=0)]).size:
        return calibration, ()
    return calibration, (
        f"{len(weak_hz)} of {len(frequencies_hz)} frequencies, from {weak_hz[0] / 1e9:.3g} to "
        f"{weak_hz[-1] / 1e9:.3g} GHz, are over {-20 * np.log10(_FLOOR):.0f} dB weaker than the rest, and are raised "
        "only that much. If they lie at an end of the band, sweep a narrower one.",
    )


def _require_one_echo(measured: Measurement, leads_m: Floats) -> None:
    """The antennas' coupling comes so much before the sheet's echo, and either may be the stronger."""
    frequencies_hz = measured.frequencies_hz
    tapered = (
        measured.samples.mean(axis=0)
        * np.hanning(len(frequencies_hz) + 2)[1:-1][np.argsort(np.argsort(frequencies_hz))]
    )
    delays_s = _delays_s(frequencies_hz)
    for profile, lead_m in zip(_profiles(tapered, frequencies_hz, delays_s), leads_m, strict=True):
        apart = np.abs(delays_s - delays_s[profile.argmax()]) > lead_m / LIGHT_SPEED_M_S / 2
        if profile[apart].max(initial=0) > _RIVAL_ECHO * profile.max():
            raise InputError(
                "there is another strong echo beside the sheet's, such as the antennas' coupling; measure again with "
                "the scanner facing nothing, and give that file with --empty"
            )


def _delays_s(frequencies_hz: Floats) -> Floats:
    """All that the steps of frequency tell apart. A few are below 0, as a delay may have been over-corrected."""
    step_s = 1 / max(np.ptp(frequencies_hz), 1.0) / _STEPS_PER_CELL
    repeat_s = 2 * (unambiguous_range_m(frequencies_hz / LIGHT_SPEED_M_S) or 0.0) / LIGHT_SPEED_M_S
    steps = int(np.clip(round(repeat_s / step_s), 1, _MAX_PROFILE_STEPS))
    return (np.arange(steps, dtype=np.float64) - steps // 8) * float(step_s)


def _profiles(gains: Complex, frequencies_hz: Floats, delays_s: Floats) -> Floats:
    blocks_s = np.array_split(delays_s, 1 + len(delays_s) * len(frequencies_hz) // 2**20)
    return np.hstack([np.abs(gains @ np.exp(2j * np.pi * np.outer(frequencies_hz, block_s))) for block_s in blocks_s])


def _peak_db(gains: Complex, frequencies_hz: Floats) -> float:
    peaks = _profiles(gains, frequencies_hz, _delays_s(frequencies_hz)).max(axis=1)
    return float(10 * np.log10(np.mean(peaks**2) / np.mean(np.abs(gains) ** 2) / len(frequencies_hz) ** 2))
