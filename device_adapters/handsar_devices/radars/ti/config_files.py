"""Reads the two kinds of TI configuration: the serial commands of a .cfg, and mmWave Studio's .mmwave.json."""

import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from handsar_devices.errors import InputError
from handsar_devices.host.text import read_text
from handsar_devices.radars.ti.config import RECEIVERS, Config, Profile

_MAX_FILE_BYTES = 2**20
_CHIRP_SLOTS = 512
# The fewest arguments of each command that is read. Others are only passed on to the radar.
_ARGUMENTS = {
    "channelCfg": 2,
    "adcCfg": 2,
    "adcbufCfg": 4,
    "profileCfg": 11,
    "chirpCfg": 8,
    "frameCfg": 6,
    "dfeDataOutputMode": 1,
    "bpmCfg": 2,
}
_SPELLING = {name.lower(): name for name in (*_ARGUMENTS, "lvdsStreamCfg", "flushCfg", "sensorStart", "sensorStop")}
_ONLY_PLAIN_FRAMES = "only plain frames are supported (dfeDataOutputMode 1), not advanced frames or continuous mode"
_NO_PHASE_CODES = "binary phase modulation is not supported; let the transmitters fire in turn"


@dataclass(frozen=True)
class _Chirps:
    """The fields of `chirpCfg`, which defines a run of chirps."""

    first: float
    last: float
    profile: float
    start_offset: float
    slope_offset: float
    idle_offset_us: float
    adc_start_offset: float
    tx_mask: float


def read_config(path: Path) -> Config:
    if path.is_file() and path.stat().st_size > _MAX_FILE_BYTES:
        raise InputError(f"{path} is too large to be a radar configuration (.cfg or .mmwave.json)")
    text = read_text(path)
    try:
        is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
        return parse_studio_json(text) if is_json else parse_cfg(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_cfg(text: str) -> Config:
    commands, found = _read_commands(text)
    for name in ("profileCfg", "chirpCfg", "frameCfg", "channelCfg"):
        if not found[name]:
            raise InputError(_ONLY_PLAIN_FRAMES if "advFrameCfg" in text else f"there is no {name} line")
    last = {name: lines[-1] for name, lines in found.items() if lines}
    if last.get("dfeDataOutputMode", [1])[0] != 1:
        raise InputError(_ONLY_PLAIN_FRAMES)
    if last.get("bpmCfg", [0, 0])[1]:
        raise InputError(_NO_PHASE_CODES)
    _check_adc(*last.get("adcCfg", [2, 1])[:2])
    lanes, q_first = None, None
    if "adcbufCfg" in last:
        # Counted from the end, since early SDKs have no leading subframe number.
        real, swap, one_block_each, _ = last["adcbufCfg"][-4:]
        if real:
            raise InputError("adcbufCfg asks for real samples; imaging needs complex ones (format 0)")
        lanes, q_first = (2 if one_block_each else 4), bool(swap)
    profiles = {line[0]: _profile(*(line[n] for n in (1, 7, 2, 3, 4, 9, 10))) for line in found["profileCfg"]}
    chirps = [_Chirps(*line[:8]) for line in found["chirpCfg"]]
    return _assemble(profiles, chirps, last["channelCfg"][:2], last["frameCfg"][:6], lanes, q_first, tuple(commands))


def _read_commands(text: str) -> tuple[list[str], dict[str, list[list[float]]]]:
    """Every command without its comment, and the numbers of those that are read here."""
    commands: list[str] = []
    found: dict[str, list[list[float]]] = {name: [] for name in _ARGUMENTS}
    for number, line in enumerate(text.splitlines(), 1):
        if not (words := re.split(r"[%#]|//", line)[0].split()):
            continue
        name = _SPELLING.get(words[0].lower(), words[0])
        commands.append(" ".join([name, *words[1:]]))
        if name == "flushCfg":
            found = {name: [] for name in _ARGUMENTS}
        elif name in _ARGUMENTS:
            if len(words) <= _ARGUMENTS[name]:
                raise InputError(f"line {number}: {name} needs {_ARGUMENTS[name]} values or more, not {len(words) - 1}")
            found[name].append([_number(f"line {number}: {name}", word) for word in words[1:]])
    return commands, found


def parse_studio_json(text: str) -> Config:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}") from None
    devices = _entries(document, "mmWaveDevices")
    if len(devices) != 1:
        raise InputError(f"it describes {len(devices)} chips; only single-chip radars are supported")
    rf, capture = _field(devices[0], "rfConfig"), _field(devices[0], "rawDataCaptureConfig")
    if _field(rf, "waveformType") not in ("legacyFrameChirp", "singleFrameChirp"):
        raise InputError(_ONLY_PLAIN_FRAMES)
    if rf.get("MIMOScheme") == "BPM":
        raise InputError(_NO_PHASE_CODES)
    _check_adc(*_numbers(_field(rf, "rlAdcOutCfg_t"), "fmt", "b2AdcBits b2AdcOutFmt"))
    profile_keys = (
        "profileId startFreqConst_GHz freqSlopeConst_MHz_usec idleTimeConst_usec adcStartTimeConst_usec "
        "rampEndTime_usec numAdcSamples digOutSampleRate"
    )
    chirp_keys = (
        "chirpStartIdx chirpEndIdx profileId startFreqVar_MHz freqSlopeVar_KHz_usec idleTimeVar_usec "
        "adcStartTimeVar_usec txEnable"
    )
    frame_keys = "chirpStartIdx chirpEndIdx numLoops numFrames framePeriodicity_msec triggerSelect"
    profiles = [_numbers(entry, "rlProfileCfg_t", profile_keys) for entry in _entries(rf, "rlProfiles")]
    (swap,) = _numbers(capture, "rlDevDataFmtCfg_t", "iqSwapSel")
    (lane_mask,) = _numbers(capture, "rlDevLaneEnable_t", "laneEn")
    (one_block_each,) = _numbers(capture, "rlDevDataFmtCfg_t", "chInterleave")
    return _assemble(
        {values[0]: _profile(*values[1:]) for values in profiles},
        [_Chirps(*_numbers(entry, "rlChirpCfg_t", chirp_keys)) for entry in _entries(rf, "rlChirps")],
        _numbers(rf, "rlChanCfg_t", "rxChannelEn txChannelEn"),
        _numbers(rf, "rlFrameCfg_t", frame_keys),
        lanes=2 if one_block_each and lane_mask <= 0b11 else 4,
        q_first=bool(swap),
    )


