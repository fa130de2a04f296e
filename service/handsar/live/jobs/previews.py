"""Previews while sweeps arrive: a cheap sum of their own, which never waits for the tree."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from handsar.imaging.aperture.draft import draft_strides, strided
from handsar.imaging.engine import Progress
from handsar.imaging.options import Options
from handsar.imaging.vectors.workers import thread_count
from handsar.imaging.volume import Volume
from handsar.live.jobs.engine_feed import EngineFeed
from handsar.live.store.scan_json import Tally
from handsar_devices.messages import wire
from handsar_devices.model.region import Region

FULL_VOXELS = 600_000  # a region of no more is previewed as it is
DRAFT_VOXELS = 360_000
REGRID_GROWTH = 1.1  # in sweeps, between two looks at the aperture


class Previews:
    """A larger region is previewed as a draft: at `fast` quality, on as few of its voxels as the aperture allows."""

    def __init__(self, path: Path, start: wire.Start, region: Region, options: Options, threads: int | None) -> None:
        self.is_draft = region.voxels > FULL_VOXELS
        self._path, self._start, self._region = path, start, region
        # Behind a draft the tree has much to do, and a draft is quick enough on half of the processors.
        self._threads = max(thread_count(threads) // 2, 1) if self.is_draft else threads
        self._options = replace(options, algorithm="hhffbpa", quality="fast") if self.is_draft else options
        # Until a sweep shows where the scanner is, a draft is empty, and needs only its corners.
        self._strides = np.maximum(np.subtract(region.shape, 1), 1) if self.is_draft else np.ones(3, int)
        self._feed = self._feed_for(strided(region, self._strides) if self.is_draft else region)
        self._shown: int | None = None
        self._regrid_at = 1.0

    @property
    def sweeps(self) -> int:
        return self._feed.sweeps

    def has_read(self, tally: Tally) -> bool:
        return self._feed.has_read(tally)

    def advance(self, tally: Tally, progress: Progress) -> Volume | None:
        """The next picture; None if it is as before."""
        self._feed.advance(tally, progress, flush=True)
        if self.is_draft and self.sweeps >= self._regrid_at:
            self._regrid(tally, progress)
        if self._shown == self.sweeps:
            return None
        self._shown = self.sweeps
        return self._feed.engine.snapshot(verdict=False)

    def _regrid(self, tally: Tally, progress: Progress) -> None:
        """The grid only ever gets finer, so the picture does not flicker."""
        engine, self._regrid_at = self._feed.engine, REGRID_GROWTH * self.sweeps
        turns_per_m = engine.frequencies_hz / engine.wave_speed_m_s
        wanted = draft_strides(self._region, engine.some_antennas_m, turns_per_m, DRAFT_VOXELS, engine.wall)
        if (wanted < self._strides).any():
            self._strides = np.minimum(wanted, self._strides)
            self._feed, self._shown = self._feed_for(strided(self._region, self._strides)), None
            self._feed.advance(tally, progress, flush=True)

    def _feed_for(self, region: Region) -> EngineFeed:
        return EngineFeed(self._path, self._start, region, self._options, self._threads)
