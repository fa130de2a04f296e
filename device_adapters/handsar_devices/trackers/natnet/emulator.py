"""A unicast NatNet server. Like a real studio it streams more than the scanner, so a client must find its way."""

import select
import socket
import struct

from handsar_devices.errors import DeviceError
from handsar_devices.host.clock import now_s
from handsar_devices.trackers.base import MAX_DATAGRAM_BYTES, Body, Pose, TrackedStage, TrackerEmulator
from handsar_devices.trackers.natnet import packets
from handsar_devices.trackers.natnet.packets import Message, Version

TICKS_PER_S = 10_000_000
UPTIME_S = 5000.0
CLIENT_TIMEOUT_S = 10.0
BYSTANDER_ID, BYSTANDER_POSE = 900, (1.0, 2.0, 3.0, 0.0, 0.0, 0.0, 1.0)


class NatNetEmulator(TrackerEmulator):
    def __init__(
        self,
        address: tuple[str, int],
        bodies: list[Body],
        version: Version,
        stage: TrackedStage,
        loss: float,
        seed: int,
    ) -> None:
        super().__init__(stage, loss, seed)
        self._address, self._version = address, version
        self._ids = {f"Body {body}" if isinstance(body, int) else body: _id_of(body, bodies) for body in bodies}
        self._heard_s: dict[tuple[str, int], float] = {}

    def start(self) -> None:
        self._socket = self.resources.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        try:
            self._socket.bind(self._address)
        except OSError as error:
            raise DeviceError(f"the NatNet emulator cannot listen on port {self._address[1]}: {error}") from None
        self.spawn(self.stream)

    def attend(self) -> None:
        while select.select([self._socket], [], [], 0)[0]:
            try:
                request, client = self._socket.recvfrom(MAX_DATAGRAM_BYTES)
            except ConnectionResetError:  # how Windows reports a client that has gone
                continue
            message = int.from_bytes(request[:2], "little")
            if message == Message.CONNECT:
                self._socket.sendto(server_info_packet(self._version, self._address[1]), client)
            elif message == Message.ASK_DESCRIPTIONS:
                self._socket.sendto(descriptions_packet(self._version, self._ids), client)
            if message == Message.CONNECT or client in self._heard_s:
                self._heard_s[client] = now_s()
        self._heard_s = {client: t_s for client, t_s in self._heard_s.items() if now_s() - t_s < CLIENT_TIMEOUT_S}

    def send(self, number: int, t_s: float, bodies: list[tuple[Pose, bool]]) -> None:
        packet = frame_packet(self._version, number, t_s, dict(zip(self._ids.values(), bodies, strict=True)))
        for client in self._heard_s:
            self._socket.sendto(packet, client)


def _id_of(body: Body, bodies: list[Body]) -> int:
    return body if isinstance(body, int) else BYSTANDER_ID + 1 + bodies.index(body)


def server_info_packet(version: Version, port: int) -> bytes:
    fields = (b"handsar emulator", bytes(4), bytes(version), TICKS_PER_S, port, False, bytes(4))
    return packets.pack(Message.SERVER_INFO, packets.SERVER_INFO.pack(*fields))


def descriptions_packet(version: Version, ids: dict[str, int]) -> bytes:
    def body(name: str, body_id: int) -> bytes:
        turn = struct.pack("<4f", 0, 0, 0, 1) if version >= (4, 2) else b""
        one_marker = struct.pack("<i3fi", 1, 0, 0, 0, 0) + (b"Marker1\0" if version >= (4, 0) else b"")
        return name.encode() + struct.pack("<xii3f", body_id, -1, 0, 0, 0) + turn + one_marker

    descriptions = [
        (packets.MARKER_SET_TYPE, b"all\0" + _integer(1) + b"Marker1\0"),
        (packets.SKELETON_TYPE, b"Operator\0" + _integer(1) + _integer(1) + body("Hip", 1)),
        *((packets.RIGID_BODY_TYPE, body(*named)) for named in [("Bystander", BYSTANDER_ID), *ids.items()]),
    ]
    payload = b"".join(_integer(kind) + _sized(version, content) for kind, content in descriptions)
    return packets.pack(Message.DESCRIPTIONS, _integer(len(descriptions)) + payload)


def frame_packet(version: Version, number: int, t_s: float, bodies: dict[int, tuple[Pose, bool]]) -> bytes:
    def body(body_id: int, pose: Pose, tracked: bool) -> bytes:
        return packets.RIGID_BODY.pack(body_id, *pose, 2e-4, packets.TRACKED if tracked else 0)

    modern = version >= packets.SIZED_SECTIONS
    place, bystander = struct.pack("<3f", *BYSTANDER_POSE[:3]), body(BYSTANDER_ID, BYSTANDER_POSE, True)
    channels = struct.pack("<iii2f", 1, 1, 2, 0.5, 0.5)
    sections = [
        [b"all\0" + _integer(1) + place],
        [place, place],
        [bystander, *(body(body_id, *seen) for body_id, seen in bodies.items())],
        [_integer(1) + _integer(1) + bystander],  # a skeleton
        *([[]] if modern else []),  # no assets
        [packets.LABELLED_MARKER.pack(1, *BYSTANDER_POSE[:3], 0.01, 0, 1e-4)],
        [channels],  # a force plate
        [channels],  # a device
    ]
    payload = b"".join(_integer(len(items)) + _sized(version, b"".join(items)) for items in sections)
    ticks = round((UPTIME_S + t_s) * TICKS_PER_S)
    suffix = packets.STAMPS.pack(0, 0, t_s, ticks, ticks, ticks) + bytes(8 * modern) + packets.ENDING.pack(0, 0)
    return packets.pack(Message.FRAME, _integer(number) + payload + suffix)


def _sized(version: Version, content: bytes) -> bytes:
    return _integer(len(content)) + content if version >= packets.SIZED_SECTIONS else content


def _integer(value: int) -> bytes:
    return struct.pack("<i", value)
