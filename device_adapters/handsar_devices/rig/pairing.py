"""Gives each row of a sweep the pose of its own instant, or leaves the sweep out."""

import math
from collections import Counter, deque
from typing import NamedTuple

import numpy as np

from handsar_devices.messages import wire
from handsar_devices.model.arrays import Floats, Samples
from handsar_devices.poses.jumps import GLITCH_S, Jump
from handsar_devices.poses.track import GAP, Poses, PoseTrack
from handsar_devices.radars.base import RadarSweep, SweepLayout
from handsar_devices.rig.file import Rig
from handsar_devices.rig.pose_log import PoseLog

# How long a sweep waits for the poses around it. It outlasts the wait to see whether a jump is undone.
POSE_WAIT_S = GLITCH_S + 0.5
HISTORY_S = 0.5


class PlacedSweep(NamedTuple):
    """A calibrated sweep with its antennas in the world."""

    samples: Samples
    tx_m: Floats
    rx_m: Floats
    t_s: Floats  # of each row, as the radar stamped it
    duration_s: float
    scanner_pose: wire.Pose  # at the mean of t_s
    after_jump: bool  # the tracker's world has moved since the previous sweep


def scanner_poses(rig: Rig, tracks: list[PoseTrack], t_s: Floats) -> Poses:
    """What takes the scanner's frame to the world, which is the reference body's frame if there is one."""
    marker, *reference = (track.at(t_s) for track in tracks)
    in_world = reference[0].inverse().carrying(marker) if reference else marker
    return in_world.carrying(rig.mount)


class Pairing:
    """Sweeps go in as the radar delivers them, and come out in order once the tracker has caught up."""

    def __init__(self, rig: Rig, layout: SweepLayout, log: PoseLog) -> None:
        rig.correction.check_channels(len(layout.tx))
        tx_m, rx_m, _ = rig.antennas.of_rows(layout.tx, layout.rx)
        self.corrections = rig.row_corrections(layout.tx, layout.rx)
        self._parts, pairs = layout.parts, np.repeat(np.arange(len(layout.tx)), layout.parts)
        self.antennas = wire.Antennas(tx_m[pairs], rx_m[pairs])
        self.left_out: Counter[str] = Counter()
        self.swapped = False  # whether a body's markers seem to have changed places just now
        self._rig, self._log = rig, log
        self._places_m = np.array(rig.correction.placed(tx_m, rx_m))[:, pairs]
        self._gains = rig.correction.correct(
            self.corrections.gains(layout.frequencies_hz), layout.frequencies_hz, np.arange(len(layout.tx))
        )[pairs]
        self._waiting: deque[tuple[RadarSweep, float]] = deque()
        self._last_placed_s = math.inf

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def add(self, sweep: RadarSweep, arrived_s: float) -> None:
        if sweep.fault:
            self.left_out[sweep.fault] += 1
        else:
            self._waiting.append((sweep.in_parts(self._parts), arrived_s))

    def take(self, now_s: float) -> list[PlacedSweep]:
        tracks = self._log.tracks() if self._waiting else None
        jumps = [track.jumps(self._rig.limits) for track in tracks or ()]
        if tracks:
            self.swapped = any(map(self._is_swapped, tracks))
        sweeps = self._pop_ready(self._known_until_s(tracks, jumps) if tracks else -math.inf, now_s)
        if not sweeps or not tracks:
            self.left_out.update([GAP] * len(sweeps))
            return []
        t_s = np.array([sweep.t_s for sweep in sweeps]) + self._rig.correction.clock_offset_s
        duration_s = max(sweep.duration_s for sweep in sweeps)
        faults = np.hstack(
            [track.faults(t_s.ravel(), self._rig.limits, duration_s).reshape(t_s.shape) for track in tracks]
        )
        reasons = [next(filter(None, row), "") for row in faults.tolist()]
        self.left_out.update(filter(None, reasons))
        good = [index for index, reason in enumerate(reasons) if not reason]
        moves_s = [(jump.start_s + jump.end_s) / 2 for each in jumps for jump in each if jump.lasting]
        placed = self._place([sweeps[index] for index in good], t_s[good], tracks, moves_s) if good else []
        if any(self._last_placed_s < move_s < t_s.max() for move_s in moves_s):
            self._last_placed_s = -math.inf  # remembers the jump for the next good sweep, however late that comes
        self._log.forget_before(_outside(each, t_s.max() - HISTORY_S - duration_s) for each in jumps)
        return placed

    def _is_swapped(self, track: PoseTrack) -> bool:
        steps = track.steps(self._rig.limits)
        ongoing = [jump for jump in steps.jumps if not jump.lasting and jump.end_s == track.t_s[-1]]
        return any(steps.is_swap(int(np.searchsorted(track.t_s, jump.start_s))) for jump in ongoing)

    def _known_until_s(self, tracks: list[PoseTrack], jumps: list[list[Jump]]) -> float:
        """Up to when the verdict on the poses can no longer change."""
        frozen_after_s = self._rig.limits.frozen_after_s
        known_s = min(track.t_s[-1] for track in tracks) - (frozen_after_s if frozen_after_s < 1 else 0)
        for track, each in zip(tracks, jumps, strict=True):
            undecided = [jump.start_s for jump in each if jump.lasting and track.t_s[-1] < jump.end_s + GLITCH_S]
            known_s = min([known_s, *undecided])
        return known_s

    def _pop_ready(self, known_until_s: float, now_s: float) -> list[RadarSweep]:
        ready = []
        while self._waiting:
            sweep, arrived_s = self._waiting[0]
            end_s = sweep.t_s.max() + sweep.duration_s / 2 + self._rig.correction.clock_offset_s
            if end_s >= known_until_s and now_s - arrived_s < POSE_WAIT_S:
                break
            ready.append(self._waiting.popleft()[0])
        return ready

    def _place(
        self, sweeps: list[RadarSweep], t_s: Floats, tracks: list[PoseTrack], moves_s: list[float]
    ) -> list[PlacedSweep]:
        rows, middles_s = scanner_poses(self._rig, tracks, t_s.ravel()), t_s.mean(axis=1)
        tx_m, rx_m = (
            rows.apply(np.tile(places_m, (len(sweeps), 1))).reshape(*t_s.shape, 3) for places_m in self._places_m
        )
        middles = scanner_poses(self._rig, tracks, middles_s)
        placed = []
        for index, (sweep, quaternion) in enumerate(zip(sweeps, middles.rotation.as_quat(), strict=True)):
            moved = any(self._last_placed_s < move_s < middles_s[index] for move_s in moves_s)
            pose = wire.Pose(middles.position_m[index], quaternion)
            samples = sweep.samples * self._gains
            after_jump = moved or self._last_placed_s == -math.inf
            placed.append(PlacedSweep(samples, tx_m[index], rx_m[index], sweep.t_s, sweep.duration_s, pose, after_jump))
            self._last_placed_s = middles_s[index]
        return placed


def _outside(jumps: list[Jump], t_s: float) -> float:
    """The instant, or the start of the jump around it. Cut there, a glitch's way back would pass for a new jump."""
    return next((jump.start_s for jump in jumps if jump.start_s <= t_s <= jump.end_s), t_s)
