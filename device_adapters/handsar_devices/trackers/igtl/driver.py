"""An OpenIGTLink client that keeps every transform. pyigtl's own client keeps only the newest of each name."""

import socket

from handsar_devices.driver import Step
from handsar_devices.errors import DeviceError, InputError
from handsar_devices.host.clock import now_s
from handsar_devices.trackers.base import REPLY_TIMEOUT_S, Report
from handsar_devices.trackers.igtl import messages
from handsar_devices.trackers.igtl.messages import HEADER


class TransformStream:
    """Cuts a byte stream into TRANSFORM messages. Others, such as images, are passed over without being kept."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._unwanted_bytes = 0

    def feed(self, chunk: bytes) -> None:
        self._buffer += chunk

    def pop(self) -> tuple[messages.Header, bytes] | None:
        """The next whole transform. After an InputError the stream cannot be followed any further."""
        while True:
            passed = min(self._unwanted_bytes, len(self._buffer))
            del self._buffer[:passed]
            self._unwanted_bytes -= passed
            if len(self._buffer) < HEADER.size:
                return None
            header = messages.read_header(bytes(self._buffer[: HEADER.size]))
            size = HEADER.size + header.body_size
            if header.kind == "TRANSFORM" and len(self._buffer) < size:
                return None
            self._unwanted_bytes = size
            if header.kind == "TRANSFORM":
                return header, bytes(self._buffer[HEADER.size : size])


class IgtlTracker:
    def __init__(self, host: str, port: int, devices: list[str]) -> None:
        self._host, self._port, self._devices = host, port, devices
        self._socket: socket.socket | None = None
        self._stream = TransformStream()

    def steps(self) -> list[Step]:
        return [Step("OpenIGTLink server", self._connect)]

    def read(self, timeout_s: float) -> Report | None:
        if self._socket is None:
            self._connect()
        try:
            transform = self._stream.pop() or self._receive(timeout_s)
        except (OSError, InputError) as error:
            self.close()
            raise DeviceError(f"lost the OpenIGTLink server at {self._host}:{self._port}: {error}") from None
        if transform is None:
            return None
        header, body = transform
        t_s = header.t_s or now_s()
        # Other tools are only named, so that a wrong `body` can be answered with the choices.
        pose = messages.read_pose(header, body) if header.device in self._devices else None
        return Report(t_s, t_s, {header.device: pose})

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket, self._stream = None, TransformStream()

    def _connect(self) -> str:
        messages.pyigtl_messages()
        try:
            self._socket = socket.create_connection((self._host, self._port), REPLY_TIMEOUT_S)
        except (OSError, UnicodeError) as error:
            raise DeviceError(
                f"no OpenIGTLink server answers at {self._host}:{self._port} ({error}); is PlusServer running?"
            ) from None
        return f"connected to {self._host}:{self._port}"

    def _receive(self, timeout_s: float) -> tuple[messages.Header, bytes] | None:
        assert self._socket
        self._socket.settimeout(timeout_s)
        try:
            chunk = self._socket.recv(2**18)
        except TimeoutError:
            return None
        if not chunk:
            raise ConnectionError("it closed the connection")
        self._stream.feed(chunk)
        return self._stream.pop()
