"""A NatNet client. The server says which version it speaks and whether it sends by unicast or multicast."""

import select
import socket
from collections.abc import Callable

from handsar_devices.driver import Step
from handsar_devices.errors import DeviceError, InputError
from handsar_devices.host.clock import now_s
from handsar_devices.trackers.base import MAX_DATAGRAM_BYTES, REPLY_TIMEOUT_S, Body, Report, receiving_socket
from handsar_devices.trackers.natnet import packets
from handsar_devices.trackers.natnet.packets import Message

ASK_EVERY_S = 0.5


class NatNetTracker:
    def __init__(self, host: str, port: int, bodies: list[Body]) -> None:
        self._host, self._port, self._bodies = host, port, bodies
        self._sockets: list[socket.socket] = []  # for commands and unicast frames, then for multicast frames
        self._server: packets.ServerInfo | None = None
        self._ids: dict[str, int] | None = None
        self._asked_s = self._frame_s = -ASK_EVERY_S

    def steps(self) -> list[Step]:
        return [Step("NatNet server", self._connect), Step("rigid bodies", self._find_bodies)]

    def read(self, timeout_s: float) -> Report | None:
        try:
            self._keep_in_touch()
            for ready in select.select(self._sockets, [], [], timeout_s)[0]:
                packet, (sender, _) = ready.recvfrom(MAX_DATAGRAM_BYTES)
                if sender == self._address[0] and (report := self._handle(*packets.unpack(packet))):
                    return report
        except ConnectionResetError:
            pass  # Windows's word for a request that met a closed port, where others hear nothing
        except OSError as error:
            raise DeviceError(f"cannot reach the NatNet server at {self._host}: {error}") from None
        return None

    def close(self) -> None:
        while self._sockets:
            self._sockets.pop().close()

    def _connect(self) -> str:
        try:
            self._address = (socket.gethostbyname(self._host), self._port)
            with socket.socket(type=socket.SOCK_DGRAM) as probe:
                probe.connect(self._address)  # sends nothing; it finds the interface that faces the server
                self._interface = probe.getsockname()[0]
        except (OSError, UnicodeError) as error:
            raise DeviceError(f"cannot reach {self._host!r}: {error}") from None
        self._sockets.append(receiving_socket())
        self._sockets[0].bind((self._interface, 0))
        self._wait_for(
            lambda: self._server,
            f"no NatNet server answers at {self._host}:{self._port}; in Motive's streaming settings, enable NatNet "
            "and choose the local interface that faces this computer (it ships set to loopback)",
        )
        assert self._server
        major, minor = self._server.version
        how = f"multicast to {self._server.multicast_group}" if self._server.multicast_group else "unicast"
        return f"{self._server.name!r}, NatNet {major}.{minor}, {how}"

    def _find_bodies(self) -> str:
        if names := [body for body in self._bodies if isinstance(body, str)]:
            self._wait_for(lambda: self._ids, "the server describes no rigid body; make one, or give body as its id")
            assert self._ids
            if missing := [name for name in names if name not in self._ids]:
                raise DeviceError(f"the server has no rigid body {missing[0]!r}; it has {list(self._ids)}")
        return ", ".join(f"{body!r} has id {self._id_of(body)}" for body in self._bodies)

    def _wait_for(self, answer: Callable[[], object], complaint: str) -> None:
        deadline_s, damage = now_s() + REPLY_TIMEOUT_S, None
        while not answer():
            if now_s() > deadline_s:
                raise DeviceError(damage or complaint)
            try:
                self.read(0.1)
            except InputError as error:
                damage = str(error)

    def _keep_in_touch(self) -> None:
        if now_s() - self._asked_s < ASK_EVERY_S:
            return
        self._asked_s = now_s()
        # A restarted server has forgotten its clients, and may have other bodies or another version.
        if self._server is None or now_s() - self._frame_s > 2 * ASK_EVERY_S:
            self._ask(Message.CONNECT, b"Ping\0")
        elif self._ids is None:
            self._ask(Message.ASK_DESCRIPTIONS)
        self._ask(Message.KEEP_ALIVE)

    def _ask(self, message: Message, payload: bytes = b"") -> None:
        self._sockets[0].sendto(packets.pack(message, payload), self._address)

    def _handle(self, message: int, payload: bytes) -> Report | None:
        if message == Message.SERVER_INFO:
            self._server = packets.read_server_info(payload)
            if self._server.multicast_group and len(self._sockets) == 1:
                self._join(self._server.multicast_group, self._server.data_port)
            self._ask(Message.ASK_DESCRIPTIONS)
        elif message == Message.DESCRIPTIONS and self._server:
            self._ids = packets.read_body_ids(payload, self._server.version)
        elif message == Message.FRAME and self._server:
            frame = packets.read_frame(payload, self._server)
            self._frame_s = now_s()
            if frame.models_changed:
                self._ids = None  # a name may now stand for another id
                self._ask(Message.ASK_DESCRIPTIONS)
            named = {self._id_of(body): body for body in self._bodies}
            poses = {named.get(body_id, body_id): pose for body_id, pose in frame.poses.items()}
            return Report(frame.exposure_s, frame.sent_s, poses)
        return None

    def _id_of(self, body: Body) -> int | None:
        return body if isinstance(body, int) else (self._ids or {}).get(body)

    def _join(self, group: str, port: int) -> None:
        listener = receiving_socket()
        self._sockets.append(listener)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # other clients may share the stream
        listener.bind(("", port))
        membership = socket.inet_aton(group) + socket.inet_aton(self._interface)
        listener.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
