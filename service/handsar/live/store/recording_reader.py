"""Following a recording as it grows. Whatever lags behind waits on the disk, not in memory."""

from collections.abc import Iterator
from pathlib import Path

from handsar_devices.errors import InputError
from handsar_devices.files.mcap_log import read_frames
from handsar_devices.messages import wire


class RecordingReader:
    """A reader's place in a recording."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.offset = 0

    def read(self, size: int, most_bytes: int) -> Iterator[wire.Message]:
        """The next messages within the first `size` bytes, stopping soon after `most_bytes`. Read it to its end."""
        begin = self.offset
        if begin >= size:
            return
        for frame, offset in read_frames(self._path, begin, min(size, begin + most_bytes)):
            self.offset = offset
            yield wire.decode(frame)
        if self.offset == begin:
            raise InputError(f"the recording is damaged: it ends at byte {begin:,} of {size:,}")
