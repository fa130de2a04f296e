"""What every import has in common: giving rows their places, and bringing samples to our convention."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from handsar_devices.errors import InputError
from handsar_devices.importers.trust import judge_track
from handsar_devices.model.arrays import LIGHT_SPEED_M_S, Floats, Ints, Samples, as_finite, as_wave_speed
from handsar_devices.model.calibration import Calibration
from handsar_devices.model.losses import Losses
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan
from handsar_devices.model.wall_choice import WallChoice
from handsar_devices.poses.files import read_pose_file
from handsar_devices.poses.hints import PoseHints
from handsar_devices.poses.sequence import PoseFile, PoseList
from handsar_devices.poses.track import GAP, Poses, PoseTrack, TrackLimits

Mask = NDArray[np.bool_]

_CALENDAR_S = 1e8  # a clock past three years counts from 1970, not from a switching on


class Placement(NamedTuple):
    """Every row's antennas in the world, and which rows have a pose that can be trusted."""

    tx_m: Floats
    rx_m: Floats
    kept: Mask


@dataclass
class ImportJob:
    """The user's settings for one import, and the warnings that it gathers.

    Attributes
    ----------
    pose_source : a pose file or a described raster.
    mount : where the scanner's frame sits on the tracked body.
    start_time_s : the tracker's time when the capture's clock reads zero.
    delay_s : the instrument's delay, there and back, which is removed.
    pose_file : what was read from the pose source, once it has been.
    """

    pose_source: str | None = None
    pose_hints: PoseHints = field(default_factory=PoseHints)
    mount: Poses | None = None
    start_time_s: float | None = None
    max_speed_m_s: float = TrackLimits.max_speed_m_s
    region: Region | None = None
    delay_s: float = 0.0
    opposite_sign: bool = False
    calibration: Calibration = field(default_factory=Calibration)
    wave_speed_m_s: float = LIGHT_SPEED_M_S
    rows_left_out: Counter[str] = field(default_factory=Counter)  # by reason
    clipped: bool = False
    facts: dict[str, str] = field(default_factory=dict)  # how the capture was read, to be shown
    warnings: list[str] = field(default_factory=list)
    max_turn_deg_s: float = TrackLimits.max_turn_deg_s
    pose_file: PoseFile | None = None
    wall: WallChoice = field(default_factory=WallChoice)

    def __post_init__(self) -> None:
        as_finite("the delay", self.delay_s)
        as_finite("the start time", self.start_time_s or 0)
        as_wave_speed(self.wave_speed_m_s)

    def correct(self, samples: Samples, frequencies_hz: Floats, channel: ArrayLike) -> Samples:
        """Whole sweeps (rows, F) with our phase sign, and without the delay and the calibration's faults."""
        if np.size(channel):
            self.calibration.check_channels(int(np.max(channel)) + 1)
        if self.opposite_sign:
            samples = samples.conj()
        undelay = np.exp(2j * np.pi * frequencies_hz * self.delay_s).astype(np.complex64)
        return self.calibration.correct(samples * undelay, frequencies_hz, channel)

    def read_poses(self, *, timed: bool) -> PoseTrack | PoseList:
        """`timed` says whether the capture has times; if not, a table's times are of no use."""
        if self.pose_source is None:
            raise InputError("the data hold no positions; give --poses with a pose file or a raster")
        hints = self.pose_hints if timed else replace(self.pose_hints, ignore_times=True)
        self.pose_file = read_pose_file(self.pose_source, hints)
        self.warnings.extend(self.pose_file.notes)
        return self.pose_file.poses

    def place(
        self,
        tx_m: ArrayLike,
        rx_m: ArrayLike,
        *,
        groups: dict[str, Ints],
        t_s: Floats | None = None,
        poses: PoseTrack | PoseList | None = None,
    ) -> Placement:
        """Take antennas, (rows, 3) or one place for all, from the scanner's frame to the world.

        A track is interpolated to each row's `t_s`. A list must have one pose for each member of one of the `groups`,
        which number the rows from 0 by chirp, frame or file. `poses` are read from the source unless given.
        """
        poses = poses or self.read_poses(timed=t_s is not None)
        listed = self.pose_file.listed if self.pose_file and self.start_time_s is None else None
        if listed and (name := _counts(groups).get(len(listed.position_m))):
            poses = listed
            self.warnings.append(
                f"There are as many poses as {name}, so they are matched by row; --start-time matches them by time."
            )
        if isinstance(poses, PoseList):
            bodies, faults = self._by_row(poses, groups, timed=t_s is not None)
        else:
            bodies, faults = self._by_time(poses, as_finite("t_s", t_s), groups)
        self._report(faults)
        scanners = bodies if self.mount is None else bodies.carrying(self.mount)
        world_m = [scanners.apply(places_m) for places_m in self.calibration.placed(tx_m, rx_m)]
        return Placement(world_m[0], world_m[1], faults == "")

    def _by_row(self, poses: PoseList, groups: dict[str, Ints], *, timed: bool) -> tuple[Poses, NDArray[np.str_]]:
        counts, listed = _counts(groups), len(poses.position_m)
        if listed not in counts:
            held = " or ".join(f"{count} {name}" for count, name in counts.items())
            by_rate = timed and not poses.grid_shape and not self.pose_hints.ignore_times
            raise InputError(
                f"there are {listed} poses, but the data hold {held}; poses without times need a row for each"
                + "".join(_ratio_hint(count, name, listed) for count, name in counts.items())
                + (". If they came at a steady rate, give it with --pose-rate" if by_rate else "")
            )
        if self.start_time_s or self.calibration.moves_clock:
            self.warnings.append("Poses are matched by row, not by time, so no start time or clock offset is applied.")
        member = groups[counts[listed]]
        lost = np.isnan(poses.position_m[:, 0])
        rotation = Rotation.from_quat(np.where(lost[:, None], (0, 0, 0, 1), poses.quaternion_xyzw)[member])
        return Poses(np.nan_to_num(poses.position_m)[member], rotation), np.where(lost, GAP, "")[member]

    def _by_time(self, track: PoseTrack, t_s: Floats, groups: dict[str, Ints]) -> tuple[Poses, NDArray[np.str_]]:
        first_s, last_s = track.t_s[[0, -1]]
        instants_s = t_s + self._start_s(track, t_s) + self.calibration.lead_s(t_s - t_s.min())
        # A first chirp's middle, or a last frame's chirps, lie just beyond a table that has one pose for each frame.
        slack_s = float(np.median(np.diff(track.t_s))) / 2
        beyond = (instants_s < first_s - slack_s) | (instants_s > last_s + slack_s)
        if beyond.any():
            spans = (
                f"The poses run from {first_s:.3f} to {last_s:.3f} s, and the capture from {instants_s.min():.3f} "
                f"to {instants_s.max():.3f} s; check --start-time and the unit of time."
            )
            if name := _counts(groups).get(len(track.t_s)):
                spans += f" There are as many poses as {name}: --ignore-pose-times matches them by row."
            if beyond.all():
                raise InputError(spans)
            self.warnings.append(spans)
        within_s = np.where(beyond, instants_s, np.clip(instants_s, first_s, last_s))
        limits = TrackLimits(max_speed_m_s=self.max_speed_m_s, max_turn_deg_s=self.max_turn_deg_s)
        faults, sentences = judge_track(track, within_s, limits)
        self.warnings.extend(sentences)
        return track.at(instants_s), faults

    def _start_s(self, track: PoseTrack, t_s: Floats) -> float:
        if self.start_time_s is not None:
            if track.t_s[0] < _CALENDAR_S or abs(self.start_time_s + t_s.min()) > _CALENDAR_S:
                return self.start_time_s
            self.warnings.append(
                f"The poses have calendar times, so --start-time is counted from the first, at {track.t_s[0]:.3f} s."
            )
            return float(track.t_s[0]) + self.start_time_s
        # A capture that begins within the track shares its clock; so may one that begins just before it.
        if track.t_s[0] - np.ptp(t_s) / 10 <= t_s.min() <= track.t_s[-1]:
            return 0.0
        self.warnings.append(
            f"The capture is taken to begin with the first pose, at {track.t_s[0]:.3f} s. "
            "If it did not, give --start-time: an error of a few milliseconds blurs the image."
        )
        return float(track.t_s[0] - t_s.min())

    def with_losses(self, scan: Scan) -> Scan:
        """The imported scan with what was left out of it or clipped, so that its images warn of that too."""
        if not (self.rows_left_out or self.clipped):
            return scan
        sweeps = len(np.unique(scan.sweep))
        left_out = {reason: math.ceil(rows * sweeps / scan.rows) for reason, rows in self.rows_left_out.items()}
        losses = scan.provenance.losses.then(Losses(kept=sweeps, left_out=left_out, clipping_reports=int(self.clipped)))
        return scan.replace(provenance=replace(scan.provenance, losses=losses))

    def _report(self, faults: NDArray[np.str_]) -> None:
        reasons = Counter(faults[faults != ""].tolist())
        listed = ", ".join(f"{reason}: {count}" for reason, count in reasons.items())
        if reasons.total() == len(faults):
            raise InputError(f"none of the {len(faults)} rows has a pose that can be trusted ({listed})")
        self.rows_left_out += reasons
        if reasons:
            self.warnings.append(f"{reasons.total()} of {len(faults)} rows are left out ({listed}).")


def _counts(groups: dict[str, Ints]) -> dict[int, str]:
    """Each size, with the name of the first group that has it."""
    counts: dict[int, str] = {}
    for name, member in groups.items():
        counts.setdefault(int(member.max()) + 1, name)
    return counts


def _ratio_hint(count: int, name: str, poses: int) -> str:
    if poses > 1 and count % poses == 0:
        return f" (that is {count // poses} {name} for each pose)"
    return f" (that is {poses // count} poses for each of the {name})" if count > 1 and poses % count == 0 else ""
