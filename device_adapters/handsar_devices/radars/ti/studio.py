"""What mmWave Studio and TI's recorder save: a .mmwave.json, the log beside each capture, and a cf.json."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from handsar_devices.errors import InputError
from handsar_devices.host.text import read_text
from handsar_devices.radars.ti.config import Config, Profile, frequency_step_hz, slope_step_hz_s
from handsar_devices.radars.ti.config_parts import (
    NO_PHASE_CODES,
    ONLY_PLAIN_FRAMES,
    Chirps,
    as_number,
    assemble,
    check_adc,
    make_profile,
    require,
)

# The fewest values of each logged command that is read. The radar's answer, 0 for success, follows them.
_LOGGED = {
    "ChannelConfig": 2,
    "AdcOutConfig": 2,
    "DataFmtConfig": 5,
    "LaneConfig": 1,
    "ProfileConfig": 11,
    "ChirpConfig": 8,
    "FrameConfig": 5,
    "AdvancedFrameConfig": 1,
}
_SPELLING = {name.lower(): name for name in _LOGGED}
_TICK_US, _FRAME_TICK_MS = 0.01, 5e-6
_TOP_OF_BAND_HZ = 81.05e9


class _Entry(NamedTuple):
    line: int
    name: str
    values: list[float]


def parse_studio_log(text: str) -> Config:
    """A log holds a whole session, so the last of each setting counts. It does not say how frames were triggered."""
    entries, notes = _accepted_entries(text)
    last = {entry.name: entry.values for entry in entries}
    # Studio logs an advanced frame of one part after every plain one.
    frames = [entry.name for entry in entries if entry.name.endswith("FrameConfig")]
    if frames[-1:] == ["AdvancedFrameConfig"] and (frames[-2:-1] != ["FrameConfig"] or last[frames[-1]][0] != 1):
        raise InputError(ONLY_PLAIN_FRAMES)
    require(
        [f"API:{name}" for name in ("ProfileConfig", "ChirpConfig", "FrameConfig", "ChannelConfig") if name not in last]
    )
    check_adc(*last.get("AdcOutConfig", last.get("DataFmtConfig", [15, 2, 1])[1:])[:2])
    lanes, q_first = None, None
    if "DataFmtConfig" in last:
        swap, one_block_each = last["DataFmtConfig"][3:5]
        lanes, q_first = _lanes(one_block_each, last.get("LaneConfig", [0b11])[0]), bool(swap)
    chips = re.findall(r"API:select_chip_version\W+(\w+)", text, re.IGNORECASE)
    profiles = {entry.values[0]: entry.values for entry in entries if entry.name == "ProfileConfig"}
    chirps = [Chirps(*entry.values[:8]) for entry in entries if entry.name == "ChirpConfig"]
    first, final, frame_count, loops, period = last["FrameConfig"][:5]
    config = assemble(
        {number: _logged_profile(values, chips, notes) for number, values in profiles.items()},
        [replace(chirp, idle_offset_us=chirp.idle_offset_us * _TICK_US) for chirp in chirps],
        last["ChannelConfig"][1::-1],
        [first, final, loops, frame_count, period * _FRAME_TICK_MS, 1],
        lanes,
        q_first,
    )
    return replace(config, notes=(*config.notes, *notes, *_changes(entries, text)))


def _accepted_entries(text: str) -> tuple[list[_Entry], list[str]]:
    """The settings that the radar took, and a note of those that it refused."""
    entries: list[_Entry] = []
    refused: list[_Entry] = []
    for number, line in enumerate(text.split("\n"), 1):
        found = re.search(r"API:(\w+)[,;\t](.*)", line, re.IGNORECASE)
        if not found or not (name := _SPELLING.get(found[1].lower())):
            continue
        numbers = [as_number(f"line {number}: {name}", word) for word in re.findall(r'[^\s,;"]+', found[2])]
        if len(numbers) <= _LOGGED[name]:
            raise InputError(f"line {number}: {name} needs {_LOGGED[name] + 1} values or more, not {len(numbers)}")
        (refused if numbers[-1] else entries).append(_Entry(number, name, numbers[:-1]))
    if not refused:
        return entries, []
    final = refused[-1]
    return entries, [
        f"{len(refused)} setting(s) that the radar refused are not used, last {final.name} on line {final.line}"
    ]


def _changes(entries: list[_Entry], text: str) -> list[str]:
    """A note if a setting was changed: the capture may be older than the change."""
    held: dict[tuple[str, float], list[float]] = {}
    changed = []
    for entry in entries:
        key = entry.name, entry.values[0] if entry.name in ("ProfileConfig", "ChirpConfig") else 0
        if held.get(key, entry.values) != entry.values and entry.name != "AdvancedFrameConfig":
            changed.append(entry)
        held[key] = entry.values
    if not changed:
        return []
    note = f"the log holds several settings, and the last are used ({changed[-1].name} on line {changed[-1].line})"
    before_start, started, _ = text.lower().rpartition("api:sensorstart")
    unused = started and changed[-1].line > before_start.count("\n")
    return [note + ", although the radar was not started after that" * bool(unused)]


def _logged_profile(values: list[float], chips: list[str], notes: list[str]) -> Profile:
    """The log counts in the synthesiser's steps, which depend on the chip: 80 GHz and 60 GHz are one number."""
    start, idle, adc_start, end, _, _, slope, _, samples, ksps = values[1:11]
    band_hz = 77e9
    start_hz = start * frequency_step_hz(band_hz)
    is_60_ghz = [re.search(r"6[48]\d\d|6[48]xx", chip.lower()) is not None for chip in chips]
    passes_top = start_hz + slope * slope_step_hz_s(band_hz) * end * _TICK_US * 1e-6 > _TOP_OF_BAND_HZ
    either_band = start_hz > 79.99e9
    if any(is_60_ghz[-1:]) or (either_band and (passes_top or any(is_60_ghz))):
        band_hz = 60e9
    elif either_band and not chips:
        notes.append(
            f"the log names no chip, so its ramp is taken to start at {start_hz / 1e9:.4g} GHz, not at 3/4 of that"
        )
    start_ghz, slope_mhz_us = start * frequency_step_hz(band_hz) / 1e9, slope * slope_step_hz_s(band_hz) / 1e12
    return make_profile(start_ghz, slope_mhz_us, idle * _TICK_US, adc_start * _TICK_US, end * _TICK_US, samples, ksps)


def _lanes(one_block_each: float, lane_mask: float) -> int:
    return 2 if one_block_each and lane_mask <= 0b11 else 4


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
        raise InputError(ONLY_PLAIN_FRAMES)
    if rf.get("MIMOScheme") == "BPM":
        raise InputError(NO_PHASE_CODES)
    check_adc(*_numbers(_field(rf, "rlAdcOutCfg_t"), "fmt", "b2AdcBits b2AdcOutFmt"))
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
    return assemble(
        {values[0]: make_profile(*values[1:]) for values in profiles},
        [Chirps(*_numbers(entry, "rlChirpCfg_t", chirp_keys)) for entry in _entries(rf, "rlChirps")],
        _numbers(rf, "rlChanCfg_t", "rxChannelEn txChannelEn"),
        _numbers(rf, "rlFrameCfg_t", frame_keys),
        lanes=_lanes(one_block_each, lane_mask),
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
    return [as_number(key, _field(_field(parent, section), key)) for key in keys.split()]
