"""A DCA1000 on loopback: it answers commands, and cuts a stream into packets as the real one does."""

import math
import random
import select
import socket
import threading

from handsar_devices.errors import InputError
from handsar_devices.host.clock import now_s
from handsar_devices.radars.ti import packets
from handsar_devices.radars.ti.packets import Command

_FPGA_VERSION = 0x0402  # 2.8


class CardEmulator:
    """Listens at `card`, and sends to the host's two ports from a third. It loses the share `loss` of data packets."""

    def __init__(
        self, card: tuple[str, int], host: str, command_port: int, data_port: int, loss: float = 0.0, seed: int = 0
    ) -> None:
        self.turn = threading.Lock()  # as on one wire, no command is obeyed while data are on their way
        self.recording = False
        self.lanes: int | None = None
        self.timer_s = packets.USUAL_TIMER_S
        self.began_s = math.inf  # the latest recording
        self.sent_bytes = 0
        self._sequence = 0
        self._held = b""
        self._commands_to, self._data_to = (host, command_port), (host, data_port)
        self._loss, self._random = loss, random.Random(seed)
        self._listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._listener.bind(card)
            self._sender.bind((card[0], 0))
        except OSError as error:
            self.close()
            raise InputError(f"cannot emulate a card at {card[0]}:{card[1]}: {error.strerror}") from None

    def serve(self, timeout_s: float) -> int | None:
        """Answer a command if one comes within this time, and return its code."""
        if self.recording and not (self.sent_bytes or self._held) and now_s() > self.began_s + self.timer_s:
            self.recording = False
            self.report(packets.NO_LVDS_DATA)
        if not select.select([self._listener], [], [], timeout_s)[0]:
            return None
        try:
            code, payload = packets.decode_request(self._listener.recv(65536))
        except InputError:
            return None
        with self.turn:
            self._sender.sendto(packets.encode_reply(code, self._obey(code, payload)), self._commands_to)
        return code

    @property
    def held_bytes(self) -> int:
        return len(self._held)

    def cut(self, data: bytes) -> list[bytes]:
        """The full payloads that these bytes complete. What is left over is held back for the next ones."""
        data = self._held + data
        full = len(data) - len(data) % packets.PAYLOAD_BYTES
        self._held = data[full:]
        return [data[start : start + packets.PAYLOAD_BYTES] for start in range(0, full, packets.PAYLOAD_BYTES)]

    def send(self, payload: bytes) -> None:
        self._sequence += 1
        if self._random.random() >= self._loss:
            self._sender.sendto(packets.encode_data(self._sequence, self.sent_bytes, payload), self._data_to)
        self.sent_bytes += len(payload)

    def finish(self) -> None:
        """Send what was held back, unpadded, and report that the recording is complete."""
        if self._held:
            self.send(self._held)
            self._held = b""
        self.report(packets.RECORD_COMPLETE)

    def report(self, status: int) -> None:
        self._sender.sendto(packets.encode_reply(Command.STATUS, status), self._commands_to)

    def close(self) -> None:
        self._listener.close()
        self._sender.close()

    def _obey(self, code: int, payload: bytes) -> int:
        if code == Command.CONFIGURE_FPGA:
            self.lanes = {packets.fpga_settings(lanes)[:-1]: lanes for lanes in (2, 4)}.get(payload[:-1])
            self.timer_s = payload[-1] if self.lanes else self.timer_s
            return int(self.lanes is None)
        if code == Command.START_RECORDING and not self.recording:
            self.sent_bytes, self._sequence, self._held, self.began_s = 0, 0, b"", now_s()
            self.recording = True
        elif code in (Command.STOP_RECORDING, Command.RESET_FPGA):
            self.recording = False
        return _FPGA_VERSION if code == Command.VERSION else int(code not in list(Command))
