"""Reading NatNet's packets. A frame does not state its version, so every length is checked against the layout."""

import socket
import struct
from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

from handsar_devices.errors import InputError
from handsar_devices.trackers.base import Pose, believable

Version = tuple[int, int]

HEADER = struct.Struct("<HH")  # message, length
SERVER_INFO = struct.Struct("<256s4s4sQH?4s")  # name, its version, NatNet's, tick rate, data port, multicast, group
RIGID_BODY = struct.Struct("<i7ffh")  # id, pose, mean error, flags
LABELLED_MARKER = struct.Struct("<i4fhf")  # id, place, size, flags, residual
STAMPS = struct.Struct("<IIdQQQ")  # timecode, subframe, seconds; ticks at mid-exposure, receipt and sending
ENDING = struct.Struct("<hi")  # flags, end of data
SIZED_SECTIONS = (4, 1)  # from this version, sections state their size, and frames hold assets and a precision time
TRACKED, MODELS_CHANGED = 1, 2
MARKER_SET_TYPE, RIGID_BODY_TYPE, SKELETON_TYPE = range(3)


class Message(IntEnum):
    CONNECT = 0
    SERVER_INFO = 1
    ASK_DESCRIPTIONS = 4
    DESCRIPTIONS = 5
    FRAME = 7
    KEEP_ALIVE = 10


class ServerInfo(NamedTuple):
    name: str
    version: Version
    ticks_per_s: int
    data_port: int
    multicast_group: str | None


class Frame(NamedTuple):
    poses: dict[int, Pose | None]  # by streaming id; None where the body is not tracked
    exposure_s: float
    sent_s: float
    models_changed: bool


def pack(message: Message, payload: bytes = b"") -> bytes:
    return HEADER.pack(message, len(payload)) + payload


def unpack(packet: bytes) -> tuple[int, bytes]:
    """A packet's message number and payload."""
    message, length = _Cursor(packet).take(HEADER)
    if length != len(packet) - HEADER.size:
        raise InputError(f"a NatNet packet declares {length} bytes but holds {len(packet) - HEADER.size}")
    return message, packet[HEADER.size :]


def read_server_info(payload: bytes) -> ServerInfo:
    # Servers before 3.0 send only the name and versions, and deserve to be told apart from damage.
    major, minor = _Cursor(payload).take(struct.Struct("<260xBB"))
    if major not in (3, 4):
        raise InputError(f"the server speaks NatNet {major}.{minor}; handsar reads 3.x and 4.x")
    name, _, _, ticks_per_s, data_port, multicast, group = _Cursor(payload).take(SERVER_INFO)
    if not ticks_per_s:
        raise InputError("the NatNet server gives a clock rate of 0")
    name = name.partition(b"\0")[0].decode(errors="replace")
    return ServerInfo(name, (major, minor), ticks_per_s, data_port, socket.inet_ntoa(group) if multicast else None)


def read_frame(payload: bytes, server: ServerInfo) -> Frame:
    try:
        return _read_frame(_Cursor(payload), server)
    except InputError as error:
        major, minor = server.version
        raise InputError(f"a frame does not have the layout of NatNet {major}.{minor}: {error}") from None


