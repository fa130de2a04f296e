"""Whether a recording's path has crossed itself yet. The places alone tell, so it costs little."""

from pathlib import Path

import numpy as np

from handsar.imaging.autofocus.procedure import has_crossings
from handsar.live.jobs.large_sweeps import turn_to_read
from handsar.live.store.recording_reader import RecordingReader
from handsar.live.store.scan_json import Tally
from handsar_devices.files.recording import read_start
from handsar_devices.model.arrays import Floats
from handsar_devices.model.region import Region

MOST_ROWS = 500_000  # of the latest, which bounds its memory


class CrossingSearch:
    def __init__(self, path: Path) -> None:
        self._path, self._reader = path, RecordingReader(path)
        self._sweeps_m: list[Floats] = []  # (rows, 6) each
        self._has_found = False

    def has_found(self, tally: Tally, region: Region, wave_speed_m_s: float) -> bool:
        if self._has_found or self._reader.offset >= tally.size:
            return self._has_found
        start = read_start(self._path)
        while self._reader.offset < tally.size:
            with turn_to_read(tally):
                for _, tx_m, rx_m in self._reader.read_rows(start, tally.size):
                    self._sweeps_m.append(np.hstack([tx_m, rx_m]))
            from_end = np.cumsum([len(each) for each in reversed(self._sweeps_m)])
            del self._sweeps_m[: np.count_nonzero(from_end > MOST_ROWS)]
        self._has_found = has_crossings(self._sweeps_m, start.frequencies_hz.max() / wave_speed_m_s, region)
        if self._has_found:
            self._sweeps_m = []
        return self._has_found
