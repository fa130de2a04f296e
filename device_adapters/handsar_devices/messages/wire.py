"""The version 1 messages between an adapter and the service as bytes, which docs/protocol.md describes.

`decode` checks a message by itself. A sweep can be judged only against its start, which `Start.rows_of` does.
"""

import json
from collections.abc import Callable
from typing import Any

import msgpack
import numpy as np

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.messages import unpacking
from handsar_devices.messages.kinds import (
    OPTION_NAMES,
    SAMPLE_TYPE,  # noqa: F401
    Ack,
    Antennas,
    End,
    Error,
    Message,
    MessageError,
    Pose,
    Rows,  # noqa: F401
    Start,
    Status,
    Sweep,
)
from handsar_devices.messages.unpacking import count, describe, number, optional, points, required, text, vector
from handsar_devices.model.arrays import LIGHT_SPEED_M_S, as_frequencies, as_positions, as_wave_speed
from handsar_devices.model.provenance import Provenance
from handsar_devices.model.region import Region
from handsar_devices.model.wall import WALL_NAMES, Wall, check_in_air

VERSION = 1


def encode(message: Message) -> bytes:
    header = {"v": VERSION, "type": type(message).__name__.lower()}
    return msgpack.packb(header | _plain(message), default=_plain)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Provenance):
        return value.to_dict()
    return {key: part for key, part in vars(value).items() if part is not None}


def decode(frame: bytes) -> Message:
    """The message in one frame. Whatever is wrong with the bytes raises MessageError, and nothing else."""
    fields = None
    try:
        fields = unpacking.unpack_map(frame)
        if required(fields, "v", int) != VERSION:
            raise InputError(f"the message is of protocol version {fields['v']}; this handsar speaks version {VERSION}")
        kind = required(fields, "type", str)
        if kind not in _READERS:
            raise InputError(f"type must be one of {', '.join(_READERS)}, not {describe(kind)}")
        # A reply to a message that could not be read at all names no stream.
        return _READERS[kind](text(fields, "stream") if kind == "error" else _stream(fields), fields)
    except InputError as error:
        known = unpacking.peek(frame, ("v", "type", "stream", "seq")) if fields is None else fields
        raise MessageError(str(error), *_sender(known)) from None


def _stream(fields: dict[Any, Any]) -> str:
    stream = required(fields, "stream", str)
    if not 1 <= len(stream) <= limits.MAX_TEXT_CHARACTERS:
        raise InputError(f"stream must have 1 to {limits.MAX_TEXT_CHARACTERS} characters, not {len(stream):,}")
    return stream


def _sender(fields: dict[Any, Any]) -> tuple[str | None, int | None]:
    stream = None
    try:
        stream = _stream(fields)
        return stream, count(fields, "seq") if (fields.get("v"), fields.get("type")) == (VERSION, "sweep") else None
    except InputError:
        return stream, None


def _given(read: Callable[[dict[Any, Any], str], Any], fields: dict[Any, Any], key: str) -> Any:
    return None if fields.get(key) is None else read(fields, key)


def _start(stream: str, fields: dict[Any, Any]) -> Start:
    options = optional(fields, "options", dict) or {}
    wave_speed_m_s = _given(number, fields, "wave_speed_m_s")
    start = Start(
        stream,
        as_frequencies(vector(fields, "frequencies_hz")),
        name=text(fields, "name"),
        region=_given(_region, fields, "region"),
        options={
            name: number(options, name) if name == "leakage_range_m" else text(options, name)
            for name in OPTION_NAMES
            if options.get(name) is not None
        },
        wave_speed_m_s=LIGHT_SPEED_M_S if wave_speed_m_s is None else as_wave_speed(wave_speed_m_s),
        antennas=_given(_antennas, fields, "antennas"),
        calibration=_given(_calibration, fields, "calibration"),
        expected_sweeps=_given(count, fields, "expected_sweeps"),
        clip_level=_given(_level, fields, "clip_level"),
        provenance=None if fields.get("provenance") is None else Provenance.from_dict(fields["provenance"]),
        wall=_given(_wall, fields, "wall"),
    )
    check_in_air(start.wall, start.wave_speed_m_s)
    return start


def _calibration(fields: dict[Any, Any], key: str) -> dict[str, Any]:
    try:
        return json.loads(json.dumps(required(fields, key, dict), allow_nan=False))
    except (TypeError, ValueError, RecursionError):
        raise InputError(f"{key} must be a map that holds only what JSON can") from None


def _level(fields: dict[Any, Any], key: str) -> float:
    if (level := number(fields, key)) <= 0:
        raise InputError(f"{key} must be above 0, not {level:g}")
    return level


def _region(fields: dict[Any, Any], key: str) -> Region:
    box = required(fields, key, dict)
    turned = _given(points, box, "turn"), _given(vector, box, "origin_m")
    return Region(vector(box, "min_m", 3), vector(box, "max_m", 3), vector(box, "shape", 3), *turned)


def _wall(fields: dict[Any, Any], key: str) -> Wall:
    parts = required(fields, key, dict)
    if wall := Wall.among({name: _given(vector, parts, name) for name in WALL_NAMES}):
        return wall
    raise InputError("wall needs layer_permittivity")


def _antennas(fields: dict[Any, Any], key: str) -> Antennas:
    places = required(fields, key, dict)
    tx_m, rx_m = as_positions("the antennas' tx_m", points(places, "tx_m")), _given(points, places, "rx_m")
    return Antennas(tx_m, None if rx_m is None else as_positions("the antennas' rx_m", rx_m, len(tx_m)))


def _sweep(stream: str, fields: dict[Any, Any]) -> Sweep:
    return Sweep(
        stream,
        count(fields, "seq"),
        number(fields, "t_s"),
        required(fields, "samples", bytes),
        pose=_given(_pose, fields, "pose"),
        tx_m=_given(points, fields, "tx_m"),
        rx_m=_given(points, fields, "rx_m"),
        scanner_pose=_given(_pose, fields, "scanner_pose"),
        row_t_s=_given(vector, fields, "row_t_s"),
        duration_s=_given(number, fields, "duration_s"),
    )


def _pose(fields: dict[Any, Any], key: str) -> Pose:
    pose = required(fields, key, dict)
    return Pose(vector(pose, "position_m", 3), vector(pose, "quaternion_xyzw", 4))


def _status(stream: str, fields: dict[Any, Any]) -> Status:
    left_out = optional(fields, "left_out", dict) or {}
    if len(left_out) > 32 or not all(type(reason) is str and len(reason) <= 100 for reason in left_out):
        raise InputError("left_out must map at most 32 reasons, of at most 100 characters, to counts")
    return Status(
        stream,
        tracking_lost=bool(optional(fields, "tracking_lost", bool)),
        clipping=bool(optional(fields, "clipping", bool)),
        left_out={reason: count(left_out, reason) for reason in left_out},
        message=text(fields, "message"),
    )


_READERS: dict[str, Callable[[str, dict[Any, Any]], Message]] = {
    "start": _start,
    "sweep": _sweep,
    "status": _status,
    "end": lambda stream, fields: End(stream, count(fields, "sweeps"), text(fields, "reason")),
    "ack": lambda stream, fields: Ack(
        stream, count(fields, "next"), optional(fields, "ended", bool), _given(text, fields, "state")
    ),
    "error": lambda stream, fields: Error(stream, text(fields, "message"), _given(count, fields, "seq")),
}
