"""Choosing the region of a scan that came without one, as its aperture grows."""

import itertools
import math
from pathlib import Path

import numpy as np

from handsar.imaging.analysis.proposal import propose_region
from handsar.live.store.recording_reader import RecordingReader
from handsar.live.store.scan_json import Tally
from handsar_devices.errors import InputError
from handsar_devices.files.recording import read_sweeps, to_scan
from handsar_devices.messages import wire
from handsar_devices.model.region import Region

GROWTH = 1.5  # each new region images the scan again; a constant factor keeps the total work in proportion
SLACK_WAVELENGTHS = 4  # a hand's tremor is not growth
SAMPLE_BYTES = 128 * 2**20


class RegionSearch:
    """Proposes from the first sweeps, again whenever the aperture has outgrown the last proposal, and at the end."""

    def __init__(self, path: Path, start: wire.Start) -> None:
        self._path, self._start = path, start
        self._reader = RecordingReader(path)
        self._slack_m = SLACK_WAVELENGTHS * start.wave_speed_m_s / start.frequencies_hz.max()
        self._lowest_m, self._highest_m = np.full(3, np.inf), np.full(3, -np.inf)
        self._proposed_for_m = np.zeros(3)
        self._proposed_for_sweeps = 0
        self._region: Region | None = None

    def region_for(self, tally: Tally, *, complete: bool) -> Region | None:
        """The region for the sweeps so far; None while they are too few. Raises InputError if that is all there is."""
        if complete and not tally.stored:
            raise InputError("the scan holds no sweeps")
        if complete:
            if self._region is None or tally.stored > self._proposed_for_sweeps:
                self._propose(tally)
        elif tally.stored > self._proposed_for_sweeps and self._is_due(tally):
            try:
                self._propose(tally)
            except InputError:
                return self._region  # more sweeps may tell
        return self._region

    def _is_due(self, tally: Tally) -> bool:
        for message in self._reader.read(tally.size, tally.size):
            if isinstance(message, wire.Sweep):
                tx_m = self._start.rows_of(message)[1]
                self._lowest_m = np.minimum(self._lowest_m, tx_m.min(axis=0))
                self._highest_m = np.maximum(self._highest_m, tx_m.max(axis=0))
        if self._region is None:
            return tally.stored >= GROWTH * self._proposed_for_sweeps
        return bool((self._highest_m - self._lowest_m > GROWTH * self._proposed_for_m + self._slack_m).any())

    def _propose(self, tally: Tally) -> None:
        self._proposed_for_m, self._proposed_for_sweeps = self._highest_m - self._lowest_m, tally.stored
        stride = math.ceil(tally.size / SAMPLE_BYTES)
        sweeps = list(itertools.islice(read_sweeps(self._path), 0, tally.stored, stride))
        # A pose tells which side of the aperture the scene is on; places alone do not.
        looks = [sweep.pose.rotation()[:, 2] for sweep in sweeps if sweep.pose]
        self._region = propose_region(to_scan(self._start, sweeps), np.mean(looks, axis=0) if looks else None)
