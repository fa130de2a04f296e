"""Into how many parts a VNA's band is cut, so that each has a pose of its own."""

import math

from handsar_devices.model.arrays import LIGHT_SPEED_M_S, Floats

_HAND_SPEED_M_S = 0.1
_TRAVEL_WAVELENGTHS = 1 / 32  # in one part; straight towards an echo, that costs 0.06 dB
_MOST_PARTS = 32  # each is a row to store and to image


def count_parts(frequencies_hz: Floats, duration_s: float, asked: int | None) -> int:
    travel_wavelengths = _HAND_SPEED_M_S * duration_s * frequencies_hz.max() / LIGHT_SPEED_M_S
    needed = min(math.ceil(travel_wavelengths / _TRAVEL_WAVELENGTHS), _MOST_PARTS)
    return max(min(asked or needed, len(frequencies_hz)), 1)


def describe_sweep(frequencies_hz: Floats, duration_s: float, parts: int) -> str:
    band = f"{frequencies_hz[0] / 1e9:g} to {frequencies_hz[-1] / 1e9:g} GHz"
    posed = f", in {parts} parts with a pose each" * (parts > 1)
    return f"{len(frequencies_hz)} points, {band}, {1e3 * duration_s:.0f} ms{posed}"
