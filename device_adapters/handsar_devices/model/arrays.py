"""Array types, and the ways to make them: from phases, and by checking outside values."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from handsar_devices import limits
from handsar_devices.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Samples = NDArray[np.complex64]

LIGHT_SPEED_M_S = 299_792_458.0


def phasors(turns: NDArray[Any]) -> Samples:
    """exp(2j pi turns), quickly: once whole turns are dropped, float32 is exact enough."""
    radians = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32, copy=False)
    result = np.empty(radians.shape, np.complex64)
    result.real, result.imag = np.cos(radians), np.sin(radians)
    return result


def _numbers(name: str, values: Any, kinds: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None
    if array.dtype.kind not in kinds:
        raise InputError(f"{name} must hold {'' if 'c' in kinds else 'real '}numbers, not {array.dtype.name}")
    return array


def as_finite(name: str, values: Any) -> Floats:
    """Real, finite numbers of any shape."""
    array = _numbers(name, values, "fiu").astype(np.float64, copy=False)
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a value that is not finite (NaN or infinity)")
    return array


def as_positions(name: str, values: ArrayLike, rows: int | None = None) -> Floats:
    """Places in metres, shape (rows, 3)."""
    array = np.atleast_2d(as_finite(name, values))
    if array.ndim != 2 or array.shape[1] != 3 or rows not in (None, len(array)):
        wanted = "rows" if rows is None else rows
        raise InputError(f"{name} must have shape ({wanted}, 3), one [x, y, z] for each row, not {array.shape}")
    if array.size and (largest_m := np.abs(array).max()) > limits.MAX_COORDINATE_M:
        raise InputError(f"{name} holds a coordinate of {largest_m:g} m; the limit is {limits.MAX_COORDINATE_M:g} m")
    return np.ascontiguousarray(array)


def as_frequencies(values: ArrayLike) -> Floats:
    """Frequencies in hertz, shape (F,), in any order and with any steps."""
    array = np.atleast_1d(as_finite("frequencies_hz", values))
    if array.ndim != 1 or not 1 <= len(array) <= limits.MAX_FREQUENCIES:
        raise InputError(f"frequencies_hz must list 1 to {limits.MAX_FREQUENCIES} values, not shape {array.shape}")
    if array.min() < limits.MIN_FREQUENCY_HZ or array.max() > limits.MAX_FREQUENCY_HZ:
        raise InputError(
            f"frequencies_hz must lie between {limits.MIN_FREQUENCY_HZ:g} and {limits.MAX_FREQUENCY_HZ:g} Hz, "
            f"but runs from {array.min():g} to {array.max():g}"
        )
    return np.ascontiguousarray(array)


def as_samples(values: ArrayLike, frequency_count: int) -> Samples:
    """Echoes, shape (rows, F). A flat array is one row."""
    array = np.atleast_2d(_numbers("samples", values, "cfiu"))
    if array.ndim != 2 or array.shape[1] != frequency_count:
        raise InputError(f"samples must have shape (rows, {frequency_count}), a column a frequency, not {array.shape}")
    with np.errstate(over="ignore", invalid="ignore"):
        samples = np.ascontiguousarray(array, np.complex64)
    parts, most = samples.view(np.float32), limits.MAX_SAMPLE_MAGNITUDE
    if samples.size and not (parts.min() >= -most and parts.max() <= most):
        row = np.flatnonzero(~(np.abs(parts) <= most).all(axis=1))[0]
        raise InputError(f"samples holds a value that is not finite, or is above {most:g}, in row {row}")
    return samples


def as_wave_speed(value: Any) -> float:
    """A propagation speed in metres a second."""
    array = as_finite("wave_speed_m_s", value)
    # The slack above the speed of light admits the usual 3e8.
    if array.size != 1 or not 1 <= array.item() <= 1.01 * LIGHT_SPEED_M_S:
        raise InputError(f"wave_speed_m_s must be one number between 1 and the speed of light, not {value}")
    return float(array.item())