def _read_frame(cursor: "_Cursor", server: ServerInfo) -> Frame:
    sized = server.version >= SIZED_SECTIONS

    def pass_section(pass_item: Callable[[], object]) -> None:
        count = cursor.count()
        if sized:
            cursor.skip(cursor.count())
        else:
            for _ in range(count):
                pass_item()

    def pass_channels() -> None:
        cursor.skip(4)
        for _ in range(cursor.count()):
            cursor.skip_list(4)

    cursor.skip(4)  # the frame's number
    pass_section(lambda: (cursor.text(), cursor.skip_list(12)))  # marker sets
    pass_section(lambda: cursor.skip(12))  # loose markers
    count = cursor.count()
    if sized and cursor.count() != count * RIGID_BODY.size:
        raise InputError(f"its rigid bodies are not {RIGID_BODY.size} bytes each")
    bodies = [cursor.take(RIGID_BODY) for _ in range(count)]
    pass_section(lambda: (cursor.skip(4), cursor.skip_list(RIGID_BODY.size)))  # skeletons
    if sized:
        pass_section(lambda: None)  # assets
    pass_section(lambda: cursor.skip(LABELLED_MARKER.size))
    pass_section(pass_channels)  # force plates
    pass_section(pass_channels)  # devices
    _, _, seconds, exposure_ticks, _, sent_ticks = cursor.take(STAMPS)
    cursor.skip(8 if sized else 0)
    flags, _ = cursor.take(ENDING)
    if cursor.left:
        raise InputError(f"{cursor.left} bytes are left over")
    # A hidden body keeps its last pose and a small error; only the flag tells.
    poses = {body[0]: believable(body[1:8]) if body[9] & TRACKED else None for body in bodies}
    if exposure_ticks and sent_ticks:
        exposure_s, sent_s = exposure_ticks / server.ticks_per_s, sent_ticks / server.ticks_per_s
    elif abs(seconds) < 2**32:
        exposure_s = sent_s = seconds
    else:
        raise InputError("it has no usable time")
    return Frame(poses, exposure_s, sent_s, bool(flags & MODELS_CHANGED))


def read_body_ids(payload: bytes, version: Version) -> dict[str, int]:
    """The streaming id of each rigid body, by name, from the server's descriptions."""
    cursor, ids = _Cursor(payload), {}
    for _ in range(cursor.count()):
        (kind,) = cursor.take(_INTEGER)
        if version >= SIZED_SECTIONS:
            description = _Cursor(cursor.skip(cursor.count()))
            if kind == RIGID_BODY_TYPE:
                name = description.text()
                (ids[name],) = description.take(_INTEGER)
        elif kind == MARKER_SET_TYPE:
            cursor.text()
            for _ in range(cursor.count()):
                cursor.text()
        elif kind == RIGID_BODY_TYPE:
            ids.update(_unsized_body(cursor, version))
        elif kind == SKELETON_TYPE:
            cursor.text()
            cursor.skip(4)
            for _ in range(cursor.count()):
                _unsized_body(cursor, version)
        else:
            break  # it has no size to skip by; a body described after it can still be named by its id
    return ids


def _unsized_body(cursor: "_Cursor", version: Version) -> dict[str, int]:
    name = cursor.text()
    (body_id,) = cursor.take(_INTEGER)
    cursor.skip(16)  # parent and offset
    markers = cursor.count()
    cursor.skip(16 * markers)  # places and labels
    for _ in range(markers if version >= (4, 0) else 0):
        cursor.text()
    return {name: body_id}


_INTEGER = struct.Struct("<i")


class _Cursor:
    """Reads forwards through a payload, and never past its end."""

    def __init__(self, payload: bytes) -> None:
        self._payload, self._at = payload, 0

    @property
    def left(self) -> int:
        return len(self._payload) - self._at

    def skip(self, size: int) -> bytes:
        if size > self.left:
            raise InputError(f"a NatNet packet ends {size - self.left} bytes too soon")
        self._at += size
        return self._payload[self._at - size : self._at]

    def skip_list(self, item_size: int) -> bytes:
        return self.skip(item_size * self.count())

    def take(self, layout: struct.Struct) -> tuple[Any, ...]:
        return layout.unpack(self.skip(layout.size))

    def count(self) -> int:
        (count,) = self.take(_INTEGER)
        if not 0 <= count <= self.left:
            raise InputError(f"a NatNet packet holds a count of {count} with {self.left} bytes left")
        return count

    def text(self) -> str:
        end = self._payload.find(b"\0", self._at)
        if end < 0:
            raise InputError("a name in a NatNet packet has no end")
        return self.skip(end + 1 - self._at)[:-1].decode(errors="replace")
