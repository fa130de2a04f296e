"""What a rig's cables and antennas do to each frequency, beyond a plain delay."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats, as_finite

_KEYS = ("frequencies_hz", "gain_db", "phase_deg")
_MOST_GAIN_DB = 200.0
_OVERHANG = 0.02  # of the band: so far beyond its ends, the end values still serve


@dataclass(frozen=True, eq=False)
class FrequencyResponse:
    """Gain and unwrapped phase, (channels, K), at K rising frequencies, and straight in between.

    One row stands for every channel.
    """

    frequencies_hz: Floats
    gain_db: Floats
    phase_deg: Floats

    def __post_init__(self) -> None:
        frequencies_hz = as_finite("the response's frequencies_hz", self.frequencies_hz)
        if frequencies_hz.ndim != 1 or not frequencies_hz.size or (np.diff(frequencies_hz) <= 0).any():
            raise InputError("the response's frequencies_hz must be a list that rises")
        object.__setattr__(self, "frequencies_hz", frequencies_hz)
        for name in _KEYS[1:]:
            object.__setattr__(self, name, np.atleast_2d(as_finite(f"the response's {name}", getattr(self, name))))
        if not self.gain_db.shape == self.phase_deg.shape == (len(self.gain_db), len(frequencies_hz)):
            raise InputError(
                f"the response's gain_db and phase_deg must each hold {len(frequencies_hz)} values, one for each "
                "frequency, or such a list for each channel"
            )
        if np.abs(self.gain_db).max() > _MOST_GAIN_DB:
            raise InputError(f"the response's gain_db must lie within {_MOST_GAIN_DB:g} dB of 0")

    @property
    def rows(self) -> int:
        return len(self.gain_db)

    def describe_band(self) -> str:
        return _band(self.frequencies_hz)

    def at(self, frequencies_hz: Floats) -> NDArray[np.complex128]:
        """The complex gain, shape (rows, F)."""
        gain_db, phase_deg = self._interpolated(frequencies_hz)
        return np.asarray(10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)), np.complex128)

    def inverse(self) -> "FrequencyResponse":
        return FrequencyResponse(self.frequencies_hz, -self.gain_db, -self.phase_deg)

    def times(self, other: "FrequencyResponse") -> "FrequencyResponse":
        """Both together, over the band that they share."""
        knots_hz = np.union1d(self.frequencies_hz, other.frequencies_hz)
        knots_hz = knots_hz[self._covers(knots_hz) & other._covers(knots_hz)]
        if not knots_hz.size:
            raise InputError(f"responses over {self.describe_band()} and {other.describe_band()} cannot be combined")
        pairs = zip(self._interpolated(knots_hz), other._interpolated(knots_hz), strict=True)
        return FrequencyResponse(knots_hz, *(own + theirs for own, theirs in pairs))

    def to_dict(self) -> dict[str, Any]:
        rounded = {name: getattr(self, name).round(3).tolist() for name in _KEYS[1:]}
        return {"frequencies_hz": self.frequencies_hz.tolist(), **rounded}

    @classmethod
    def from_dict(cls, values: Any) -> "FrequencyResponse":
        if not isinstance(values, dict) or set(values) != set(_KEYS):
            raise InputError(f"frequency_response must hold {', '.join(_KEYS)}, and nothing else")
        return cls(**values)

    def _covers(self, frequencies_hz: Floats) -> NDArray[np.bool_]:
        first_hz, last_hz = self.frequencies_hz[[0, -1]]
        slack_hz = _OVERHANG * (last_hz - first_hz) + 1e-6 * last_hz
        return (frequencies_hz >= first_hz - slack_hz) & (frequencies_hz <= last_hz + slack_hz)

    def _interpolated(self, frequencies_hz: Floats) -> tuple[Floats, Floats]:
        if not self._covers(frequencies_hz).all():
            raise InputError(
                f"the calibration's response was measured over {self.describe_band()}, but the radar sweeps "
                f"{_band(frequencies_hz)}; measure the response again with the radar set up as it is for the scan"
            )
        gain_db, phase_deg = (
            np.array([np.interp(frequencies_hz, self.frequencies_hz, row) for row in rows])
            for rows in (self.gain_db, self.phase_deg)
        )
        return gain_db, phase_deg


def _band(frequencies_hz: Floats) -> str:
    return f"{frequencies_hz.min() / 1e9:.4g} to {frequencies_hz.max() / 1e9:.4g} GHz"
