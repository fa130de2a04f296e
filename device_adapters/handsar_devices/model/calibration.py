"""What is wrong with a rig, as `handsar calibrate` measures it, and the file that holds it."""

import json
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from handsar_devices.errors import InputError
from handsar_devices.host.atomic import atomic_write
from handsar_devices.host.text import read_json
from handsar_devices.model.antenna_layout import Adjustment, frame_between, turn_matrix, turn_vector_rad
from handsar_devices.model.arrays import Floats, Samples, as_finite
from handsar_devices.model.response import FrequencyResponse

FORMAT = "handsar-calibration"
VERSION = 2
_SCALARS = ("delay_s", "reference_hz", "clock_offset_s", "clock_drift_ppm")
_CHANNEL_LISTS = {"channel_gain": 1.0, "channel_phase_deg": 0.0, "channel_delay_s": 0.0}  # and their neutral values
_VECTORS = ("lever_arm_m", "mount_turn_deg", "gap_change_m")
_NUMBERS = (*_SCALARS, *_CHANNEL_LISTS, *_VECTORS, "antennas_m")
_SINCE_VERSION_2 = ("clock_drift_ppm", "mount_turn_deg", "gap_change_m")
_RESPONSE = "frequency_response"
_NOTES = ("format", "version", "undetermined")
_MOST_DRIFT_PPM = 1e6
_ROUNDING = 1e-9  # in metres or degrees


