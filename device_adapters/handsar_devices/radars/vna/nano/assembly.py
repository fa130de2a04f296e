"""Turns the stream of points into sweeps, and finds when each point was measured."""

import numpy as np
from numpy.typing import NDArray

from handsar_devices.model.arrays import Floats
from handsar_devices.radars.base import RadarSweep
from handsar_devices.radars.vna.nano.records import RECORD, checksums, ratios

LOST, DAMAGED = "lost points", "damaged points"


class Assembler:
    """Points carry no time, but leave the instrument as they are measured.

    So the last of those that are read together is fresh, and the others are spread back to the reading before. That
    holds however unevenly the instrument works through its band, and however late the computer reads.
    """

    def __init__(self, points: int, parameter: str) -> None:
        self.highest_index = -1
        self._points, self._parameter = points, parameter
        self._bytes = b""
        self._records: list[NDArray[np.void]] = []
        self._t_s: list[Floats] = []
        self._read_s: float | None = None
        self._index = points  # of the latest point
        self._has_checksums = False

    def add(self, data: bytes, read_s: float, *, timely: bool = True) -> list[RadarSweep]:
        """`data` is all that had come by `read_s`. Unless it is `timely`, points waited in the instrument."""
        self._bytes += data
        if not (count := len(self._bytes) // RECORD.itemsize):
            return []
        records, self._bytes = np.frombuffer(self._bytes, RECORD, count), self._bytes[count * RECORD.itemsize :]
        before_s = self._read_s if timely and self._read_s is not None else np.nan
        t_s, self._read_s = before_s + (read_s - before_s) * np.arange(1, count + 1) / count, read_s
        index = np.append(self._index, records["index"])
        self._index, self.highest_index = index[-1], max(self.highest_index, int(index[1:].max()))
        # A sweep ends with its last point, or failing that, where the next begins.
        ends = np.flatnonzero(np.append(np.diff(index) <= 0, index[-1] == self._points - 1))
        sweeps = []
        for piece, (some, some_s) in enumerate(zip(np.split(records, ends), np.split(t_s, ends), strict=True)):
            if len(some):
                self._records.append(some)
                self._t_s.append(some_s)
            if piece < len(ends) and self._records:
                sweeps.append(self._close_sweep())
        return sweeps

    def _close_sweep(self) -> RadarSweep:
        records, ends_s = np.concatenate(self._records), np.concatenate(self._t_s)
        self._records, self._t_s = [], []
        is_sound = (checksums(records) == records["checksum"]).all()
        fault = DAMAGED if self._has_checksums and not is_sound else None
        if not np.array_equal(records["index"], np.arange(self._points)) or np.isnan(ends_s).any():
            return RadarSweep(np.zeros((1, self._points), np.complex64), np.zeros(1), fault=fault or LOST)
        self._has_checksums |= bool(is_sound)
        samples = ratios(records, self._parameter)
        step_s = float(np.ptp(ends_s)) / (self._points - 1)
        t_s = ends_s - step_s / 2
        return RadarSweep(
            samples[None],
            t_s.mean(keepdims=True),
            step_s * self._points,
            fault=fault or (None if np.isfinite(samples).all() else "invalid samples"),
            frequency_offsets_s=t_s - t_s.mean(),
        )
