"""A rig's tracker and radar: set up in named steps, then read on threads of their own."""

import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Self

import numpy as np

from handsar_devices.driver import Step
from handsar_devices.errors import DeviceError, HandsarError, InputError
from handsar_devices.host.clock import now_s
from handsar_devices.model.arrays import LIGHT_SPEED_M_S, Floats
from handsar_devices.model.wall import rays
from handsar_devices.radars.base import Radar
from handsar_devices.rig.file import Rig
from handsar_devices.rig.pairing import POSE_WAIT_S, Pairing, PlacedSweep, scanner_poses
from handsar_devices.rig.pose_log import PoseLog
from handsar_devices.trackers.base import REPLY_TIMEOUT_S, bodies_of

POLL_S = 0.01
SETTLE_S = 0.5  # poses to gather before the radar starts, so that the tracker's clock is known
FIRST_SWEEP_TIMEOUT_S = 20.0
NOTICE_S = 2.0  # how long a passing trouble is shown
BACKLOG_BYTES = 256 * 2**20
BACKLOG_SWEEPS = 2**16
TOO_SLOW = "computer too slow"
SWAPPED = "the pose has flipped, as when a tracker swaps markers; sweeps are left out until it flips back"
# The hand will move, so the radar keeps echoes from farther than the region is when the scan starts.
RANGE_MARGIN, RANGE_MARGIN_M = 1.5, 0.2


