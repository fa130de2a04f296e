"""Tells the kinds of TI configuration apart, and reads the serial commands of a .cfg."""

import re
from dataclasses import replace
from pathlib import Path

from handsar_devices.errors import InputError
from handsar_devices.host.text import read_text
from handsar_devices.model.arrays import LIGHT_SPEED_M_S
from handsar_devices.radars.corrections import StatedCorrections
from handsar_devices.radars.ti.config import RECEIVERS, Config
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
from handsar_devices.radars.ti.studio import parse_studio_json, parse_studio_log

_MAX_FILE_BYTES = 2**24
_MEASURED, _SIGNS = "compRangeBiasAndRxChanPhase", "antPhaseRot"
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
    _MEASURED: 1,
    _SIGNS: 1,
}
_SPELLING = {name.lower(): name for name in (*_ARGUMENTS, "lvdsStreamCfg", "flushCfg", "sensorStart", "sensorStop")}
_LOG_MARK = r"\bAPI:\w+[,;\t]"
_WHAT_IS_READ = (
    "give the .cfg that was sent to the radar, a .mmwave.json, or the log that mmWave Studio leaves beside a capture "
    "(NAME_LogFile.txt)"
)
# Files that look as if they would do, by what marks them.
_NOT_READ = {
    r"<\s*apiname_\w+": f"it is mmWave Studio's XML, which handsar does not read; {_WHAT_IS_READ}",
    r"^[ \t]*(channelRx|startFreqConst)\s*=": (
        f"it is an mmwaveconfig.txt of TI's mmWaveLink examples, which handsar does not read; {_WHAT_IS_READ}"
    ),
    r"\bar1\.\w+\s*\(": f"it is a Lua script for mmWave Studio, which handsar does not read; {_WHAT_IS_READ}",
    r"^[ \t]*chirp(Comn|Timing)Cfg\b": (
        "it is for a low-power chip such as the xWRL6432 (chirpComnCfg, chirpTimingCfg), whose real samples handsar "
        "does not image"
    ),
    r'"DCA1000Config"': (
        f"it sets up the capture card (a cf.json or .setup.json) and says nothing of the chirps; {_WHAT_IS_READ}"
    ),
    r"^Out of sequence count": f"it is the card's log of packets and says nothing of the chirps; {_WHAT_IS_READ}",
}


def is_config(text: str) -> bool:
    """Whether `read_config` knows this kind of text, if only to refuse it by name."""
    return any(_has(text[:_MAX_FILE_BYTES], mark) for mark in (r"^[ \t]*(profile|channel)Cfg\s", _LOG_MARK, *_NOT_READ))


def read_config(path: Path) -> Config:
    """A .cfg, or mmWave Studio's .mmwave.json or log. The content tells which."""
    if path.is_file() and path.stat().st_size > _MAX_FILE_BYTES:
        raise InputError(f"{path} is too large to be a radar configuration")
    text = read_text(path)
    try:
        if _has(text, r"^[ \t]*profileCfg\s"):
            return parse_cfg(text)
        if _has(text, _LOG_MARK):
            return parse_studio_log(text)
        if '"mmWaveDevices"' not in text:
            for mark, refusal in _NOT_READ.items():
                if _has(text, mark):
                    raise InputError(refusal)
        is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
        return parse_studio_json(text) if is_json else parse_cfg(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _has(text: str, mark: str) -> bool:
    return re.search(mark, text, re.IGNORECASE | re.MULTILINE) is not None


def parse_cfg(text: str) -> Config:
    commands, found = _read_commands(text)
    if not found["frameCfg"] and "advFrameCfg" in text:
        raise InputError(ONLY_PLAIN_FRAMES)
    if not any(found.values()):
        raise InputError(f"it is no radar configuration, for there is no profileCfg line; {_WHAT_IS_READ}")
    require([name for name in ("profileCfg", "chirpCfg", "frameCfg", "channelCfg") if not found[name]])
    last = {name: lines[-1] for name, lines in found.items() if lines}
    if last.get("dfeDataOutputMode", [1])[0] != 1:
        raise InputError(ONLY_PLAIN_FRAMES)
    if last.get("bpmCfg", [0, 0])[1]:
        raise InputError(NO_PHASE_CODES)
    check_adc(*last.get("adcCfg", [2, 1])[:2])
    lanes, q_first = None, None
    if "adcbufCfg" in last:
        # Counted from the end, since early SDKs have no leading subframe number.
        real, swap, one_block_each, _ = last["adcbufCfg"][-4:]
        if real:
            raise InputError("adcbufCfg asks for real samples; imaging needs complex ones (format 0)")
        lanes, q_first = (2 if one_block_each else 4), bool(swap)
    profiles = {line[0]: make_profile(*(line[n] for n in (1, 7, 2, 3, 4, 9, 10))) for line in found["profileCfg"]}
    chirps = [Chirps(*line[:8]) for line in found["chirpCfg"]]
    config = assemble(profiles, chirps, last["channelCfg"][:2], last["frameCfg"][:6], lanes, q_first, tuple(commands))
    return _with_corrections(config, last.get(_MEASURED, [0]), last.get(_SIGNS, []))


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
            found |= {name: [] for name in _ARGUMENTS if name not in (_MEASURED, _SIGNS)}
        elif name in _ARGUMENTS:
            if len(words) <= _ARGUMENTS[name]:
                raise InputError(f"line {number}: {name} needs {_ARGUMENTS[name]} values or more, not {len(words) - 1}")
            found[name].append([as_number(f"line {number}: {name}", word) for word in words[1:]])
    return commands, found


def _with_corrections(config: Config, measured: list[float], signs: list[float]) -> Config:
    """What TI's demos do to each channel on the chip, and so never to the raw samples.

    `measured` is a range bias in metres, then a complex factor on I + jQ for each TX and, within it, each RX. `signs`
    go by the order of firing. Measured factors hold the signs already, so TI's demos use only one of the two.
    """
    tx, rx = config.row_antennas()
    firing = list(dict.fromkeys(config.transmitters))
    pairs = [complex(real, -imaginary) for real, imaginary in zip(measured[1::2], measured[2::2], strict=False)]
    lines = [
        (_MEASURED, pairs, (RECEIVERS * tx + rx).tolist()),
        (
            _SIGNS,
            list(map(complex, signs)),
            [RECEIVERS * firing.index(one) + other for one, other in zip(tx, rx, strict=True)],
        ),
    ]
    stated, notes = StatedCorrections(delay_s=2 * measured[0] / LIGHT_SPEED_M_S), list(config.notes)
    for name, values, places in lines:
        if stated.factors or set(values) <= {1}:
            continue
        factors = tuple(values[place] if place < len(values) else 0 for place in places)
        if not all(1e-3 < abs(factor) < 1e3 for factor in factors):
            notes.append(f"the factors of {name} are not applied, as it lacks one for a pair of antennas that is used")
        elif set(factors) != {1}:
            stated = replace(stated, factors=factors, source=name)
    if abs(measured[0]) > 10:
        raise InputError(f"the range bias of {_MEASURED} is in metres, and cannot be {measured[0]:g}")
    return replace(config, corrections=stated, notes=tuple(notes))
