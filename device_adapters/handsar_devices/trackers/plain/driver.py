"""Listens for plain pose messages."""

import socket

from handsar_devices.driver import Step
from handsar_devices.errors import DeviceError
from handsar_devices.host.clock import now_s
from handsar_devices.trackers.base import MAX_DATAGRAM_BYTES, Report, receiving_socket
from handsar_devices.trackers.plain.message import read_report


class PlainTracker:
    def __init__(self, host: str, port: int) -> None:
        self._host, self._port = host, port
        self._socket: socket.socket | None = None

    def steps(self) -> list[Step]:
        return [Step("pose port", self._listen)]

    def read(self, timeout_s: float) -> Report | None:
        assert self._socket
        self._socket.settimeout(timeout_s)
        try:
            datagram = self._socket.recv(MAX_DATAGRAM_BYTES)
        except TimeoutError:
            return None
        return read_report(datagram, now_s())

    def close(self) -> None:
        if self._socket:
            self._socket.close()

    def _listen(self) -> str:
        self._socket = receiving_socket()
        try:
            self._socket.bind((self._host, self._port))
        except (OSError, TypeError) as error:  # TypeError: a name that cannot be encoded
            raise DeviceError(
                f"cannot listen on {self._host}:{self._port} ({error}); host must be an address of this computer, "
                "and the port must be free"
            ) from None
        return f"listening on UDP {self._host}:{self._port}"
