"""One engine working through a recording."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.engine import Engine, Progress
from handsar.imaging.options import Options
from handsar.live.jobs.large_sweeps import turn_to_read
from handsar.live.store.recording_reader import RecordingReader
from handsar.live.store.scan_json import Tally
from handsar_devices.messages import wire
from handsar_devices.model.region import Region

LiveAlgorithm = Literal["hhffbpa", "bpa"]  # EPC-RMA needs the whole aperture at once

BATCH_BYTES = 16 * 2**20  # a longer backlog is taken in parts, so that the page can show it being worked off


class EngineFeed:
    """Each `advance` takes everything that waits, so the steps grow with the load. `engine` has had `sweeps` sweeps."""

    def __init__(self, path: Path, start: wire.Start, region: Region, options: Options, threads: int | None) -> None:
        self.engine = Engine(
            start.frequencies_hz,
            region,
            wave_speed_m_s=start.wave_speed_m_s,
            wall=start.wall,
            threads=threads,
            clip_level=start.clip_level,
            **vars(options),
        )
        self.sweeps = 0
        self._start, self._reader = start, RecordingReader(path)

    @property
    def damaged_places(self) -> int:
        return self._reader.damage.places

    def has_read(self, tally: Tally) -> bool:
        return self._reader.offset >= tally.size

    def advance(self, tally: Tally, progress: Progress, *, flush: bool) -> None:
        """Read on towards the tally's end. The engine calls `progress` often, which may raise to abandon the work."""
        with turn_to_read(tally):
            if not (sweeps := self._reader.read_rows(self._start, tally.size, BATCH_BYTES)):
                return
            numbers = np.repeat(np.arange(len(sweeps)), [len(samples) for samples, _, _ in sweeps])
            samples, tx_m, rx_m = map(_stacked, zip(*sweeps, strict=True))
            self.sweeps += len(sweeps)
            del sweeps
            self.engine.add(samples, tx_m, rx_m, numbers, progress=progress, flush=flush)


def _stacked(parts: tuple[NDArray[Any], ...]) -> NDArray[Any]:
    """As np.concatenate, which would let go of the interpreter for each part, and have to queue for it again."""
    if len(parts) == 1:
        return parts[0]
    return np.frombuffer(bytearray().join(part.data for part in parts), parts[0].dtype).reshape(-1, parts[0].shape[1])
