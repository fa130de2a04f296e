"""A NanoVNA V2 or a LiteVNA behind a loopback socket, which pyserial opens as it does a port.

It follows the V2's firmware: 256 registers, a sweep that never stops, and a short queue that drops what does not fit.
"""

import re
import select
import socket
from collections import deque

import numpy as np

from handsar_devices.errors import InputError
from handsar_devices.host.clock import now_s
from handsar_devices.radars.base import Stage
from handsar_devices.radars.vna.loopback import POLL_S, LoopbackVna
from handsar_devices.radars.vna.nano.records import RECORD, checksums

POINTS_PER_S = {"nanovna-v2": 100.0, "litevna": 550.0}
MAX_POINTS = {"nanovna-v2": 1024, "litevna": 65535}
_VERSIONS = {"nanovna-v2": (2, 1, 2, 1, 0), "litevna": (2, 1, 2, 2, 2)}
_COMMAND_BYTES = {0x00: 1, 0x0D: 1, 0x10: 2, 0x11: 2, 0x12: 2, 0x21: 4, 0x22: 6, 0x23: 10}  # all others have 3
_QUEUE_POINTS = 63
_FORWARD_COUNTS, _NOISE_COUNTS = 2e7, 2e3
_RUN_UP_S = 0.2  # from the first request for points until the stage moves
_LEAST_WAIT_S, _MOST_AT_ONCE = 0.001, 1000


class NanoVnaEmulator(LoopbackVna):
    """Both ports see the stage, with noise 80 dB below the forward wave. It loses the share `loss` of its points."""

    def __init__(self, dialect: str, resource: str, stage: Stage, *, loss: float, seed: int) -> None:
        address = re.fullmatch(r"(?:ASRL)?socket://([^:]+):(\d{1,5})(?:::INSTR)?", resource)
        if not address or int(address[2]) >= 2**16:
            raise InputError(f"an emulated {dialect} needs a resource like socket://127.0.0.1:5570, not {resource!r}")
        super().__init__(address[1], int(address[2]), stage)
        self.registers = bytearray(256 + 8)
        self.registers[0xF0:0xF5] = _VERSIONS[dialect]
        self._dialect, self._loss, self._random = dialect, loss, np.random.default_rng(seed)
        self._queue: deque[bytes] = deque()
        self._restart()

    def converse(self, client: socket.socket) -> None:
        self._typed, self._owed, self._has_begun = b"", 0, False
        self._restart()
        while not self.stopping.is_set():
            wait_s = max(self._end_s(self._measured) - now_s(), _LEAST_WAIT_S) if self._owed else POLL_S
            if select.select([client], [], [], wait_s)[0]:
                if not (received := client.recv(4096)):
                    return
                if not self._typed and not self._owed:
                    self._work(client)  # what it measured while nobody asked
                self._typed += received
            self._work(client)

    def _work(self, client: socket.socket) -> None:
        """Catch up with the clock. As in the firmware, a request for points holds back all later commands."""
        replies = [self._obey_all()]
        while self._has_begun and self._end_s(self._measured) <= now_s() and len(replies) < _MOST_AT_ONCE:
            record = self._next_record()
            if len(self._queue) < _QUEUE_POINTS and self._random.random() >= self._loss:
                self._queue.append(record)
            replies.append(self._obey_all())
        client.sendall(b"".join(replies))

    def _obey_all(self) -> bytes:
        reply = b""
        while True:
            while self._owed and self._queue:
                reply, self._owed = reply + self._queue.popleft(), self._owed - 1
            typed = self._typed
            size = _COMMAND_BYTES.get(typed[0], 3) if typed else 1
            size += typed[2] if typed[:1] == b"\x28" and len(typed) > 2 else 0
            if self._owed or len(typed) < size:
                return reply
            self._typed = typed[size:]
            reply += self._obey(typed[:size])

    def _obey(self, command: bytes) -> bytes:
        match list(command):
            case [0x0D]:
                return b"2"
            case [0x10 | 0x11 | 0x12 as code, address]:
                return bytes(self.registers[address : address + 2 ** (code - 0x10)])
            case [0x18, 0x30, count]:
                self._owed = count
                if not self._has_begun:
                    self._has_begun = True
                    self._stage.begin(now_s() + _RUN_UP_S)
                    self._restart()
            case [0x20 | 0x21 | 0x22 | 0x23, address, *value]:
                self.registers[address : address + len(value)] = value
                if address in (0x00, 0x10, 0x20, 0x22):
                    self._restart()
                elif address == 0x30:
                    self._queue.clear()
        return b""

    def _register(self, address: int, size: int) -> int:
        return int.from_bytes(self.registers[address : address + size], "little")

    def _restart(self) -> None:
        points = np.arange(min(self._register(0x20, 2) or 101, MAX_POINTS[self._dialect]))
        self._index = np.repeat(points, self._register(0x22, 2) or 1)
        self._frequencies_hz = (self._register(0x00, 8) or 1e8) + float(self._register(0x10, 8)) * self._index
        self._began_s, self._measured = now_s(), 0

    def _end_s(self, point: float) -> float:
        return self._began_s + (point + 1) / POINTS_PER_S[self._dialect]

    def _next_record(self) -> bytes:
        if (at := self._measured % len(self._index)) == 0:
            self._sweep = self._whole_sweep()
        self._measured += 1
        return self._sweep[at * RECORD.itemsize : (at + 1) * RECORD.itemsize]

    def _whole_sweep(self) -> bytes:
        count = len(self._index)
        t_s = self._end_s(self._measured - 0.5) + np.arange(count) / POINTS_PER_S[self._dialect]
        forward = _FORWARD_COUNTS * np.exp(2j * np.pi * self._random.random(count))
        received = forward * self.measure(self._frequencies_hz, t_s)
        records = np.zeros(count, RECORD)
        for name, wave in (("forward", forward), ("S11", received), ("S21", received)):
            noise = self._random.normal(scale=_NOISE_COUNTS / 2**0.5, size=(count, 2))
            records[name] = np.column_stack([wave.real, wave.imag]) + noise
        records["index"] = self._index
        records["checksum"] = checksums(records)
        return records.tobytes()
