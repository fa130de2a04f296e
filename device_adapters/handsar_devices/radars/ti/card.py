"""The host's side of a DCA1000: its two sockets, commands and status."""

import select
import socket
import struct
import sys
import time
from collections.abc import Iterator
from contextlib import suppress

from handsar_devices.errors import DeviceError, InputError
from handsar_devices.host.clock import now_s
from handsar_devices.radars.ti import packets
from handsar_devices.radars.ti.packets import Command

if sys.platform == "linux":
    import fcntl

_WANTED_BUFFER_BYTES = 64 * 2**20
_RETRY_S = 0.5
_SIOCGSTAMP = 0x8906  # asks Linux when a socket's last packet came in
_TIMEVAL = struct.Struct("@ll")


class Card:
    """The card answers from another port than it listens on, so neither socket is connected."""

    def __init__(self, card: tuple[str, int], host: str, command_port: int, data_port: int, timeout_s: float) -> None:
        self.status = 0  # every bit that the card has reported since recording began
        self._card = (socket.gethostbyname(card[0]), card[1])
        self._timeout_s = timeout_s
        self._buffer = memoryview(bytearray(65536))
        self._commands = _bind(host, command_port)
        try:
            self._data = _bind(host, data_port)
        except DeviceError:
            self._commands.close()
            raise
        size = _WANTED_BUFFER_BYTES
        while size > self.buffer_bytes:
            # Linux grants what it may; macOS refuses too much.
            with suppress(OSError):
                self._data.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
                break
            size //= 2
        self.arrival_s()  # the first request makes the kernel stamp packets

    @property
    def buffer_bytes(self) -> int:
        return self._data.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)

    def command(self, code: Command, payload: bytes = b"") -> None:
        if status := self.ask(code, payload):
            raise DeviceError(f"the card refused {code.name} with status {status}; switch it off and on again")

    def ask(self, code: Command, payload: bytes = b"") -> int:
        """The status that the card answers with. It is asked again if it is silent, as it may be after a set-up."""
        deadline_s = now_s() + self._timeout_s
        while now_s() < deadline_s:
            self.tell(code, payload)
            retry_s = now_s() + _RETRY_S
            while select.select([self._commands], [], [], max(retry_s - now_s(), 0))[0] and now_s() < deadline_s:
                if (status := self._replies().get(code)) is not None:
                    return status
        raise DeviceError(
            f"the card at {self._card[0]}:{self._card[1]} did not answer {code.name} within {self._timeout_s:g} s; "
            "check its power and cable, that switch SW2.5 selects software configuration, and the firewall"
        )

    def tell(self, code: Command, payload: bytes = b"") -> None:
        """Send a command without waiting for the answer."""
        try:
            self._commands.sendto(packets.encode_request(code, payload), self._card)
        except OSError as error:
            raise DeviceError(f"cannot send to the card at {self._card[0]}: {error}") from None

    def start_recording(self) -> float:
        """Start afresh, without what an earlier run left behind. Returns when the card was told to."""
        self.ask(Command.STOP_RECORDING)
        for _ in self.receive(0.0, most=_WANTED_BUFFER_BYTES // packets.PAYLOAD_BYTES):
            pass
        self.status, began_s = 0, now_s()
        self.command(Command.START_RECORDING)
        self.status &= ~packets.RECORD_COMPLETE  # that can only be about the recording just stopped
        return began_s

    def receive(self, timeout_s: float, most: int) -> Iterator[tuple[int, bytes | memoryview]]:
        """The byte count and payload of each waiting packet. A payload is valid until the next is taken."""
        if self._commands in select.select([self._commands, self._data], [], [], timeout_s)[0]:
            self._replies()
        for _ in range(most):
            try:
                size, sender = self._data.recvfrom_into(self._buffer)
                packet = packets.decode_data(self._buffer[:size])
            except BlockingIOError:
                return
            except InputError:
                continue
            if sender[0] == self._card[0]:
                yield packet

    def arrival_s(self) -> float:
        """When the last packet taken came in. On Linux this leaves out the time that it waited for us."""
        if sys.platform == "linux":
            with suppress(OSError):
                seconds, microseconds = _TIMEVAL.unpack(fcntl.ioctl(self._data, _SIOCGSTAMP, bytes(_TIMEVAL.size)))
                # In this order, a pause between the two readings makes the packet look late, which is harmless.
                waited_s = time.time() - (seconds + microseconds * 1e-6)
                return now_s() - (waited_s if 0 <= waited_s < 1 else 0)
        return now_s()

    def close(self) -> None:
        self._commands.close()
        self._data.close()

    def _replies(self) -> dict[int, int]:
        """The waiting replies by command code. Status messages may come between them at any time."""
        replies: dict[int, int] = {}
        while True:
            try:
                datagram, sender = self._commands.recvfrom(65536)
                code, status = packets.decode_reply(datagram)
            except (BlockingIOError, ConnectionResetError):  # the second is Windows's word for a closed port
                return replies
            except InputError:
                continue
            if sender[0] == self._card[0]:
                replies[code] = status
                self.status |= status if code == Command.STATUS else 0


def _bind(host: str, port: int) -> socket.socket:
    bound = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        bound.bind((host, port))
    except OSError as error:
        bound.close()
        raise DeviceError(
            f"cannot listen on {host}:{port} ({error.strerror}); give the Ethernet port that leads to the card the "
            f"fixed address {host}, and close mmWave Studio or any other recorder"
        ) from None
    bound.setblocking(False)
    return bound
