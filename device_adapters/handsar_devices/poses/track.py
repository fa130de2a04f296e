"""A body's poses over time: where it was at any instant, and when that cannot be trusted."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats, Ints, as_finite, as_positions
from handsar_devices.poses.jumps import Jump, Steps

GAP, FROZEN, JUMP = "tracking gap", "frozen pose", "pose jump"


@dataclass(frozen=True)
class TrackLimits:
    """What a believable track looks like. Infinity turns a test off."""

    max_gap_s: float | None = None  # by default 2.5 of the track's usual steps, and at least 50 ms
    frozen_after_s: float = 0.025  # a measured pose is noisy, so one that repeats exactly is stale
    max_speed_m_s: float = 3.0
    max_turn_deg_s: float = 1000.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not value > 0:
                raise InputError(f"{name} must be above 0 (inf turns the test off), not {value}")


class Poses(NamedTuple):
    """Rigid transforms, one or many: `rotation`, then a shift by `position_m`."""

    position_m: Floats
    rotation: Rotation

    def apply(self, points_m: ArrayLike) -> Floats:
        """Take points from the body's frame to the world: one point for all poses, or one for each."""
        return self.rotation.apply(np.array(points_m, float)) + self.position_m

    def carrying(self, inner: "Poses") -> "Poses":
        """The poses of a frame that sits at `inner` on this body."""
        return Poses(self.apply(inner.position_m), self.rotation * inner.rotation)

    def inverse(self) -> "Poses":
        back = self.rotation.inv()
        return Poses(back.apply(-self.position_m), back)


class PoseTrack:
    """Poses that take a body's frame to the world, at strictly rising times.

    Without `quaternion_xyzw` the body does not turn. Leave out the poses that a tracker lost: they become gaps.
    """

    def __init__(self, t_s: ArrayLike, position_m: ArrayLike, quaternion_xyzw: ArrayLike | None = None) -> None:
        self.t_s = as_finite("t_s", t_s)
        if self.t_s.ndim != 1 or len(self.t_s) < 2:
            raise InputError(f"a track needs a list of at least two times, not shape {self.t_s.shape}")
        if (backwards := np.flatnonzero(np.diff(self.t_s) <= 0)).size:
            raise InputError(f"the poses' times must rise, but pose {backwards[0] + 2} is no later than the one before")
        self.position_m = as_positions("position_m", position_m, len(self.t_s))
        self.quaternion_xyzw = as_quaternions(quaternion_xyzw, len(self.t_s))
        self._rotation = Rotation.from_quat(self.quaternion_xyzw)
        self._turns = (self._rotation[:-1].inv() * self._rotation[1:]).as_rotvec()
        self._steps: dict[TrackLimits, Steps] = {}

    def at(self, t_s: ArrayLike) -> Poses:
        """Poses at a list of instants, by SLERP. Beyond its ends the track stands still."""
        instants_s = np.atleast_1d(np.asarray(t_s, float))
        step = self.step_of(instants_s)
        share = np.clip((instants_s - self.t_s[step]) / (self.t_s[step + 1] - self.t_s[step]), 0, 1)[:, None]
        position_m = self.position_m[step] + share * (self.position_m[step + 1] - self.position_m[step])
        return Poses(position_m, self._rotation[step] * Rotation.from_rotvec(share * self._turns[step]))

    def faults(self, t_s: ArrayLike, limits: TrackLimits, duration_s: float = 0.0) -> NDArray[np.str_]:
        """For each instant, "" or why its pose is not to be trusted: GAP (beyond the ends too), FROZEN or JUMP.

        With `duration_s`, a fault anywhere in that span about the instant counts. Poses after a lasting jump are
        not marked: see `jumps`.
        """
        instants_s = np.atleast_1d(np.asarray(t_s, float))
        first_s, last_s = instants_s - duration_s / 2, instants_s + duration_s / 2
        first, last = self.step_of(first_s), self.step_of(last_s)

        def touches(steps: NDArray[np.bool_]) -> NDArray[np.bool_]:
            count = np.concatenate([[0], np.cumsum(steps)])
            return count[last + 1] > count[first]

        jumping = np.zeros(len(self.t_s) - 1, bool)
        for jump in self.jumps(limits):
            jumping[slice(*np.searchsorted(self.t_s, [jump.start_s, jump.end_s]))] = True
        beyond = (first_s < self.t_s[0]) | (last_s > self.t_s[-1])
        in_gap = touches(np.diff(self.t_s) > self._max_gap_s(limits)) | beyond
        return np.select([in_gap, touches(self._frozen(limits)), touches(jumping)], [GAP, FROZEN, JUMP], "")

    def jumps(self, limits: TrackLimits) -> list[Jump]:
        """Spans of impossible speed, in order. A glitch's span runs from the jump away to the jump back."""
        return self.steps(limits).jumps

    def steps(self, limits: TrackLimits) -> Steps:
        if limits not in self._steps:
            # A repeated pose may hide motion since it first came, and poses stamped on arrival come in bursts.
            elapsed_s = np.maximum(self.t_s[1:] - self.t_s[self._first_of_run[:-1]], self._usual_step_s)
            speeds = limits.max_speed_m_s, limits.max_turn_deg_s
            self._steps[limits] = Steps(
                self.t_s, self.position_m, self._rotation, self._turns, elapsed_s, self._max_gap_s(limits), speeds
            )
        return self._steps[limits]

    def step_of(self, instants_s: Floats) -> Ints:
        """The step from one pose to the next in which each instant lies."""
        return np.clip(np.searchsorted(self.t_s, instants_s, "right") - 1, 0, len(self.t_s) - 2)

    def _max_gap_s(self, limits: TrackLimits) -> float:
        return limits.max_gap_s or max(0.05, 2.5 * self._usual_step_s)

    def _frozen(self, limits: TrackLimits) -> NDArray[np.bool_]:
        """The steps within a long run of one repeated pose, and the step that leaves it."""
        first = self._first_of_run
        last = np.searchsorted(first, first, "right") - 1
        return (self.t_s[last] - self.t_s[first] >= limits.frozen_after_s)[:-1]

    @cached_property
    def _first_of_run(self) -> Ints:
        """For each pose, the earliest one that it repeats without a break."""
        changed = np.diff(np.hstack([self.position_m, self.quaternion_xyzw]), axis=0).any(axis=1)
        return np.maximum.accumulate(np.arange(len(self.t_s)) * np.concatenate([[True], changed]))

    @cached_property
    def _usual_step_s(self) -> float:
        return float(np.quantile(np.diff(self.t_s), 0.5, method="lower"))


def as_quaternions(values: ArrayLike | None, count: int) -> Floats:
    """Unit quaternions, shape (count, 4). None means no turn."""
    if values is None:
        return np.tile([0.0, 0.0, 0.0, 1.0], (count, 1))
    array = np.atleast_2d(as_finite("quaternion_xyzw", values))
    if array.shape != (count, 4):
        raise InputError(f"quaternion_xyzw must have shape ({count}, 4), not {array.shape}")
    lengths = np.hypot.reduce(array, axis=1)
    if (wrong := np.flatnonzero(np.abs(lengths - 1) > 0.05)).size:
        raise InputError(
            f"quaternion_xyzw must have length 1, but that of pose {wrong[0] + 1} is {lengths[wrong[0]]:g}"
        )
    return array / lengths[:, None]
