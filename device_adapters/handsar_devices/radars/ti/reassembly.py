"""Frames from packets. The card cuts its stream without regard to frames, so only the byte count places a payload."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from handsar_devices.radars.ti.packets import MAX_DATAGRAM_BYTES, PAYLOAD_BYTES

_PATIENCE_BYTES = 16 * PAYLOAD_BYTES  # how far the stream may run past a frame before its holes are given up
_ARRIVED = memoryview(b"\1" * MAX_DATAGRAM_BYTES)


@dataclass
class RawFrame:
    """A frame's bytes, and for each of them whether it arrived."""

    index: int
    data: bytearray
    arrived: bytearray

    def intact(self, part_bytes: int) -> NDArray[np.bool_]:
        """Which of its equal parts arrived whole."""
        return np.frombuffer(self.arrived, np.bool_).reshape(-1, part_bytes).min(axis=1)


class Reassembler:
    """Gives frames in order, each once. A frame of which nothing arrived is skipped."""

    def __init__(self, frame_bytes: int) -> None:
        self.first_byte: int | None = None
        self.newest_byte = 0
        self._frame_bytes = frame_bytes
        self._open: dict[int, RawFrame] = {}
        self._next = 0

    def add(self, byte_count: int, payload: bytes | memoryview) -> list[RawFrame]:
        """Take one packet, and return the frames that are now complete or past waiting for."""
        if self.first_byte is None:
            self.first_byte = byte_count
        end = byte_count + len(payload)
        index, offset = divmod(byte_count, self._frame_bytes)
        while payload:
            size = min(len(payload), self._frame_bytes - offset)
            if index >= self._next:
                frame = self._open.get(index) or self._begin(index)
                frame.data[offset : offset + size] = payload[:size]
                frame.arrived[offset : offset + size] = _ARRIVED[:size]
            index, offset, payload = index + 1, 0, payload[size:]
        self.newest_byte = max(self.newest_byte, end)
        return self._release() if self.newest_byte >= (self._next + 1) * self._frame_bytes else []

    def flush(self) -> list[RawFrame]:
        """The frames still open, for when the stream has ended."""
        frames = [self._open.pop(index) for index in sorted(self._open)]
        if frames:
            self._next = frames[-1].index + 1
        return frames

    def _begin(self, index: int) -> RawFrame:
        self._open[index] = RawFrame(index, bytearray(self._frame_bytes), bytearray(self._frame_bytes))
        return self._open[index]

    def _release(self) -> list[RawFrame]:
        self._next = max(self._next, (self.newest_byte - _PATIENCE_BYTES) // self._frame_bytes)
        frames = [self._open.pop(index) for index in sorted(self._open) if index < self._next]
        while self._next in self._open and 0 not in self._open[self._next].arrived:
            frames.append(self._open.pop(self._next))
            self._next += 1
        return frames