def read_recorder_settings(path: Path) -> tuple[str, bool]:
    """From the cf.json of TI's command-line recorder: the layout of its files, and whether it flipped sign bits."""
    text = read_text(path)
    try:
        card = _field(json.loads(text), "DCA1000Config")
        (mode,) = _numbers({"card": card}, "card", "lvdsMode")
        reordered, toggled = _numbers(card, "dataFormatConfig", "reorderEnable MSBToggle")
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not the cf.json of TI's recorder: {error}") from None
    layout = ("four-lane" if mode == 1 else "two-lane") + ("-reordered" if reordered else "")
    return layout, bool(reordered and toggled)


def _field(parent: Any, key: str) -> Any:
    if not isinstance(parent, dict) or key not in parent:
        raise InputError(f"it lacks {key}")
    return parent[key]


def _entries(parent: Any, key: str) -> list[Any]:
    """A list, also where a round trip through MATLAB has reduced a list of one to its element."""
    value = _field(parent, key)
    return value if isinstance(value, list) else [value]


def _numbers(parent: Any, section: str, keys: str) -> list[float]:
    return [_number(key, _field(_field(parent, section), key)) for key in keys.split()]


def _number(where: str, value: Any) -> float:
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


def _check_adc(bits: float, output_format: float) -> None:
    if bits != 2 or output_format not in (1, 2):
        raise InputError(f"the ADC must give complex 16-bit samples (adcCfg 2 1), not {bits:g} {output_format:g}")


def _profile(
    start_ghz: float, slope_mhz_us: float, idle_us: float, adc_us: float, end_us: float, samples: float, ksps: float
) -> Profile:
    times_s = (idle_us * 1e-6, adc_us * 1e-6, end_us * 1e-6)
    return Profile(start_ghz * 1e9, slope_mhz_us * 1e12, *times_s, _whole("the sample count", samples), ksps * 1e3)


def _assemble(
    profiles: dict[float, Profile],
    chirps: list[_Chirps],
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


def _chirps_of_loop(chirps: list[_Chirps], first: int, last: int) -> tuple[list[_Chirps], tuple[str, ...]]:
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


def _transmitter(chirp: _Chirps, enabled: tuple[int, ...]) -> int:
    firing = _antennas("a chirp's TX mask", chirp.tx_mask)
    if len(firing) > 1:
        raise InputError(f"a chirp fires {len(firing)} transmitters at once; give each its own chirp (masks 1, 2, 4)")
    if firing[0] not in enabled:
        raise InputError(f"a chirp fires TX{firing[0] + 1}, which the channel setting (channelCfg) leaves off")
    return firing[0]
