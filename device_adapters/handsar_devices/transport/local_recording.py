"""A stream's recording on the adapter's own disk, from which `handsar replay` can complete the scan.

It is an ordinary recording with two more messages. An `ack` after the start says how far the service had come. A last
`ack`, with `ended`, says that nothing is left to deliver.
"""

import contextlib
import itertools
import os
import secrets
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from handsar_devices.files.mcap_log import LogWriter, read_frames
from handsar_devices.files.recording import read_messages
from handsar_devices.host.atomic import sync_folder
from handsar_devices.messages import wire
from handsar_devices.transport.delivery import empty_sweep

FOLDER_VARIABLE = "HANDSAR_UNSENT_DIR"
FOLDER_NAME = "handsar-unsent"


class LocalRecording:
    """Each message survives a killed adapter at once. After a write has failed, `error` is set and no more is tried."""

    def __init__(self, path: Path, start: wire.Start, first_seq: int) -> None:
        self.path, self._start = path.absolute(), start
        self.error: OSError | None = None
        self._log = LogWriter(path, version=start.stored_version)
        self._lock_file = path.open("rb")
        _lock(self._lock_file, alone=False)
        self.add(wire.encode(start))
        self.add(wire.encode(wire.Ack(start.stream, first_seq, ended=False)))

    @property
    def size(self) -> int:
        return self._log.size

    def add(self, frame: bytes) -> None:
        if self.error is None:
            try:
                self._log.append(frame)
                self._log.flush()
            except OSError as error:
                self.error = error

    def add_sweep(self, seq: int, frame: bytes) -> None:
        """A faulty one is noted as the service would note it, so that the file can be imaged as it is."""
        try:
            sweep = wire.decode(frame)
            assert isinstance(sweep, wire.Sweep)
            self._start.rows_of(sweep)
        except wire.MessageError as error:
            frame = wire.encode(wire.Error(self._start.stream, str(error), seq))
        self.add(frame)

    def close(self) -> None:
        with self._lock_file:
            try:
                self._log.close()
                sync_folder(self.path.parent)
            except OSError as error:
                self.error = self.error or error

    def delete(self) -> None:
        self.close()
        with contextlib.suppress(OSError):
            self.path.unlink()


def new_path(folder: Path, name: str) -> Path:
    """A file's name that tells when a scan was made, and what it was called."""
    words = "".join(letter if letter.isalnum() else " " for letter in name[:40]).split()
    return folder / f"{'-'.join([time.strftime('%Y%m%d-%H%M%S'), *words, secrets.token_hex(2)])}.mcap"


def save_unsent(start: wire.Start, first_seq: int, frames: list[bytes], folder: Path | None) -> LocalRecording:
    """Write sweeps to the first folder that takes them all. If none does, raises the first one's OSError."""
    errors = []
    for candidate in _folders(folder):
        try:
            candidate.mkdir(mode=0o700, parents=True, exist_ok=True)
            local = LocalRecording(new_path(candidate, start.name), start, first_seq)
        except OSError as error:
            errors.append(error)
            continue
        for seq, frame in enumerate(frames, first_seq):
            local.add_sweep(seq, frame)
        if local.error is None:
            return local
        errors.append(local.error)
        local.delete()
    raise errors[0]


def _folders(chosen: Path | None) -> Iterator[Path]:
    if chosen := chosen or (Path(named) if (named := os.environ.get(FOLDER_VARIABLE)) else None):
        yield chosen
    with contextlib.suppress(RuntimeError):  # there is no home
        yield Path.home() / FOLDER_NAME
    yield Path(FOLDER_NAME)
    with contextlib.suppress(OSError):
        yield Path(tempfile.mkdtemp(prefix=f"{FOLDER_NAME}-"))


class Undelivered(NamedTuple):
    """What a local recording has for the service. It has no `end` if its adapter was killed, or is still running."""

    seqs: range
    status: wire.Status | None
    end: wire.End | None


def read_undelivered(path: Path) -> Undelivered | None:
    """None for any other recording, and for a local one whose stream was delivered."""
    messages = read_messages(path)
    if (ack := next((each for each in itertools.islice(messages, 2) if isinstance(each, wire.Ack)), None)) is None:
        return None
    reach, status, end = ack.next, None, None
    for message in messages:
        match message:
            case wire.Sweep(seq=seq) | wire.Error(seq=int(seq)):
                reach = max(reach, seq + 1)
            case wire.Status():
                status = message
            case wire.End():
                reach, end = max(reach, message.sweeps), message
            case wire.Ack(ended=True):
                return None
    return Undelivered(range(ack.next, reach), status, end)


def read_sweep_frames(path: Path, stream: str, seqs: range, begin: int = 0, end: int | None = None) -> Iterator[bytes]:
    """A frame for each of `seqs`, from between two offsets. A sweep that the file lacks is empty, to be counted."""
    due = seqs.start
    for frame, _ in read_frames(path, begin, end):
        if isinstance(sweep := wire.decode(frame), wire.Sweep) and due <= sweep.seq < seqs.stop:
            yield from _empty(stream, range(due, sweep.seq))
            yield frame
            due = sweep.seq + 1
    yield from _empty(stream, range(due, seqs.stop))


def _empty(stream: str, seqs: Iterable[int]) -> Iterator[bytes]:
    return (empty_sweep(stream, seq) for seq in seqs)


def is_being_written(path: Path) -> bool:
    with path.open("rb") as file:
        return not _lock(file, alone=True)


def _lock(file: BinaryIO, *, alone: bool) -> bool:
    """False if another holds the file. Where there are no such locks, nobody does."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, (fcntl.LOCK_EX if alone else fcntl.LOCK_SH) | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
    return True
