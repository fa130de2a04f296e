"""The version 1 messages between an adapter and the service, which docs/protocol.md describes.

`decode` checks a message by itself. A sweep can be judged only against its start, which `Start.rows_of` does.
"""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import msgpack
import numpy as np

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.messages import unpacking
from handsar_devices.messages.unpacking import count, describe, number, optional, points, required, text, vector
from handsar_devices.model.arrays import (
    LIGHT_SPEED_M_S,
    Floats,
    Samples,
    as_finite,
    as_frequencies,
    as_positions,
    as_samples,
    as_wave_speed,
)
from handsar_devices.model.provenance import Provenance
from handsar_devices.model.region import Region
from handsar_devices.model.versions import version_for
from handsar_devices.model.wall import WALL_NAMES, Wall, check_in_air

VERSION = 1
SAMPLE_TYPE = np.dtype("<c8")
OPTION_NAMES = ("quality", "weighting", "window", "background", "leakage_range_m")

Rows = tuple[Samples, Floats, Floats | None]


class MessageError(InputError):
    """A message is at fault. `stream`, and `seq` for a sweep, are given where they could be read."""

    def __init__(self, message: str, stream: str | None = None, seq: int | None = None) -> None:
        super().__init__(message)
        self.stream = stream
        self.seq = seq

    def reply(self) -> "Error":
        return Error(self.stream or "", str(self), self.seq)


@dataclass(frozen=True, eq=False)
class Antennas:
    """A place for each row of a sweep, in the scanner's frame, which looks along its +z."""

    tx_m: Floats
    rx_m: Floats | None = None


@dataclass(frozen=True, eq=False)
class Pose:
    """What takes the scanner's frame to the world."""

    position_m: Floats
    quaternion_xyzw: Floats

    def rotation(self) -> Floats:
        """The matrix, written out because this runs for every sweep and SciPy's takes several times as long."""
        parts = self.quaternion_xyzw.tolist()
        norm = math.hypot(*parts)
        if not 1e-6 < norm < math.inf:
            raise InputError(f"quaternion_xyzw must be finite and not zero, but is {parts}")
        x, y, z, w = (part / norm for part in parts)
        return 2 * np.array(
            [
                [0.5 - y * y - z * z, x * y - z * w, x * z + y * w],
                [x * y + z * w, 0.5 - x * x - z * z, y * z - x * w],
                [x * z - y * w, y * z + x * w, 0.5 - x * x - y * y],
            ]
        )


@dataclass(frozen=True, eq=False)
class Sweep:
    """Rows measured together: their samples as bytes, and either a pose or each row's place in the world.

    `scanner_pose` (beside `tx_m`), `row_t_s` and `duration_s` do not affect the image. They are kept for calibration.
    """

    stream: str
    seq: int
    t_s: float
    samples: bytes = field(repr=False)
    pose: Pose | None = None
    tx_m: Floats | None = None
    rx_m: Floats | None = None
    scanner_pose: Pose | None = None
    row_t_s: Floats | None = None
    duration_s: float | None = None


@dataclass(frozen=True, eq=False)
class Start:
    """Opens a scan. `calibration` is a record of what the adapter has already applied to the samples and poses.

    `provenance` is for sweeps that are sent again: when they were measured, and what was lost of them before.
    """

    stream: str
    frequencies_hz: Floats
    name: str = ""
    region: Region | None = None
    options: dict[str, Any] = field(default_factory=dict)
    wave_speed_m_s: float = LIGHT_SPEED_M_S
    antennas: Antennas | None = None
    calibration: dict[str, Any] | None = None
    expected_sweeps: int | None = None
    clip_level: float | None = None
    provenance: Provenance | None = None
    wall: Wall | None = None

    @property
    def stored_version(self) -> float:
        """Of a recording that begins with this message."""
        return version_for(self.region, self.wall)

    def full_provenance(self) -> Provenance:
        """All that this message tells of its sweeps."""
        own: dict[str, Any] = {"name": self.name, "calibration": self.calibration, "clip_level": self.clip_level}
        return replace(self.provenance or Provenance(), options={}, **own)

    def with_provenance(self, known: Provenance) -> "Start":
        """The start under which to send a scan again, of which this is known."""
        return replace(
            self,
            name=known.name or self.name,
            options=self.options | {name: known.options[name] for name in OPTION_NAMES if name in known.options},
            calibration=known.calibration,
            clip_level=known.clip_level,
            provenance=None if known == Provenance() else replace(known, name="", calibration=None, clip_level=None),
        )

    def rows_of(self, sweep: Sweep) -> Rows:
        """A sweep's checked samples, tx_m and rx_m (None if monostatic) in the world. Raises MessageError."""
        try:
            tx_m, rx_m = self._places_m(sweep)
            rows, columns = len(tx_m), len(self.frequencies_hz)
            if len(sweep.samples) != (wanted := rows * columns * SAMPLE_TYPE.itemsize):
                raise InputError(
                    f"samples has {len(sweep.samples):,} bytes, but {rows} rows of {columns} complex64 take {wanted:,}"
                )
            if sweep.row_t_s is not None and len(as_finite("row_t_s", sweep.row_t_s)) != rows:
                raise InputError(f"row_t_s must have one time for each of the {rows} rows, not {len(sweep.row_t_s)}")
            samples = as_samples(np.frombuffer(sweep.samples, SAMPLE_TYPE).reshape(rows, columns), columns)
            return samples, as_positions("tx_m", tx_m), None if rx_m is None else as_positions("rx_m", rx_m, rows)
        except InputError as error:
            raise MessageError(str(error), sweep.stream, sweep.seq) from None

    def _places_m(self, sweep: Sweep) -> tuple[Floats, Floats | None]:
        if sweep.pose is None and sweep.tx_m is not None:
            return sweep.tx_m, sweep.rx_m
        if sweep.pose is None or sweep.tx_m is not None:
            raise InputError("a sweep needs either pose or tx_m, and not both")
        if self.antennas is None:
            raise InputError("a sweep with a pose needs antennas in the start message")
        position_m, turn = as_positions("position_m", sweep.pose.position_m), sweep.pose.rotation().T
        tx_m, rx_m = self.antennas.tx_m, self.antennas.rx_m
        return tx_m @ turn + position_m, None if rx_m is None else rx_m @ turn + position_m


@dataclass(frozen=True)
class Status:
    """What the adapter wants the operator to know. `left_out` counts, by reason, all sweeps not sent so far."""

    stream: str
    tracking_lost: bool = False
    clipping: bool = False
    left_out: dict[str, int] = field(default_factory=dict)
    message: str = ""


@dataclass(frozen=True)
class End:
    """`reason` says why the scan ended early, if it did."""

    stream: str
    sweeps: int
    reason: str = ""


@dataclass(frozen=True)
class Ack:
    """Every seq below `next` is settled. `ended` says whether the stream's end has arrived.

    `state` is that of the stream's scan: live, or else paused, finished or deleted, and then sweeps are left out.
    """

    stream: str
    next: int
    ended: bool | None = None
    state: str | None = None


@dataclass(frozen=True)
class Error:
    stream: str
    message: str
    seq: int | None = None


Message = Start | Sweep | Status | End | Ack | Error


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
