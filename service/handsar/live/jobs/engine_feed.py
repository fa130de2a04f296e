"""One engine working through a recording."""

import time
from pathlib import Path
from typing import Literal

from handsar.imaging.engine import Engine, Progress
from handsar.imaging.options import Options
from handsar.imaging.volume import Volume
from handsar.live.store.recording_reader import RecordingReader
from handsar_devices.messages import wire
from handsar_devices.model.region import Region

LiveAlgorithm = Literal["hhffbpa", "bpa"]  # EPC-RMA needs the whole aperture at once

FIRST_BATCH_BYTES = 2**20
MAX_BATCH_BYTES = 32 * 2**20
BATCH_S = 1.0


class EngineFeed:
    """Each `advance` takes everything that waits and makes one image, so images thin out as the load grows."""

    def __init__(self, path: Path, start: wire.Start, region: Region, options: Options, threads: int | None) -> None:
        self.region = region
        self.sweeps = 0
        self._start = start
        self._engine = Engine(
            start.frequencies_hz,
            region,
            wave_speed_m_s=start.wave_speed_m_s,
            threads=threads,
            clip_level=start.clip_level,
            **vars(options),
        )
        self._reader = RecordingReader(path)
        self._batch_bytes = FIRST_BATCH_BYTES
        self._least_s = float("inf")
        self._imaged = False

    @property
    def damaged_places(self) -> int:
        return self._reader.damage.places

    def has_read(self, size: int) -> bool:
        return self._reader.offset >= size

    def advance(self, size: int, progress: Progress, *, is_last: bool) -> Volume | None:
        """The image of `sweeps` sweeps, after reading on towards byte `size`; None if it is as before.

        If the recording `is_last` at that size, the image that reaches it is the final one, with its verdict.
        The engine calls `progress` often, which may raise to abandon the work.
        """
        began_s, before = time.monotonic(), self.sweeps
        for message in self._reader.read(size, self._batch_bytes):
            if isinstance(message, wire.Sweep):
                self._engine.add(*self._start.rows_of(message), progress=progress)
                self.sweeps += 1
        if is_last and self.has_read(size):
            return self._engine.finish(progress=progress)
        if self._imaged and self.sweeps == before:
            return None
        volume, self._imaged = self._engine.snapshot(progress=progress, verdict=False), True
        if self.sweeps > before:
            self._adapt_batch(time.monotonic() - began_s, was_full=not self.has_read(size))
        return volume

    def _adapt_batch(self, took_s: float, *, was_full: bool) -> None:
        """A long backlog is taken in parts, so that the page shows it being worked off.

        Parts grow until they take about a second, or much longer than the snapshot that each must pay for.
        """
        self._least_s = min(self._least_s, took_s)
        if was_full and took_s < max(BATCH_S, 4 * self._least_s):
            self._batch_bytes = min(4 * self._batch_bytes, MAX_BATCH_BYTES)
