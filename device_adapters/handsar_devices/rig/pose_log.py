"""The recent poses of the scanner's marker and the reference body, on the host's clock."""

import math
import threading
from collections import deque
from collections.abc import Iterable

import numpy as np

from handsar_devices.host.clock import DeviceClock
from handsar_devices.poses.track import PoseTrack, TrackLimits
from handsar_devices.trackers.base import Body, Report

MAX_POSES = 2**16  # of each body: minutes of them, should the radar fall silent
MAX_BODIES_LISTED = 20
LOST_AFTER_S = 0.3
CLOCK_STEP_S = 0.02  # a report this much older than the last is no reordering: the tracker's clock was set back


class PoseLog:
    """One thread adds reports while another reads tracks."""

    def __init__(self, bodies: list[Body], limits: TrackLimits) -> None:
        self.bodies_seen: set[Body] = set()
        self._poses: dict[Body, deque[tuple[float, ...]]] = {body: deque(maxlen=MAX_POSES) for body in bodies}
        self._arrived_s = dict.fromkeys(bodies, -math.inf)
        self._changed_s = dict.fromkeys(bodies, -math.inf)
        self._limits = limits
        self._clock = DeviceClock()
        self._lock = threading.Lock()

    def add(self, report: Report, arrived_s: float) -> None:
        with self._lock:
            if len(self.bodies_seen) < MAX_BODIES_LISTED:
                self.bodies_seen.update(report.poses)
            for body, log in self._poses.items():
                if (pose := report.poses.get(body)) is None:
                    continue
                if log and report.measured_s < log[-1][0] - CLOCK_STEP_S:
                    self._start_afresh()
                if log and report.measured_s <= log[-1][0]:
                    continue
                if not log or pose != log[-1][1:]:
                    self._changed_s[body] = arrived_s
                self._arrived_s[body] = arrived_s
                self._clock.observe(report.sent_s, arrived_s)
                log.append((report.measured_s, *pose))

    def tracks(self) -> list[PoseTrack] | None:
        """The marker's track, then the reference's; None until each has two poses."""
        with self._lock:
            if any(len(log) < 2 for log in self._poses.values()):
                return None
            tables = [np.array(log) for log in self._poses.values()]
            times_s = [self._clock.to_host_s(table[:, 0]) for table in tables]
        # Stamps that differ by a rounding error can become one on the host's clock.
        rising = [np.diff(t_s, prepend=-math.inf) > 0 for t_s in times_s]
        if any(keep.sum() < 2 for keep in rising):
            return None
        return [
            PoseTrack(t_s[keep], table[keep, 1:4], table[keep, 4:])
            for t_s, table, keep in zip(times_s, tables, rising, strict=True)
        ]

    def forget_before(self, times_s: Iterable[float]) -> None:
        """Drop what no sweep will need, given an instant for each body. The pose before that instant stays."""
        with self._lock:
            for log, t_s in zip(self._poses.values(), times_s, strict=True):
                while len(log) > 2 and self._clock.to_host_s(log[1][0]) < t_s:
                    log.popleft()

    def trouble(self, now_s: float) -> str | None:
        """Why tracking counts as lost at this moment, if it does."""
        with self._lock:
            for body in self._poses:
                if now_s - self._arrived_s[body] > max(LOST_AFTER_S, self._limits.max_gap_s or 0):
                    return f"the tracker does not see {body!r}"
                if self._arrived_s[body] - self._changed_s[body] > max(LOST_AFTER_S, self._limits.frozen_after_s):
                    return f"the pose of {body!r} is frozen (for a gantry at rest, set frozen_after_s = inf)"
        return None

    def _start_afresh(self) -> None:
        self._clock = DeviceClock()
        for log in self._poses.values():
            log.clear()
