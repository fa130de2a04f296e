"""Turns the stream of points into sweeps, and finds when each point was measured."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from handsar_devices.model.arrays import Floats
from handsar_devices.radars.base import RadarSweep
from handsar_devices.radars.vna.nano.records import RECORD, checksums, ratios

LOST, DAMAGED, LATE = "lost points", "damaged points", "late points"
_TIMED_SWEEPS, _LEAST_TIMED_SWEEPS = 15, 5
_MOST_UNEVEN, _JITTER_S = 0.3, 0.02  # of the usual duration, and on top of that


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
        self._durations_s: deque[float] = deque(maxlen=_TIMED_SWEEPS)

    def add(self, data: bytes, read_s: float, *, timely: bool = True) -> list[RadarSweep]:
        """`data` is all that had come by `read_s`. Unless it is `timely`, points waited in the instrument."""
        self._bytes += data
        if not (count := len(self._bytes) // RECORD.itemsize):
            return []
        records, self._bytes = np.frombuffer(self._bytes, RECORD, count), self._bytes[count * RECORD.itemsize :]
        sweeps = [] if timely else self._missed(read_s, count)
        before_s = self._read_s if timely and self._read_s is not None else np.nan
        t_s, self._read_s = before_s + (read_s - before_s) * np.arange(1, count + 1) / count, read_s
        index = np.append(self._index, records["index"])
        self._index, self.highest_index = index[-1], max(self.highest_index, int(index[1:].max()))
        # A sweep ends with its last point, or failing that, where the next begins.
        ends = np.flatnonzero(np.append(np.diff(index) <= 0, index[-1] == self._points - 1))
        for piece, (some, some_s) in enumerate(zip(np.split(records, ends), np.split(t_s, ends), strict=True)):
            if len(some):
                self._records.append(some)
                self._t_s.append(some_s)
            if piece < len(ends) and self._records:
                sweeps.append(self._close_sweep())
        return sweeps

    @property
    def _usual_s(self) -> float | None:
        return float(np.median(self._durations_s)) if len(self._durations_s) >= _LEAST_TIMED_SWEEPS else None

    def _missed(self, read_s: float, points_read: int) -> list[RadarSweep]:
        """Whole sweeps that the instrument dropped during a stall, so that they are counted."""
        if not self._usual_s or self._read_s is None:
            return []
        return [self._left_out(LOST)] * int((read_s - self._read_s) / self._usual_s - points_read / self._points)

    def _left_out(self, fault: str) -> RadarSweep:
        return RadarSweep(np.zeros((1, self._points), np.complex64), np.zeros(1), fault=fault)

    def _close_sweep(self) -> RadarSweep:
        records, ends_s = np.concatenate(self._records), np.concatenate(self._t_s)
        self._records, self._t_s = [], []
        is_sound = (checksums(records) == records["checksum"]).all()
        fault = DAMAGED if self._has_checksums and not is_sound else None
        if not np.array_equal(records["index"], np.arange(self._points)) or np.isnan(ends_s).any():
            return self._left_out(fault or LOST)
        self._has_checksums |= bool(is_sound)
        samples = ratios(records, self._parameter)
        step_s = float(np.ptp(ends_s)) / (self._points - 1)
        t_s = ends_s - step_s / 2
        self._durations_s.append(duration_s := step_s * self._points)
        if (usual_s := self._usual_s) and abs(duration_s - usual_s) > _MOST_UNEVEN * usual_s + _JITTER_S:
            return self._left_out(fault or LATE)  # they were held up on the way, so their times are wrong
        return RadarSweep(
            samples[None],
            t_s.mean(keepdims=True),
            duration_s,
            fault=fault or (None if np.isfinite(samples).all() else "invalid samples"),
            frequency_offsets_s=t_s - t_s.mean(),
        )
