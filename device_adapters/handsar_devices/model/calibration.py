"""What is wrong with a rig, as `handsar calibrate` measures it, and the file that holds it."""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from handsar_devices.errors import InputError
from handsar_devices.host.atomic import atomic_write
from handsar_devices.host.text import read_text
from handsar_devices.model.arrays import Floats, Samples, as_finite

FORMAT = "handsar-calibration"
VERSION = 1
_SCALARS = ("delay_s", "reference_hz", "clock_offset_s")
_CHANNEL_LISTS = {"channel_gain": 1.0, "channel_phase_deg": 0.0, "channel_delay_s": 0.0}  # and their neutral values
_ARRAYS = (*_CHANNEL_LISTS, "lever_arm_m", "antennas_m")
_NOTES = ("format", "version", "undetermined")


@dataclass(frozen=True, eq=False)
class Calibration:
    """Corrections on top of the settings (delay, clock offset, mounting) that the calibration scan was made with.

    A channel is a row's place in its sweep. It measures the true echo times

        gain * exp(j phase) * exp(-2j pi f delay_s) * exp(-2j pi (f - reference_hz) channel_delay_s)

    Attributes
    ----------
    clock_offset_s : a row that the radar stamps t was measured at the tracker's time t + clock_offset_s.
    lever_arm_m : added to every antenna's place in the scanner's frame.
    antennas_m : (channels, 2, 3), the tx and rx places in the lever arm's frame. They let `lever_arm_for` carry it to
        any other frame, the world's included.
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

    def __post_init__(self) -> None:
        for name in _SCALARS:
            object.__setattr__(self, name, float(_shaped(name, getattr(self, name), ())))
        channels = max(as_finite(name, getattr(self, name)).size for name in _CHANNEL_LISTS)
        for name, neutral in _CHANNEL_LISTS.items():
            given = getattr(self, name) if np.size(getattr(self, name)) else np.full(channels, neutral)
            object.__setattr__(self, name, _shaped(name, given, (channels,)))
        object.__setattr__(self, "lever_arm_m", _shaped("lever_arm_m", self.lever_arm_m, (3,)))
        if self.antennas_m is not None:
            object.__setattr__(self, "antennas_m", _shaped("antennas_m", self.antennas_m, (channels, 2, 3)))
        if (self.channel_gain <= 0).any():
            raise InputError("every channel_gain must be above 0")

    @property
    def channels(self) -> int:
        """How many channels it describes; 0 when it suits any number."""
        return len(self.channel_gain)

    def check_channels(self, rows_in_sweep: int) -> None:
        if self.channels not in (0, rows_in_sweep):
            raise InputError(
                f"the calibration is for {self.channels} channels, but a sweep has {rows_in_sweep} rows; "
                "calibrate with the radar set up as it is for the scan"
            )

    def response(self, frequencies_hz: Floats) -> Samples:
        """What each channel does to the true echo, shape (channels, F); one row when it suits any number."""
        common = np.exp(-2j * np.pi * frequencies_hz * self.delay_s)[None]
        if not self.channels:
            return common.astype(np.complex64)
        slope = -2 * np.pi * np.outer(self.channel_delay_s, frequencies_hz - self.reference_hz)
        own = self.channel_gain[:, None] * np.exp(1j * (np.radians(self.channel_phase_deg)[:, None] + slope))
        return (common * own).astype(np.complex64)

    def correct(self, samples: Samples, frequencies_hz: Floats, channel: ArrayLike) -> Samples:
        """Samples (rows, F) without the delay and the channels' gains and phases. `channel` is (rows,)."""
        inverse = 1 / self.response(frequencies_hz)
        if not self.channels:
            return samples * inverse
        channel = np.asarray(channel)
        if channel.size and channel.max() >= self.channels:
            self.check_channels(channel.max() + 1)
        return samples * inverse[channel]

    def lever_arm_for(self, tx_m: ArrayLike, rx_m: ArrayLike | None) -> Floats:
        """The lever arm in the frame in which one sweep's antennas, (channels, 3), have these places."""
        places_m = np.stack(np.broadcast_arrays(tx_m, tx_m if rx_m is None else rx_m), axis=-2)
        if self.antennas_m is None or places_m.shape != self.antennas_m.shape or not spans_plane(self.antennas_m):
            return self.lever_arm_m
        return turns_onto(self.antennas_m, places_m[None])[0] @ self.lever_arm_m

    def inverse(self) -> "Calibration":
        """The calibration that takes this one out again."""
        opposites = ("delay_s", "channel_phase_deg", "channel_delay_s", "clock_offset_s", "lever_arm_m")
        return replace(self, channel_gain=1 / self.channel_gain, **{name: -getattr(self, name) for name in opposites})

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
        frame = self if later.antennas_m is None else later
        layout_m = np.zeros((2, 3)) if frame.antennas_m is None else frame.antennas_m.swapaxes(0, 1)
        return Calibration(
            delay_s=self.delay_s + later.delay_s,
            channel_gain=gain,
            channel_phase_deg=(phase_deg + 180) % 360 - 180,
            channel_delay_s=delay_s,
            reference_hz=later.reference_hz,
            clock_offset_s=self.clock_offset_s + later.clock_offset_s,
            lever_arm_m=self.lever_arm_for(*layout_m) + later.lever_arm_m,
            antennas_m=frame.antennas_m,
            undetermined=tuple(name for name in later.undetermined if name in self.undetermined),
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as the file and a recording's `start` message hold them."""
        numbers = {name: getattr(self, name) for name in (*_SCALARS, *_ARRAYS)}
        plain = {name: np.asarray(value).tolist() for name, value in numbers.items() if value is not None}
        return {"format": FORMAT, "version": VERSION, **plain, "undetermined": list(self.undetermined)}

    @classmethod
    def from_dict(cls, values: Any) -> "Calibration":
        if not isinstance(values, dict) or values.get("format") != FORMAT:
            raise InputError(f'not a calibration: it lacks "format": "{FORMAT}"; `handsar calibrate` writes one')
        if values.get("version") != VERSION:
            raise InputError(
                f"the calibration is of version {values.get('version')!r:.20}, and this handsar reads version "
                f"{VERSION}; upgrade handsar"
            )
        # A misspelt key would otherwise leave its fault silently uncorrected.
        if unknown := [name for name in values if name not in (*_SCALARS, *_ARRAYS, *_NOTES)]:
            raise InputError(f"unknown key {unknown[0]!r:.40}; the keys are {', '.join((*_SCALARS, *_ARRAYS))}")
        undetermined = values.get("undetermined", [])
        if not isinstance(undetermined, list):
            raise InputError("undetermined must be a list of names")
        numbers = {name: value for name, value in values.items() if name not in _NOTES}
        return cls(**numbers, undetermined=tuple(map(str, undetermined)))

    @classmethod
    def load(cls, path: Path | str) -> "Calibration":
        text = read_text(Path(path))
        try:
            return cls.from_dict(json.loads(text))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not a calibration file, which is JSON: {error}") from None

    def save(self, path: Path | str) -> None:
        lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in self.to_dict().items())
        with atomic_write(Path(path)) as file:
            file.write(f"{{\n{lines}\n}}\n".encode())


def spans_plane(antennas_m: Floats) -> bool:
    """Whether antennas (channels, 2, 3) show every turn of the scanner, as those in a line do not."""
    places_m = antennas_m.reshape(-1, 3)
    extents_m = np.linalg.svd(places_m - places_m.mean(axis=0), compute_uv=False)
    return bool(extents_m[1] > 0.02 * extents_m[0] + 1e-6)


def turns_onto(antennas_m: Floats, moved_m: Floats) -> Floats:
    """The rotation matrices that best lay antennas (channels, 2, 3) on each of `moved_m`, (n, channels, 2, 3)."""
    places_m = antennas_m.reshape(-1, 3) - antennas_m.reshape(-1, 3).mean(axis=0)
    left, _, right = np.linalg.svd(moved_m.reshape(len(moved_m), -1, 3).swapaxes(1, 2) @ places_m)
    left[:, :, 2] *= np.linalg.det(left @ right)[:, None]  # never a mirror image
    return left @ right


def _shaped(name: str, values: Any, shape: tuple[int, ...]) -> Floats:
    array = as_finite(name, values)
    if array.shape != shape:
        raise InputError(f"{name} must {f'have shape {shape}' if shape else 'be one number'}, not shape {array.shape}")
    return array
