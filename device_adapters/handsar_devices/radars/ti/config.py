"""What a TI radar is set to measure, whichever file said so."""

import math
from dataclasses import dataclass, field

import numpy as np

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats, Ints
from handsar_devices.radars.corrections import StatedCorrections

BYTES_PER_SAMPLE = 4  # complex, 16 bits a component
RECEIVERS = 4
MAX_LOOPS = 255  # the firmware's own bound
MAX_FRAME_BYTES = 64 * 2**20


def frequency_step_hz(band_hz: float) -> float:
    """The synthesiser's step on the chips for this band."""
    return (3.6e9 if band_hz >= 70e9 else 2.7e9) / 2**26


def slope_step_hz_s(band_hz: float) -> float:
    return frequency_step_hz(band_hz) * 900e6


@dataclass(frozen=True)
class Profile:
    """One frequency ramp and how it is sampled."""

    start_hz: float
    slope_hz_s: float
    idle_s: float
    adc_start_s: float
    ramp_end_s: float
    samples: int
    rate_hz: float

    def __post_init__(self) -> None:
        if not 2 <= self.samples <= limits.MAX_FREQUENCIES:
            raise InputError(f"a chirp must have 2 to {limits.MAX_FREQUENCIES} samples, not {self.samples}")
        if not 50e9 <= self.start_hz <= 90e9:
            raise InputError(f"the start frequency is {self.start_hz / 1e9:g} GHz; these radars work at 57 to 81 GHz")
        if not 1e5 <= self.rate_hz <= 1e8:
            raise InputError(f"the sample rate must be 100 to 100000 ksps, not {self.rate_hz / 1e3:g}")
        if not all(0 <= time_s <= 0.01 for time_s in (self.idle_s, self.adc_start_s, self.ramp_end_s)):
            raise InputError("the idle, ADC start and ramp end times must lie between 0 and 10000 us")
        if not 1e11 <= self.slope_hz_s <= 1e15:
            raise InputError(f"the ramp must rise by 0.1 to 1000 MHz/us, not {self.slope_hz_s / 1e12:g}")

    @property
    def frequencies_hz(self) -> Floats:
        """The frequency sent as each sample is taken. Sampling starts part of the way up the ramp."""
        return self.start_hz + self.synthesised_slope_hz_s * (self.adc_start_s + np.arange(self.samples) / self.rate_hz)

    @property
    def synthesised_slope_hz_s(self) -> float:
        """The slope that the chip makes: the one asked for, cut down to a whole number of steps."""
        step_hz_s = slope_step_hz_s(self.start_hz)
        # TI's tools print a whole number of steps to three decimals, which can fall just short of it.
        return math.floor(self.slope_hz_s / step_hz_s + 0.02) * step_hz_s

    @property
    def sampling_s(self) -> float:
        return self.samples / self.rate_hz


@dataclass(frozen=True)
class Config:
    """A frame is `loops` loops; a loop is one chirp from each of `transmitters`, and becomes one sweep.

    Attributes
    ----------
    transmitters, receivers : antenna numbers from 0; the transmitters in firing order.
    extra_idle_s : for each chirp of a loop, idle time beyond the profile's.
    frames : how many the radar sends before it stops; 0 for no end.
    lanes, q_first : how samples leave the chip; None where the file does not say.
    commands : the lines of a .cfg file, to send to the radar.
    notes : what was odd about the file, for the user to read.
    """

    profile: Profile
    transmitters: tuple[int, ...]
    receivers: tuple[int, ...]
    extra_idle_s: tuple[float, ...]
    loops: int
    frames: int
    frame_period_s: float
    software_trigger: bool
    lanes: int | None
    q_first: bool | None
    commands: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    corrections: StatedCorrections = field(default_factory=StatedCorrections)

    def __post_init__(self) -> None:
        if not 1 <= self.loops <= MAX_LOOPS:
            raise InputError(f"a frame must have 1 to {MAX_LOOPS} loops, not {self.loops}")
        if self.frames < 0:
            raise InputError(f"the number of frames must be 0 (no end) or more, not {self.frames}")
        if not all(0 <= idle_s <= 0.01 for idle_s in self.extra_idle_s):
            raise InputError("a chirp's added idle time must lie between 0 and 10000 us")
        if not 1e-5 <= self.frame_period_s <= 10:
            raise InputError(f"the frame period must be 0.01 to 10000 ms, not {self.frame_period_s * 1e3:g}")
        if self.frame_bytes > MAX_FRAME_BYTES:
            raise InputError(f"a frame would hold {self.frame_bytes:,} bytes; the limit is {MAX_FRAME_BYTES:,}")

    @property
    def chirps_per_frame(self) -> int:
        return self.loops * len(self.transmitters)

    @property
    def rows_per_loop(self) -> int:
        return len(self.transmitters) * len(self.receivers)

    @property
    def chirp_bytes(self) -> int:
        """With four lanes, those of unused receivers are still sent, as zeros."""
        slots = RECEIVERS if self.lanes == 4 else len(self.receivers)
        return self.profile.samples * slots * BYTES_PER_SAMPLE

    @property
    def loop_bytes(self) -> int:
        return self.chirp_bytes * len(self.transmitters)

    @property
    def frame_bytes(self) -> int:
        return self.loop_bytes * self.loops

    @property
    def burst_s(self) -> float:
        """How long a frame's chirps take."""
        return self.loops * sum(idle_s + self.profile.idle_s + self.profile.ramp_end_s for idle_s in self.extra_idle_s)

    @property
    def data_rate_bit_s(self) -> float:
        return 8 * self.frame_bytes / self.frame_period_s

    def describe_frame(self) -> str:
        """The frame size and how it comes about."""
        slots = self.chirp_bytes // (self.profile.samples * BYTES_PER_SAMPLE)
        return (
            f"{self.frame_bytes} bytes ({self.profile.samples} samples x {slots} RX x {len(self.transmitters)} chirps "
            f"x {self.loops} loops x {BYTES_PER_SAMPLE} bytes)"
        )

    def chirp_times_s(self, chirps: Ints) -> Floats:
        """The middle of the sampling of these chirps, numbered through all frames, after the first frame began."""
        profile = self.profile
        ends_s = np.cumsum(np.add(self.extra_idle_s, profile.idle_s + profile.ramp_end_s))
        middles_s = ends_s - profile.ramp_end_s + profile.adc_start_s + profile.sampling_s / 2
        frame, in_frame = np.divmod(chirps, self.chirps_per_frame)
        loop, in_loop = np.divmod(in_frame, len(self.transmitters))
        return frame * self.frame_period_s + loop * ends_s[-1] + middles_s[in_loop]

    def sampled_by_s(self, byte_counts: Ints) -> Floats:
        """The earliest time at which so many bytes of the stream exist: when the last one's chirp has been sampled."""
        return self.chirp_times_s((byte_counts - 1) // self.chirp_bytes) + self.profile.sampling_s / 2

    def row_antennas(self) -> tuple[Ints, Ints]:
        """The transmitter and the receiver of each row of a loop: chirps in firing order, then receivers."""
        return np.repeat(self.transmitters, len(self.receivers)), np.tile(self.receivers, len(self.transmitters))

    def row_times_s(self, loops: Ints) -> Floats:
        """Like `chirp_times_s`, for each row of these loops: shape (loops, rows_per_loop)."""
        count = len(self.transmitters)
        return np.repeat(self.chirp_times_s(loops[:, None] * count + np.arange(count)), len(self.receivers), axis=1)
