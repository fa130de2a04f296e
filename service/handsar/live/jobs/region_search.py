"""Choosing the region of a scan that came without one: early, with room for the aperture to grow, and for good."""

import itertools
import math
from pathlib import Path

import numpy as np

from handsar.imaging.analysis.proposal import Proposal, propose
from handsar.live.store.recording_reader import RecordingReader
from handsar.live.store.scan_json import Tally
from handsar_devices.errors import InputError
from handsar_devices.files.recording import read_sweeps, to_scan
from handsar_devices.messages import wire
from handsar_devices.model.arrays import Floats
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan

GROWTH = 2  # each look costs a survey, and perhaps imaging again; a constant factor keeps that in proportion
SLACK_WAVELENGTHS = 2  # a hand's tremor is not growth
SAMPLE_BYTES = 128 * 2**20
ROOMIEST = 3.5  # along any axis, against a new proposal
LEAST_COSINE = 0.94  # between its axes and a new proposal's: 20 degrees
COARSEST_VOXELS = 2.5  # against those of a new proposal, which has two in each resolution cell


class RegionSearch:
    """Looks again whenever the aperture has doubled, and at the end. The region changes only if it would miss echoes.

    `region` is an earlier proposal to keep if it can be. Unless the scan `has_operator`, it ends on its best region.
    `notes` and `warnings` are the latest proposal's.
    """

    def __init__(
        self, path: Path, start: wire.Start, region: Region | None = None, *, has_operator: bool = True
    ) -> None:
        self.notes: tuple[str, ...] = ()
        self.warnings: tuple[str, ...] = ()
        is_usable = region is None or start.wall is None or start.wall.is_face_of(region)
        self._path, self.start, self._region = path, start, region if is_usable else None
        self._reader = RecordingReader(path)
        self._slack_m = SLACK_WAVELENGTHS * start.wave_speed_m_s / start.frequencies_hz.max()
        self._lowest_m, self._highest_m = np.full(3, np.inf), np.full(3, -np.inf)
        self._seen_m = np.zeros(3)
        self._seen_sweeps: float = 0  # infinite after the last look
        self._is_guess, self._has_operator = True, has_operator

    def region_for(self, tally: Tally, *, complete: bool) -> Region | None:
        """The region for the sweeps so far; None while they are too few. Raises InputError if that is all there is."""
        if complete:
            if self._seen_sweeps < math.inf:
                self._look(tally, still_growing=False)
        elif tally.stored > self._seen_sweeps and self._is_due(tally):
            try:
                self._look(tally, still_growing=True)
            except InputError:
                return self._region  # more sweeps may tell
        return self._region

    def _is_due(self, tally: Tally) -> bool:
        while self._reader.offset < tally.size:
            for _, tx_m, _ in self._reader.read_rows(self.start, tally.size):
                self._lowest_m = np.minimum(self._lowest_m, tx_m.min(axis=0))
                self._highest_m = np.maximum(self._highest_m, tx_m.max(axis=0))
        has_grown = (self._highest_m - self._lowest_m > GROWTH * self._seen_m + self._slack_m).any()
        return bool(has_grown) or (self._is_guess and tally.stored >= GROWTH * self._seen_sweeps)

    def _look(self, tally: Tally, *, still_growing: bool) -> None:
        self._seen_m, self._seen_sweeps = self._highest_m - self._lowest_m, tally.stored if still_growing else math.inf
        proposal = propose(*sample_recording(self._path, self.start, tally), still_growing=still_growing)
        # One guess is not worth imaging again for another.
        is_waiting = still_growing and proposal.is_guess
        may_keep = still_growing or self._has_operator
        if self._region is None or not (is_waiting or (may_keep and _serves(self._region, proposal))):
            self._region = proposal.region
        self._is_guess, self.notes, self.warnings = proposal.is_guess, proposal.notes, proposal.warnings


def sample_recording(path: Path, start: wire.Start, tally: Tally) -> tuple[Scan, Floats | None]:
    """A bounded number of its sweeps, and the way that the scanner looked, which only poses tell."""
    if not tally.stored:
        raise InputError("the scan holds no sweeps")
    sweeps = list(itertools.islice(read_sweeps(path), 0, tally.stored, math.ceil(tally.size / SAMPLE_BYTES)))
    looks = [sweep.pose.rotation()[:, 2] for sweep in sweeps if sweep.pose]
    return to_scan(start, sweeps), np.mean(looks, axis=0) if looks else None


def _serves(region: Region, proposal: Proposal) -> bool:
    """Whether it holds the proposal's bright echoes, on voxels that are fine enough, and is not mostly empty."""
    wanted, spans = proposal.region, np.greater(proposal.region.shape, 1)
    if np.diag(region.directions @ wanted.directions.T).min() < LEAST_COSINE:
        return False
    outside_m = np.abs(region.offsets_m(proposal.bright_m)).max(axis=0) - region.size_m / 2
    slack_m = np.where(spans, 0, wanted.step_m.max())
    fine_enough = (region.step_m <= COARSEST_VOXELS * wanted.step_m) & (np.greater(region.shape, 1) == spans)
    close_enough = region.size_m <= ROOMIEST * wanted.size_m
    return bool((outside_m <= slack_m).all() and fine_enough.all() and close_enough.all())
