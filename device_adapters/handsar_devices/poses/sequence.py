"""Putting the poses that were read into order, as a track in time or as a list."""

from dataclasses import dataclass, field

import numpy as np

from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats, Ints, as_positions
from handsar_devices.poses.track import PoseTrack

_LATEST_S = 1e11  # the year 5138: a later time is in a smaller unit than seconds
_RARE = 0.1  # the share of rows that may be out of turn by chance
_LATE_STEPS = 10
_APART_M = 0.005


@dataclass(frozen=True, eq=False)
class PoseList:
    """Poses without times: one for each chirp, frame or file, in order. Where tracking was lost, a row is NaN."""

    position_m: Floats
    quaternion_xyzw: Floats
    files: list[str] | None = None
    grid_shape: tuple[int, ...] | None = None  # a raster's counts, from the slowest axis to the fastest


@dataclass(frozen=True)
class PoseFile:
    """What was read, and from which format.

    Attributes
    ----------
    untracked : the number of rows without a pose.
    sources : which columns or topics were used for what, and which were not.
    notes : a sentence for whatever was dropped, reordered or assumed.
    listed : the same poses row by row, if it is not certain that the file's times were meant for matching.
    """

    poses: PoseTrack | PoseList
    format: str
    untracked: int = 0
    sources: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    listed: PoseList | None = None


@dataclass
class Readings:
    """Poses as they stand in a file, NaN where there is none. `lines` count `place`s, for messages."""

    position_m: Floats
    quaternion_xyzw: Floats
    lines: Ints
    place: str = "line"
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.lost = np.isnan(self.position_m).any(axis=1) | np.isnan(self.quaternion_xyzw).any(axis=1)
        if self.lost.all():
            raise InputError(f"none of its {len(self.lines):,} {self.place}s holds a whole pose")
        as_positions("the poses", self.position_m[~self.lost])
        self.position_m[self.lost] = self.quaternion_xyzw[self.lost] = np.nan
        self._note(np.flatnonzero(self.lost), "without a whole pose")

    def mirror(self) -> None:
        """From a left-handed frame. Reversing x keeps +z, along which the scanner looks."""
        self.position_m *= (-1, 1, 1)
        self.quaternion_xyzw *= (1, -1, -1, 1)
        self.notes.append("The poses are left-handed, so x is reversed, in the world and on the body.")

    def as_list(self, files: list[str] | None = None) -> PoseList:
        return PoseList(self.position_m, self.quaternion_xyzw, files)

    def as_track(self, t_s: Floats) -> PoseTrack:
        order = np.flatnonzero(~self.lost)
        if (wrong := order[~(np.abs(t_s[order]) < _LATEST_S)]).size:
            where, time_s = f"{self.place} {self.lines[wrong[0]]}", t_s[wrong[0]]
            if np.isnan(time_s):
                raise InputError(f"{where} has no time")
            raise InputError(f"{where}: {time_s:g} s is not a possible time; give its unit with --pose-time-unit")
        order = self._without_repeats(t_s, self._by_time(t_s, order))
        return PoseTrack(t_s[order], self.position_m[order], self.quaternion_xyzw[order])

    def _by_time(self, t_s: Floats, order: Ints) -> Ints:
        steps_s = np.diff(t_s[order])
        if not (back := np.flatnonzero(steps_s < 0)).size:
            return order
        if (steps_s <= 0).all():
            self.notes.append("The newest pose comes first, so the poses are read backwards.")
            return order[::-1]
        # A message may overtake a few others. A longer way back is another clock, or another recording.
        far = back[-steps_s[back] > _LATE_STEPS * np.median(np.abs(steps_s))]
        if far.size or back.size > _RARE * len(order):
            before, after = order[(far if far.size else back)[0] :][:2]
            raise InputError(
                f"times must rise, but {self.place} {self.lines[before]} has {t_s[before]:.6f} s and {self.place} "
                f"{self.lines[after]} has {t_s[after]:.6f} s; sort the poses by time, or part them if they are of "
                "several recordings"
            )
        self._note(order[back + 1], "out of turn, and sorted by time")
        return order[np.argsort(t_s[order], kind="stable")]

    def _without_repeats(self, t_s: Floats, order: Ints) -> Ints:
        repeats = np.diff(t_s[order]) == 0
        apart = repeats & (np.linalg.norm(np.diff(self.position_m[order], axis=0), axis=1) > _APART_M)
        moved = repeats & np.diff(self.position_m[order], axis=0).any(axis=1)
        if apart.sum() > max(2, len(order) / 4) or moved.sum() > max(2, 0.7 * len(order)):
            first = self.lines[order[1:][moved][0]]
            raise InputError(
                f"{moved.sum():,} of {len(order):,} poses, from {self.place} {first} on, repeat the time of another "
                "place. If the times were rounded, and the poses came at a steady rate, give --pose-rate; if these "
                "are several bodies, keep one"
            )
        self._note(order[1:][repeats], "left out for a repeated time")
        return order[np.concatenate([[True], ~repeats])]

    def _note(self, rows: Ints, what: str) -> None:
        if rows.size:
            count = f"{rows.size:,} of {len(self.lines):,} {self.place}s of poses {'is' if rows.size == 1 else 'are'}"
            self.notes.append(f"{count} {what}; the first is {self.place} {self.lines[rows].min()}.")
