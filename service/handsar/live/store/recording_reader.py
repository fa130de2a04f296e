"""Following a recording as it grows. Whatever lags behind waits on the disk, not in memory."""

from collections.abc import Iterator
from pathlib import Path

from handsar_devices.files.mcap_log import Frame, read_entries
from handsar_devices.files.mcap_records import Damage
from handsar_devices.files.recording_losses import DamageCount
from handsar_devices.messages import wire
from handsar_devices.model.arrays import Floats, Samples

_BATCH_BYTES = 8 * 2**20


class RecordingReader:
    """A reader's place in a recording, and the damage that it has passed."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.offset = 0
        self.damage = DamageCount()

    def read(self, size: int, most_bytes: int = _BATCH_BYTES) -> Iterator[wire.Message]:
        """The next messages within the first `size` bytes, stopping soon after `most_bytes`. Read it to its end."""
        begin = self.offset
        if begin >= size:
            return
        for entry in read_entries(self._path, begin, size):
            if entry.end > self.offset >= begin + most_bytes:
                return
            self.offset = entry.end
            if isinstance(entry, Damage):
                self.damage.add_damage(entry)
            elif isinstance(entry, Frame):
                if isinstance(message := wire.decode(entry.data), wire.Sweep):
                    self.damage.add_sweep(entry.data)
                yield message
        if self.offset < size:  # the file has lost its end since it was written
            self.damage.add_damage(Damage(size - self.offset, size))
            self.offset = size

    def read_rows(
        self, start: wire.Start, size: int, most_bytes: int = _BATCH_BYTES
    ) -> list[tuple[Samples, Floats, Floats]]:
        """Likewise for the sweeps alone: the samples, transmitters and receivers of each."""
        sweeps = (start.unpack(each) for each in self.read(size, most_bytes) if isinstance(each, wire.Sweep))
        return [(samples, tx_m, tx_m if rx_m is None else rx_m) for samples, tx_m, rx_m in sweeps]