class Devices:
    """In a `with` block, run `steps` in order, then call `take` until `finished`."""

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self.max_range_m = rig.max_range_m or np.inf
        self._log = PoseLog(bodies_of(rig.tracker), rig.limits)
        self._tracker = rig.tracker.driver()
        self._tracker_trouble = ("", -np.inf)  # the latest, and when
        self._clipped_s = self._reported_s = -np.inf
        self._measured: queue.SimpleQueue = queue.SimpleQueue()
        self._overflowed = 0
        self._swapped = False
        self._failure: Exception | None = None
        self._stop_radar, self._radar_ended = threading.Event(), threading.Event()
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        self._resources.callback(self._tracker.close)
        return self

    def __exit__(self, *exception: object) -> None:
        self._resources.close()

    def steps(self) -> Iterator[Step]:
        """The tracker comes first: no sweep is then without poses, and the scanner's place tells the range to keep."""
        yield from self._tracker.steps()
        yield Step("poses", self._follow_tracker)
        yield Step("radar and range", self._make_radar)
        yield from self._radar.steps()
        yield Step("antennas and calibration", self._follow_radar)

    def check_pairing(self) -> str:
        deadline_s = now_s() + FIRST_SWEEP_TIMEOUT_S
        while not (placed := self.take()):
            if self.finished or now_s() > deadline_s:
                self.raise_failure()
                raise DeviceError(self.trouble() or f"no sweep could be used; left out: {self.left_out or 'none'}")
            time.sleep(POLL_S)
        level = f"rms level {np.sqrt(np.mean(np.abs(placed[0].samples) ** 2)):.3g}"
        return f"{level}{', CLIPPING: lower the gain' if self.clipping else ''}"

    def take(self) -> list[PlacedSweep]:
        """The sweeps that have become ready."""
        for _ in range(self._measured.qsize()):
            self.pairing.add(*self._measured.get())
        placed = self.pairing.take(now_s())
        self._swapped = self.pairing.swapped
        return placed

    def stop_radar(self) -> None:
        self._stop_radar.set()

    @property
    def finished(self) -> bool:
        """Whether the radar has stopped and every sweep has been taken."""
        return self._radar_ended.is_set() and self._measured.empty() and not self.pairing.waiting

    def raise_failure(self) -> None:
        """Raise what stopped the radar, if anything did."""
        if self._failure:
            raise self._failure

    @property
    def left_out(self) -> dict[str, int]:
        return dict(self.pairing.left_out) | ({TOO_SLOW: self._overflowed} if self._overflowed else {})

    @property
    def clipping(self) -> bool:
        return now_s() - self._clipped_s < NOTICE_S

    def trouble(self) -> str | None:
        """Why tracking is lost at this moment, if it is."""
        if (symptom := self._log.trouble(now_s())) is None:
            return SWAPPED if self._swapped else None
        cause, when_s = self._tracker_trouble
        return cause if now_s() - when_s < NOTICE_S + REPLY_TIMEOUT_S else symptom

    def tracker_failure(self) -> str | None:
        """How the tracker has failed, if it has stopped reporting altogether. A marker that is hidden is no failure."""
        if (silent_s := now_s() - self._reported_s) < NOTICE_S:
            return None
        cause, when_s = self._tracker_trouble
        return f"the tracker was silent for the last {silent_s:.0f} s" + f" ({cause})" * (when_s > self._reported_s)

    def farthest_m(self, position_m: Floats) -> float:
        """From a place to the region's farthest corner, as an optical length; 0 without a region."""
        if (region := self.rig.region) is None:
            return 0.0
        if (wall := self.rig.wall) is not None and not wall.has_face:
            return wall.greatest_index * float(rays(position_m, region.corners_m, None)[0].max())
        return float(rays(position_m, region.corners_m, wall)[0].max())

    def _follow_tracker(self) -> str:
        self._spawn(self._read_tracker, threading.Event())
        deadline_s = now_s() + REPLY_TIMEOUT_S + POSE_WAIT_S
        time.sleep(SETTLE_S)
        while self.trouble() or not (tracks := self._log.tracks()):
            self.raise_failure()
            if now_s() > deadline_s:
                seen = ", ".join(sorted(map(repr, self._log.bodies_seen.copy()))) or "nothing"
                raise DeviceError(f"{self.trouble() or 'too few poses arrive'}; it has reported {seen}")
            time.sleep(POLL_S)
        t_s = tracks[0].t_s
        self._first_place_m = scanner_poses(self.rig, tracks, t_s[-1:]).position_m[0]
        place = ", ".join(f"{coordinate_m:.3f}" for coordinate_m in self._first_place_m)
        return f"{1 / np.median(np.diff(t_s)):.0f} a second; the scanner is at ({place}) m"

    def _make_radar(self) -> str:
        rig = self.rig
        if rig.max_range_m is None and rig.region:
            self.max_range_m = RANGE_MARGIN * self.farthest_m(self._first_place_m) + RANGE_MARGIN_M
        # To the radar, a slow medium and the instrument's own delay both look like distance.
        flight_s = self.max_range_m / rig.wave_speed_m_s + max(rig.correction.delay_s, 0) / 2
        limited = self.max_range_m < np.inf
        self._radar: Radar = rig.radar.driver(flight_s * LIGHT_SPEED_M_S if limited else None)
        self._resources.callback(self._radar.close)
        return f"echoes are wanted up to {self.max_range_m:.2f} m" if limited else "all echoes are kept"

    def _follow_radar(self) -> str:
        self.layout = self._radar.layout
        self.pairing = Pairing(self.rig, self.layout, self._log)
        self._spawn(self._read_radar, self._stop_radar)
        band_ghz = self.layout.frequencies_hz / 1e9
        return (
            f"{len(self.layout.tx)} row(s) a sweep, {len(band_ghz)} frequencies, "
            f"{band_ghz.min():.2f} to {band_ghz.max():.2f} GHz"
        ) + "".join(f"; {fact}" for fact in self.pairing.corrections.facts.values())

    def _spawn(self, read: Callable[[threading.Event], None], stop: threading.Event) -> None:
        def guarded() -> None:
            try:
                read(stop)
            except Exception as error:
                self._failure = error
                self._stop_radar.set()
            finally:
                if stop is self._stop_radar:
                    self._radar_ended.set()

        thread = threading.Thread(target=guarded, name=read.__name__, daemon=True)
        thread.start()
        self._resources.callback(thread.join)
        self._resources.callback(stop.set)

    def _read_tracker(self, stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                if report := self._tracker.read(0.1):
                    self._reported_s = now_s()
                    self._log.add(report, self._reported_s)
            except HandsarError as error:
                self._tracker_trouble = (str(error), now_s())
                if not isinstance(error, InputError):
                    stop.wait(0.2)  # before the driver reconnects

    def _read_radar(self, stop: threading.Event) -> None:
        sweep_bytes = 8 * len(self.layout.tx) * len(self.layout.frequencies_hz)
        room = min(BACKLOG_SWEEPS, BACKLOG_BYTES // sweep_bytes)
        while not stop.is_set() and (sweeps := self._radar.read(0.1)) is not None:
            for sweep in sweeps:
                if sweep.clipping:
                    self._clipped_s = now_s()
                if self._measured.qsize() < room:
                    self._measured.put((sweep, now_s()))
                else:
                    self._overflowed += 1


def run_step(step: Step) -> str:
    """What a step found. Its failure names it."""
    try:
        return step.run()
    except (HandsarError, OSError) as error:
        raise DeviceError(f'the step "{step.name}" failed: {error}') from None
