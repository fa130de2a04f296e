"""The files of a DCA1000 recording, read as the one stream of bytes that the card sent."""

import bisect
import itertools
import re
import struct
from array import array
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from handsar_devices.errors import InputError
from handsar_devices.files.ordering import describe_order, in_numeric_order
from handsar_devices.radars.ti import packets

_RECORD_HEADER = struct.Struct("<IIIH")  # sequence, payload length, and the byte count in two parts
_NUMBERED = re.compile(r"(.*_raw_)(\d+)\.bin", re.IGNORECASE)
_RADAR_HEADER_WORDS = [0x0ADC, 0x0ADC, 0x0CDA, 0x0CDA]  # sorted, since the lanes shuffle them
_ZERO_RUN_BYTES = packets.PAYLOAD_BYTES // 2  # noise never gives so many zeros in a row
_LOOKS, _LOOK_BYTES = 16, 2**14
_NEAR = 4096  # how close to zero, or to the limits, a word counts as near


class Capture:
    """Raw files, with or without a header before each packet. Bytes that were lost read as zeros."""

    def __init__(self, paths: Sequence[Path], *, signs_flipped: bool = False) -> None:
        self.signs_flipped = signs_flipped  # by the recorder's MSBToggle, which adds 32768 to each word
        self.notes: list[str] = []
        self.paths = _in_order(paths, self.notes)
        self._files = [np.memmap(path, np.uint8, "r").data for path in self.paths if path.stat().st_size]
        self._file_ends = list(itertools.accumulate(len(file) for file in self._files))
        if not self._files:
            raise InputError(f"{self.paths[0]} is empty: the card sent nothing")
        self._stored_bytes = self._file_ends[-1]
        # Each piece is a place in the stream, a place in the joined files, and a length.
        pieces = self._packets() if self.has_headers else np.array([[0, 0, self._stored_bytes]])
        self._pieces = pieces[np.argsort(pieces[:, 0], kind="stable")]
        self._starts = np.ascontiguousarray(self._pieces[:, 0])
        self.size = int((self._starts + self._pieces[:, 2]).max())
        if self._starts[0]:
            self.notes.append(f"the first byte count is {self._starts[0]}, not 0: the start of the capture is missing")
        if self.size > 100 * self._stored_bytes:
            raise InputError(
                f"the packet headers count {self.size} bytes, but the files hold {self._stored_bytes}; "
                "they are damaged, or the first files are missing"
            )
        self.signs_flipped ^= self._wraps_around()
        if sorted(np.frombuffer(self.read(0, 8), "<u2")) == _RADAR_HEADER_WORDS:
            raise InputError("the radar put headers between the chirps; record again with lvdsStreamCfg -1 0 1 0")

    @property
    def has_headers(self) -> bool:
        """Neither a file's name nor the recorder's settings tell; two records in a row that make sense do."""
        first = self._record_at(0)
        if first is None:
            return False
        after = _RECORD_HEADER.size + first[1]
        return after == self._stored_bytes or self._record_at(after) is not None

    def read(self, start: int, size: int) -> bytearray:
        data = bytearray(size)
        first = max(np.searchsorted(self._starts, start, "right") - 1, 0)
        for place, stored_at, length in self._pieces[first : np.searchsorted(self._starts, start + size)].tolist():
            begin, end = max(place, start), min(place + length, start + size)
            if begin < end:
                data[begin - start : end - start] = self._stored(stored_at + begin - place, end - begin)
        if self.signs_flipped:
            # A stored 0 stays: it is the filling for a lost packet far more often than a clipped -32768.
            words = np.frombuffer(data, "<u2", size // 2)
            words[words != 0] ^= 0x8000
        return data

    def read_parts(self, first: int, count: int, part_bytes: int) -> tuple[memoryview, NDArray[np.bool_]]:
        """Some of the stream's equal parts, and which of them are free of the zeros that stand for a lost packet."""
        start, size = first * part_bytes, count * part_bytes
        # A run of zeros may only just reach into these parts, so look a little to both sides.
        before, after = min(start, _ZERO_RUN_BYTES), min(self.size - start - size, _ZERO_RUN_BYTES) // 4 * 4
        data = self.read(start - before, before + size + after)
        zero = np.concatenate([[False], np.frombuffer(data, np.uint32) == 0, [False]])
        runs = 4 * np.flatnonzero(zero[1:] != zero[:-1]).reshape(-1, 2) - before
        intact = np.ones(count, bool)
        for begin, end in runs[runs[:, 1] - runs[:, 0] >= _ZERO_RUN_BYTES]:
            intact[max(begin, 0) // part_bytes : max(-(-end // part_bytes), 0)] = False
        return memoryview(data)[before : before + size], intact

    def _wraps_around(self) -> bool:
        """Whether the words, as now read, swing about the limits and not about zero.

        Different values are counted, so that clipping, which repeats two of them, does not pass for it.
        """
        starts = np.linspace(0, max(self.size - _LOOK_BYTES, 0) // 2, _LOOKS).astype(int) * 2
        data = b"".join(self.read(start, _LOOK_BYTES) for start in starts.tolist())
        sizes = np.abs(np.unique(np.frombuffer(data, "<i2")).astype(int))
        return bool(np.sum(sizes > 2**15 - _NEAR) > 10 * np.sum((sizes > 0) & (sizes < _NEAR)) + 4)

    def _stored(self, start: int, size: int) -> bytes:
        """Bytes of the joined files; fewer at their end."""
        parts, index = [], bisect.bisect_right(self._file_ends, start)
        while size > 0 and index < len(self._files):
            offset = start - (self._file_ends[index] - len(self._files[index]))
            parts.append(self._files[index][offset : offset + size])
            start, size, index = start + len(parts[-1]), size - len(parts[-1]), index + 1
        return b"".join(parts)

    def _record_at(self, offset: int) -> tuple[int, int] | None:
        """The byte count and payload length, if a record's header is here."""
        header = self._stored(offset, _RECORD_HEADER.size)
        if len(header) < _RECORD_HEADER.size:
            return None
        sequence, length, low, high = _RECORD_HEADER.unpack(header)
        plausible = 0 < length <= packets.MAX_DATAGRAM_BYTES and packets.is_plausible(sequence, high << 32 | low)
        return (high << 32 | low, length) if plausible else None

    def _packets(self) -> NDArray[np.int64]:
        pieces, offset = array("q"), 0
        while offset + _RECORD_HEADER.size < self._stored_bytes:
            if (record := self._record_at(offset)) is None:
                path = [path for path in self.paths if path.stat().st_size][bisect.bisect(self._file_ends, offset)]
                raise InputError(f"{path} is damaged: packet {len(pieces) // 3 + 1} of the capture has no valid header")
            offset += _RECORD_HEADER.size
            pieces.extend((record[0], offset, min(record[1], self._stored_bytes - offset)))
            offset += record[1]
        return np.array(pieces).reshape(-1, 3)


def _in_order(paths: Sequence[Path], notes: list[str]) -> list[Path]:
    ordered = in_numeric_order(paths)
    if len({path.resolve() for path in ordered}) < len(ordered):
        raise InputError("a raw file is named twice")
    expected: dict[Path, int] = {}
    for path in ordered:
        if match := _NUMBERED.fullmatch(path.name):
            prefix, number = path.with_name(match[1]), int(match[2])
            if prefix in expected and number != expected[prefix]:
                raise InputError(f"{prefix}{expected[prefix]}.bin is missing before {path.name}")
            if prefix not in expected and number:
                notes.append(f"the recorder numbers its files from 0, but the first one given is {path.name}")
            expected[prefix] = number + 1
    for prefix, number in expected.items():
        if (following := prefix.with_name(f"{prefix.name}{number}.bin")).exists():
            notes.append(f"the next file of the series, {following.name}, was not named and is not read")
    if len(ordered) > 1 and (len(expected) != 1 or not all(_NUMBERED.fullmatch(path.name) for path in ordered)):
        notes.append(f"the files are not one series of the recorder's, and are joined as {describe_order(ordered)}")
    return ordered
