"""Finding the face of a scan's wall while its sweeps arrive."""

import contextlib
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from handsar.imaging.analysis.behind_wall import face_frame
from handsar.imaging.analysis.face import with_face
from handsar.live.jobs.region_search import sample_recording
from handsar.live.store.scan_json import Tally
from handsar_devices.errors import InputError
from handsar_devices.messages import wire
from handsar_devices.model.wall import Wall, is_in_air
from handsar_devices.model.wall_choice import speed_in_contact_m_s

FIRST_SWEEPS = 8
GROWTH, EARLY_GROWTH = 2.0, 1.4  # in sweeps, between two looks; early, a wrong tilt must not be left for long
# A new face has everything imaged again. It must differ by so many wavelengths somewhere under the scanner.
LIVE_CHANGE, FINAL_CHANGE = 0.03, 0.001


class FaceSearch:
    """Gives the start under which to image: with the wall's face, or for antennas in contact with its wave speed.

    `found` is an earlier face, to keep if it still holds.
    """

    def __init__(self, path: Path, start: wire.Start, found: Wall | None) -> None:
        self._path, self._start, self._wall = path, start, found
        self._due_sweeps: float = FIRST_SWEEPS  # infinite after the last look

    def start_for(self, tally: Tally, *, complete: bool) -> wire.Start | None:
        """None while no face shows. Raises InputError if that is all there is."""
        start = self._start
        if start.wall is None or start.wall.has_face:
            return start
        if not is_in_air(start.wave_speed_m_s):
            return replace(start, wall=None, wave_speed_m_s=speed_in_contact_m_s(start.wall))
        if complete and self._due_sweeps < math.inf:
            self._due_sweeps = math.inf
            self._look(tally, complete=True)
        elif tally.stored >= self._due_sweeps:
            self._due_sweeps = EARLY_GROWTH * tally.stored
            with contextlib.suppress(InputError):  # more sweeps may tell
                self._look(tally, complete=False)
        return None if self._wall is None else replace(start, wall=self._wall)

    def _look(self, tally: Tally, *, complete: bool) -> None:
        scan, facing = sample_recording(self._path, self._start, tally)
        wall = with_face(scan, facing).wall
        assert wall is not None
        if not complete and face_frame(scan, wall)[1]:
            self._due_sweeps = GROWTH * tally.stored
        elif not complete and facing is None:
            return  # one stroke does not tell how the wall is rolled about it
        least_m = (FINAL_CHANGE if complete else LIVE_CHANGE) * scan.wave_speed_m_s / scan.frequencies_hz.max()
        if self._wall is None or np.abs(wall.depths_m(scan.tx_m) - self._wall.depths_m(scan.tx_m)).max() > least_m:
            self._wall = wall
