"""A scanner's antennas as one rigid body. A layout is (channels, 2, 3): each channel's transmitter and receiver."""

from typing import NamedTuple

import numpy as np

from handsar_devices.model.arrays import Floats

_APART = np.array([[0.5], [-0.5]])  # the transmitters' and the receivers' shares of a change of gap
_SAME_PLACE_M = 1e-6


class Adjustment(NamedTuple):
    """The gap changes, the antennas turn about their middle by a rotation matrix, and then all shift."""

    gap_change_m: Floats
    turn: Floats
    shift_m: Floats

    def moves_m(self, layout_m: Floats, middle_m: Floats | None = None) -> Floats:
        """How far each antenna goes. The middle is by default that of this layout."""
        centred_m = layout_m - (layout_m.mean(axis=(0, 1)) if middle_m is None else middle_m)
        return centred_m @ (self.turn - np.eye(3)).T + (_APART * self.gap_change_m) @ self.turn.T + self.shift_m

    def seen_in(self, frame: Floats) -> "Adjustment":
        """The same in the frame to which this rotation matrix leads."""
        return Adjustment(frame @ self.gap_change_m, frame @ self.turn @ frame.T, frame @ self.shift_m)

    def inverse(self) -> "Adjustment":
        return Adjustment(-self.turn @ self.gap_change_m, self.turn.T, -self.shift_m)

    def then(self, later: "Adjustment") -> "Adjustment":
        gap_change_m = self.gap_change_m + self.turn.T @ later.gap_change_m
        return Adjustment(gap_change_m, later.turn @ self.turn, self.shift_m + later.shift_m)


def spans_plane(antennas_m: Floats) -> bool:
    """Whether a layout shows every turn of the scanner, as antennas in a line do not."""
    places_m = antennas_m.reshape(-1, 3)
    extents_m = np.linalg.svd(places_m - places_m.mean(axis=0), compute_uv=False)
    return bool(extents_m[1] > 0.02 * extents_m[0] + 1e-6)


def turns_onto(antennas_m: Floats, moved_m: Floats) -> Floats:
    """The rotation matrices that best lay a layout on each of `moved_m`, (n, channels, 2, 3)."""
    places_m = antennas_m.reshape(-1, 3) - antennas_m.reshape(-1, 3).mean(axis=0)
    left, _, right = np.linalg.svd(moved_m.reshape(len(moved_m), -1, 3).swapaxes(1, 2) @ places_m)
    left[:, :, 2] *= np.linalg.det(left @ right)[:, None]  # never a mirror image
    return left @ right


def frame_between(layout_m: Floats | None, same_m: Floats | None, *, any_frame: bool = False) -> Floats:
    """The rotation matrix from one layout's frame to another's. Where they cannot tell, the frames are the same.

    They are too if most antennas agree exactly, unless the second is in `any_frame`: a flat board with one antenna
    moved to the other side of the rest looks just like the board turned over.
    """
    if layout_m is None or same_m is None or layout_m.shape != same_m.shape or not spans_plane(layout_m):
        return np.eye(3)
    moves_m = (same_m - layout_m).reshape(-1, 3)
    if not any_frame and np.median(np.abs(moves_m - np.median(moves_m, axis=0)).max(axis=1)) < _SAME_PLACE_M:
        return np.eye(3)
    return turns_onto(layout_m, same_m[None])[0]


def turn_matrix(turn_rad: Floats) -> Floats:
    """Of a rotation vector. SciPy is slow to import, and every adapter loads this module."""
    angle_rad, cross = np.linalg.norm(turn_rad), np.cross(np.eye(3), turn_rad)
    return np.eye(3) + np.sinc(angle_rad / np.pi) * cross + np.sinc(angle_rad / 2 / np.pi) ** 2 / 2 * cross @ cross


def turn_vector_rad(turn: Floats) -> Floats:
    from scipy.spatial.transform import Rotation

    return Rotation.from_matrix(turn).as_rotvec()
