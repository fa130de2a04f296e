"""One engine working through a recording."""

from pathlib import Path
from typing import Literal

import numpy as np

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
            messages = self._reader.read(tally.size, BATCH_BYTES)
            sweeps = [self._start.rows_of(message) for message in messages if isinstance(message, wire.Sweep)]
            if not sweeps:
                return
            numbers = np.repeat(np.arange(len(sweeps)), [len(samples) for samples, _, _ in sweeps])
            columns = zip(
                *((samples, tx_m, tx_m if rx_m is None else rx_m) for samples, tx_m, rx_m in sweeps), strict=True
            )
            samples, tx_m, rx_m = (parts[0] if len(parts) == 1 else np.concatenate(parts) for parts in columns)
            self.sweeps += len(sweeps)
            del sweeps, columns
            self.engine.add(samples, tx_m, rx_m, numbers, progress=progress, flush=flush)
