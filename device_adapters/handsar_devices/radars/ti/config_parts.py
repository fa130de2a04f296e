"""From profiles, chirps and a frame, as every kind of TI configuration has them, to one checked `Config`."""

import math
from dataclasses import dataclass
from typing import Any

from handsar_devices.errors import InputError
from handsar_devices.radars.ti.config import RECEIVERS, Config, Profile

_CHIRP_SLOTS = 512
ONLY_PLAIN_FRAMES = "only plain frames are supported (dfeDataOutputMode 1), not advanced frames or continuous mode"
NO_PHASE_CODES = "binary phase modulation is not supported; let the transmitters fire in turn"


@dataclass(frozen=True)
class Chirps:
    """The fields of `chirpCfg`, which defines a run of chirps."""

    first: float
    last: float
    profile: float
    start_offset: float
    slope_offset: float
    idle_offset_us: float
    adc_start_offset: float
    tx_mask: float


def require(missing: list[str]) -> None:
    """`missing` are the needed commands that a file lacks."""
    if missing:
        raise InputError(f"the configuration is incomplete: there is no {' or '.join(missing)} line")


def as_number(where: str, value: Any) -> float:
    text = str(value)
    try:
        number = float(int(text, 16) if text.lower().startswith("0x") else text)
    except (ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        hint = "; the radar reads only a decimal point" if "," in text else ""
        raise InputError(f"{where} has {text!r:.30} where a number belongs{hint}")
    return number


def _whole(name: str, value: float) -> int:
    if value % 1 or abs(value) > 2**31:
        raise InputError(f"{name} must be a whole number, not {value:g}")
    return int(value)


def _antennas(name: str, mask: float) -> tuple[int, ...]:
    if not 0 < _whole(name, mask) < 2**RECEIVERS:
        raise InputError(f"{name} must be a bit mask from 1 to 15, not {mask:g}")
    return tuple(bit for bit in range(RECEIVERS) if int(mask) >> bit & 1)


def check_adc(bits: float, output_format: float) -> None:
    if bits != 2 or output_format not in (1, 2):
        raise InputError(f"the ADC must give complex 16-bit samples (adcCfg 2 1), not {bits:g} {output_format:g}")


def make_profile(
    start_ghz: float, slope_mhz_us: float, idle_us: float, adc_us: float, end_us: float, samples: float, ksps: float
) -> Profile:
    times_s = (idle_us * 1e-6, adc_us * 1e-6, end_us * 1e-6)
    return Profile(start_ghz * 1e9, slope_mhz_us * 1e12, *times_s, _whole("the sample count", samples), ksps * 1e3)


def assemble(
    profiles: dict[float, Profile],
    chirps: list[Chirps],
    masks: list[float],
    frame: list[float],
    lanes: int | None,
    q_first: bool | None,
    commands: tuple[str, ...] = (),
) -> Config:
    first, last, loops, frames, period_ms, trigger = frame
    loop, notes = _chirps_of_loop(chirps, _whole("the first chirp", first), _whole("the last chirp", last))
    if unknown := {chirp.profile for chirp in loop} - profiles.keys():
        raise InputError(f"a chirp uses profile {min(unknown):g}, which is not defined")
    if len({profiles[chirp.profile] for chirp in loop}) > 1 or any(
        chirp.start_offset or chirp.slope_offset or chirp.adc_start_offset for chirp in loop
    ):
        raise InputError("the chirps of a frame cover different frequencies; give them one profile and no offsets")
    return Config(
        profile=profiles[loop[0].profile],
        transmitters=tuple(_transmitter(chirp, _antennas("the TX mask", masks[1])) for chirp in loop),
        receivers=_antennas("the RX mask", masks[0]),
        extra_idle_s=tuple(chirp.idle_offset_us * 1e-6 for chirp in loop),
        loops=_whole("the loop count", loops),
        frames=_whole("the frame count", frames),
        frame_period_s=period_ms * 1e-3,
        software_trigger=trigger == 1,
        lanes=lanes,
        q_first=q_first,
        commands=commands,
        notes=notes,
    )


def _chirps_of_loop(chirps: list[Chirps], first: int, last: int) -> tuple[list[Chirps], tuple[str, ...]]:
    if not 0 <= first <= last < _CHIRP_SLOTS:
        raise InputError(f"a frame's chirps must be numbered upwards within 0 to 511, not {first} to {last}")
    loop = []
    for index in range(first, last + 1):
        if defined := [chirp for chirp in chirps if chirp.first <= index <= chirp.last]:
            loop.append(defined[-1])
        elif loop and index == last:
            # Seen in a file from mmWave Studio: the count of chirps in place of the last one's number.
            return loop, (f"the frame ends with chirp {last}, which is not defined; taking {first} to {last - 1}",)
        else:
            raise InputError(f"the frame uses chirp {index}, which is not defined")
    return loop, ()


def _transmitter(chirp: Chirps, enabled: tuple[int, ...]) -> int:
    firing = _antennas("a chirp's TX mask", chirp.tx_mask)
    if len(firing) > 1:
        raise InputError(f"a chirp fires {len(firing)} transmitters at once; give each its own chirp (masks 1, 2, 4)")
    if firing[0] not in enabled:
        raise InputError(f"a chirp fires TX{firing[0] + 1}, which the channel setting (channelCfg) leaves off")
    return firing[0]
