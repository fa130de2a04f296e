"""What can be wrong with a rig."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from handsar_devices.errors import InputError
from handsar_devices.model.antenna_layout import turn_matrix
from handsar_devices.model.arrays import Floats, as_finite
from handsar_devices.model.calibration import Calibration

_SPREADS = (
    "channel_gain_db",
    "channel_phase_deg",
    "channel_delay_s",
    "pose_noise_m",
    "pose_noise_deg",
    "pose_drift_m",
)


@dataclass(frozen=True)
class Faults:
    """All off by default. The signs are those of a calibration, which should find the same values.

    Attributes
    ----------
    delay_s : in the cables and the radar, common to all channels.
    channel_gain_db, channel_phase_deg, channel_delay_s : each channel's is drawn evenly from plus or minus this.
    rig_seed : for those draws, so that different scans can share one rig.
    leakage_db : a fixed echo from 2 cm, relative to the scene's mean power.
    noise_db : white noise in each sample, relative to the scene's mean power.
    clock_offset_s, clock_drift_ppm : what the radar stamps t happened at the tracker's t + offset + drift * t.
    lever_arm_m, mount_error_deg : the antennas are shifted, and turned by this rotation vector, in the scanner's frame.
    pose_noise_m, pose_noise_deg : rms along and about each axis, new for each pose.
    pose_drift_m : rms along each axis of a slow, smooth error.
    beam_deg : the full width of each antenna's Gaussian beam at half power.
    spreading : whether an echo's amplitude falls with the distance out and with the distance back.
    """

    delay_s: float = 0.0
    channel_gain_db: float = 0.0
    channel_phase_deg: float = 0.0
    channel_delay_s: float = 0.0
    rig_seed: int = 0
    leakage_db: float | None = None
    noise_db: float | None = None
    clock_offset_s: float = 0.0
    clock_drift_ppm: float = 0.0
    lever_arm_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    mount_error_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    pose_noise_m: float = 0.0
    pose_noise_deg: float = 0.0
    pose_drift_m: float = 0.0
    beam_deg: float | None = None
    spreading: bool = False

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and np.abs(as_finite(name, np.asarray(value, float))).max() > 1e6:
                raise InputError(f"{name} is far beyond any real rig's: {value}")
        for name in _SPREADS:
            if getattr(self, name) < 0:
                raise InputError(f"{name} is a spread, so it cannot be below 0")
        if max(self.channel_gain_db, self.leakage_db or 0, self.noise_db or 0) > 120:
            raise InputError("channel_gain_db, leakage_db and noise_db must be at most 120")
        if self.beam_deg is not None and self.beam_deg < 1:
            raise InputError(f"beam_deg must be 1 or more, not {self.beam_deg}")

    def calibration(self, frequencies_hz: Floats, channels: int, middle_m: ArrayLike = (0, 0, 0)) -> Calibration:
        """The calibration that undoes all that a calibration can of these faults.

        It turns the antennas about their middle, where a mount turns them about the scanner's origin.
        """
        turn = turn_matrix(np.radians(self.mount_error_deg))
        gain, phase, delay = np.random.default_rng(self.rig_seed).uniform(-1, 1, (3, channels))
        return Calibration(
            delay_s=self.delay_s,
            channel_gain=10 ** (gain * self.channel_gain_db / 20),
            channel_phase_deg=phase * self.channel_phase_deg,
            channel_delay_s=delay * self.channel_delay_s,
            reference_hz=float(frequencies_hz.mean()),
            clock_offset_s=self.clock_offset_s,
            lever_arm_m=turn @ np.add(middle_m, self.lever_arm_m) - np.asarray(middle_m, float),
            clock_drift_ppm=self.clock_drift_ppm,
            mount_turn_deg=np.array(self.mount_error_deg),
        )