@dataclass(frozen=True, eq=False)
class Calibration:
    """Corrections on top of the settings (delay, clock offset, mounting) that the calibration scan was made with.

    A channel is a row's place in its sweep. It measures the true echo times

        gain * exp(j phase) * exp(-2j pi f delay_s) * exp(-2j pi (f - reference_hz) channel_delay_s)

    and times `frequency_response`.

    Attributes
    ----------
    clock_offset_s, clock_drift_ppm : a row that the radar stamps t was measured at the tracker's time
        t + offset + drift * (t - the scan's first t).
    gap_change_m : half is added to every transmitter's place in the scanner's frame, and half taken from every
        receiver's.
    mount_turn_deg : the antennas then turn about their middle, by this rotation vector.
    lever_arm_m : then added to every antenna's place.
    antennas_m : (channels, 2, 3), the tx and rx places before those three, in their frame. They let `placed` carry
        them to any other frame, the world's included.
    undetermined : what the calibration scan could not measure, and was left at zero.
    """

    delay_s: float = 0.0
    channel_gain: Floats = field(default_factory=lambda: np.zeros(0))
    channel_phase_deg: Floats = field(default_factory=lambda: np.zeros(0))
    channel_delay_s: Floats = field(default_factory=lambda: np.zeros(0))
    reference_hz: float = 0.0
    clock_offset_s: float = 0.0
    lever_arm_m: Floats = field(default_factory=lambda: np.zeros(3))
    antennas_m: Floats | None = None
    undetermined: tuple[str, ...] = ()
    clock_drift_ppm: float = 0.0
    mount_turn_deg: Floats = field(default_factory=lambda: np.zeros(3))
    gap_change_m: Floats = field(default_factory=lambda: np.zeros(3))
    frequency_response: FrequencyResponse | None = None

    def __post_init__(self) -> None:
        for name in _SCALARS:
            object.__setattr__(self, name, float(_shaped(name, getattr(self, name), ())))
        channels = max(as_finite(name, getattr(self, name)).size for name in _CHANNEL_LISTS)
        for name, neutral in _CHANNEL_LISTS.items():
            given = getattr(self, name) if np.size(getattr(self, name)) else np.full(channels, neutral)
            object.__setattr__(self, name, _shaped(name, given, (channels,)))
        for name in _VECTORS:
            object.__setattr__(self, name, _shaped(name, getattr(self, name), (3,)))
        if self.antennas_m is not None:
            object.__setattr__(self, "antennas_m", _shaped("antennas_m", self.antennas_m, (channels, 2, 3)))
        if (self.channel_gain <= 0).any():
            raise InputError("every channel_gain must be above 0")
        if abs(self.clock_drift_ppm) > _MOST_DRIFT_PPM:
            raise InputError(f"clock_drift_ppm is far beyond any real clock's: {self.clock_drift_ppm:g}")
        if self.frequency_response and self.frequency_response.rows not in (1, channels):
            raise InputError(f"{_RESPONSE} has {self.frequency_response.rows} rows, but there are {channels} channels")

    @property
    def channels(self) -> int:
        """How many channels it describes; 0 when it suits any number."""
        return len(self.channel_gain)

    @property
    def moves_antennas(self) -> bool:
        return any(getattr(self, name).any() for name in _VECTORS)

    @property
    def moves_clock(self) -> bool:
        return bool(self.clock_offset_s or self.clock_drift_ppm)

    def check_channels(self, rows_in_sweep: int) -> None:
        if self.channels not in (0, rows_in_sweep):
            raise InputError(
                f"the calibration is for {self.channels} channels, but a sweep has {rows_in_sweep} rows; "
                "calibrate with the radar set up as it is for the scan"
            )

    def response(self, frequencies_hz: Floats) -> Samples:
        """What each channel does to the true echo, shape (channels, F); one row when it suits any number."""
        common = np.exp(-2j * np.pi * frequencies_hz * self.delay_s)[None]
        if self.frequency_response:
            common = common * self.frequency_response.at(frequencies_hz)
        if not self.channels:
            return common.astype(np.complex64)
        slope = -2 * np.pi * np.outer(self.channel_delay_s, frequencies_hz - self.reference_hz)
        own = self.channel_gain[:, None] * np.exp(1j * (np.radians(self.channel_phase_deg)[:, None] + slope))
        return (common * own).astype(np.complex64)

    def correct(self, samples: Samples, frequencies_hz: Floats, channel: ArrayLike) -> Samples:
        """Samples (rows, F) without what `response` gives. `channel` is (rows,)."""
        inverse = 1 / self.response(frequencies_hz)
        if not self.channels:
            return samples * inverse
        channel = np.asarray(channel)
        if channel.size and channel.max() >= self.channels:
            self.check_channels(channel.max() + 1)
        return samples * inverse[channel]

    def lead_s(self, since_start_s: Floats) -> Floats:
        """What to add to the radar's stamps, so long after the scan's first, to get the tracker's times."""
        return self.clock_offset_s + 1e-6 * self.clock_drift_ppm * since_start_s

    def placed(self, tx_m: ArrayLike, rx_m: ArrayLike | None, *, any_frame: bool = False) -> tuple[Floats, Floats]:
        """Where antennas really are that were thought to be here on the scanner: (rows, 3), in whole sweeps.

        With `any_frame` the places need not be in the scanner's own frame.
        """
        places_m = _layout_m(tx_m, rx_m)
        sweep_m = places_m[: self.channels or None]
        adjustment = self._adjustment.seen_in(frame_between(self.antennas_m, sweep_m, any_frame=any_frame))
        places_m = places_m + adjustment.moves_m(places_m, sweep_m.mean(axis=(0, 1)))
        return places_m[:, 0], places_m[:, 1]

    def lever_arm_for(self, tx_m: ArrayLike, rx_m: ArrayLike | None) -> Floats:
        """The lever arm alone, in the frame in which one sweep's antennas, (channels, 3), have these places."""
        return frame_between(self.antennas_m, _layout_m(tx_m, rx_m)) @ self.lever_arm_m

    def inverse(self) -> "Calibration":
        """The calibration that takes this one out again."""
        opposites = ("delay_s", "channel_phase_deg", "channel_delay_s", "clock_offset_s", "clock_drift_ppm")
        return replace(
            self,
            channel_gain=1 / self.channel_gain,
            antennas_m=_adjusted_m(self.antennas_m, self._adjustment),
            frequency_response=self.frequency_response and self.frequency_response.inverse(),
            **{name: -getattr(self, name) for name in opposites},
            **_vectors(self._adjustment.inverse()),
        )

    @property
    def _adjustment(self) -> Adjustment:
        return Adjustment(self.gap_change_m, turn_matrix(np.radians(self.mount_turn_deg)), self.lever_arm_m)

    def then(self, later: "Calibration") -> "Calibration":
        """One calibration that does the work of this and of `later`, which was measured with this one applied."""
        channels = max(self.channels, later.channels)
        gain, phase_deg, delay_s = np.ones(channels), np.zeros(channels), np.zeros(channels)
        for part in (self, later):
            part.check_channels(channels)
            if part.channels:
                gain *= part.channel_gain
                delay_s += part.channel_delay_s
                phase_deg += part.channel_phase_deg
                phase_deg -= 360 * (later.reference_hz - part.reference_hz) * part.channel_delay_s
        own = self._adjustment.seen_in(frame_between(_adjusted_m(self.antennas_m, self._adjustment), later.antennas_m))
        responses = [part.frequency_response for part in (self, later) if part.frequency_response]
        return Calibration(
            delay_s=self.delay_s + later.delay_s,
            channel_gain=gain,
            channel_phase_deg=(phase_deg + 180) % 360 - 180,
            channel_delay_s=delay_s,
            reference_hz=later.reference_hz,
            clock_offset_s=self.clock_offset_s + later.clock_offset_s,
            clock_drift_ppm=self.clock_drift_ppm + later.clock_drift_ppm,
            antennas_m=self.antennas_m if later.antennas_m is None else _adjusted_m(later.antennas_m, own.inverse()),
            frequency_response=reduce(FrequencyResponse.times, responses) if responses else None,
            undetermined=tuple(name for name in later.undetermined if name in self.undetermined),
            **_vectors(own.then(later._adjustment)),
        )

    def with_response_of(self, measured: "Calibration") -> "Calibration":
        """This one's clock and antennas, and all that the other does to the samples."""
        self.check_channels(measured.channels)
        names = ("delay_s", "reference_hz", *_CHANNEL_LISTS, _RESPONSE)
        undetermined = tuple(name for name in self.undetermined if name in measured.undetermined)
        return replace(self, undetermined=undetermined, **{name: getattr(measured, name) for name in names})

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as the file and a recording's `start` message hold them.

        The version is the lowest that holds them all, so an older handsar applies either everything or nothing.
        """
        plain = {
            name: np.asarray(value).tolist()
            for name in _NUMBERS
            if (value := getattr(self, name)) is not None and (name not in _SINCE_VERSION_2 or np.any(value))
        }
        if self.frequency_response:
            plain[_RESPONSE] = self.frequency_response.to_dict()
        version = VERSION if plain.keys() & {*_SINCE_VERSION_2, _RESPONSE} else 1
        return {"format": FORMAT, "version": version, **plain, "undetermined": list(self.undetermined)}

    @classmethod
    def from_dict(cls, values: Any) -> "Calibration":
        if not isinstance(values, dict) or values.get("format") != FORMAT:
            raise InputError(f'not a calibration: it lacks "format": "{FORMAT}"; `handsar calibrate` writes one')
        if values.get("version") not in range(1, VERSION + 1):
            raise InputError(
                f"the calibration is of version {values.get('version')!r:.20}, and this handsar reads versions "
                f"1 to {VERSION}; upgrade handsar"
            )
        # A misspelt key would otherwise leave its fault silently uncorrected.
        if unknown := [name for name in values if name not in (*_NUMBERS, _RESPONSE, *_NOTES)]:
            raise InputError(f"unknown key {unknown[0]!r:.40}; the keys are {', '.join((*_NUMBERS, _RESPONSE))}")
        undetermined = values.get("undetermined", [])
        if not isinstance(undetermined, list):
            raise InputError("undetermined must be a list of names")
        numbers = {name: value for name, value in values.items() if name in _NUMBERS}
        response = None if values.get(_RESPONSE) is None else FrequencyResponse.from_dict(values[_RESPONSE])
        return cls(**numbers, frequency_response=response, undetermined=tuple(map(str, undetermined)))

    @classmethod
    def load(cls, path: Path | str) -> "Calibration":
        return read_json(Path(path), "calibration", cls.from_dict)

    def save(self, path: Path | str) -> None:
        lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in self.to_dict().items())
        with atomic_write(Path(path)) as file:
            file.write(f"{{\n{lines}\n}}\n".encode())


def _layout_m(tx_m: ArrayLike, rx_m: ArrayLike | None) -> Floats:
    ends_m = np.broadcast_arrays(np.atleast_2d(tx_m), np.atleast_2d(tx_m if rx_m is None else rx_m))
    return np.stack(ends_m, axis=-2)


def _adjusted_m(layout_m: Floats | None, adjustment: Adjustment) -> Floats | None:
    """Only a layout's shape and attitude count, so it is not shifted."""
    return None if layout_m is None else layout_m + adjustment._replace(shift_m=np.zeros(3)).moves_m(layout_m)


def _vectors(adjustment: Adjustment) -> dict[str, Any]:
    """As a calibration's attributes. What cancels but for rounding becomes 0, and then needs no orientations."""
    turn_deg = (
        np.zeros(3) if np.array_equal(adjustment.turn, np.eye(3)) else np.degrees(turn_vector_rad(adjustment.turn))
    )
    vectors = zip(_VECTORS, (adjustment.shift_m, turn_deg, adjustment.gap_change_m), strict=True)
    return {name: np.where(np.abs(vector) < _ROUNDING, 0.0, vector) for name, vector in vectors}


def _shaped(name: str, values: Any, shape: tuple[int, ...]) -> Floats:
    array = as_finite(name, values)
    if array.shape != shape:
        raise InputError(f"{name} must {f'have shape {shape}' if shape else 'be one number'}, not shape {array.shape}")
    return array
