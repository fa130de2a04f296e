"""Finding a board's corners in pictures, to a small part of a pixel."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates

from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats, Ints
from handsar_devices.trackers.camera.board import Board
from handsar_devices.trackers.camera.opencv import Picture, cv2
from handsar_devices.trackers.camera.pattern import charuco

LEAST_CORNERS = 8
_SEARCH_MARGIN = 1.3  # of the board's size, about where it was last
_QUICK_WINDOW_PX = 15
_LONGEST_STEP_S = 0.2  # between two frames that give a velocity
_PATCH_SQUARES, _REFINING_STEPS, _MOST_SHIFT_PX = 0.15, 3, 2.0
_HALF_PATCH = np.stack(np.meshgrid(*[np.linspace(-1, 1, 9)] * 2), -1).reshape(-1, 2)[:40]
_NUDGES_PX = np.array([[0, 0], [0.5, 0], [-0.5, 0], [0, 0.5], [0, -0.5]])


class NoPoseError(InputError):
    """A picture gives no pose that can be trusted. The message says why, and is the same for the same cause."""


class Corners(NamedTuple):
    """Rows of `Board.corners_m`, where they are in the picture, and how they move; at rest if that is unknown."""

    ids: Ints
    at_px: Floats
    velocity_px_s: Floats

    def select(self, kept: np.ndarray) -> "Corners":
        return Corners(*(part[kept] for part in self))


class CornerFinder:
    """In a video it looks first where the board was last, which is several times quicker."""

    def __init__(self, board: Board) -> None:
        self._board, self._flat_m = board, board.corners_m[:, :2]
        options, quick = cv2.aruco.CharucoParameters(), cv2.aruco.DetectorParameters()
        options.minMarkers, options.tryRefineMarkers = 1, True
        quick.adaptiveThreshWinSizeMin = quick.adaptiveThreshWinSizeMax = _QUICK_WINDOW_PX
        self._thorough = cv2.aruco.CharucoDetector(charuco(board), options)
        self._quick = cv2.aruco.CharucoDetector(charuco(board), options, quick)
        self._last: tuple[float, Corners, Floats] | None = None  # its time, corners, and the board's homography

    def find(self, picture: Picture, t_s: float | None = None) -> Corners:
        """`t_s` is for the frames of a video. Raises NoPoseError."""
        last = self._last if t_s is not None and self._last and 0 < t_s - self._last[0] < _LONGEST_STEP_S else None
        ids, at_px = self._detect_near(picture, last[2]) if last else (np.zeros(0, np.int64), np.zeros((0, 2)))
        if not last or len(ids) < max(0.75 * len(last[1].ids), LEAST_CORNERS):
            ids, at_px = self._detect_anywhere(picture)
        to_picture = cv2.findHomography(self._flat_m[ids], at_px)[0]
        if to_picture is None:
            raise NoPoseError("too little of the board is seen")
        corners = Corners(ids, self._refined(picture, ids, at_px, to_picture), np.zeros_like(at_px))
        if last and t_s is not None:
            corners = corners._replace(velocity_px_s=self._shifts_px(last[1], corners) / (t_s - last[0]))
        self._last = None if t_s is None else (t_s, corners, to_picture)
        return corners

    def _detect_near(self, picture: Picture, to_picture: Floats) -> tuple[Ints, Floats]:
        outline_m = _SEARCH_MARGIN * self._board.size_m / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
        area, origin_px = _around(picture, _mapped(to_picture, outline_m), 8)
        at_px, ids = self._quick.detectBoard(area)[:2] if area.size else (None, None)
        if ids is None or at_px is None:
            return np.zeros(0, np.int64), np.zeros((0, 2))
        return ids.ravel(), at_px.reshape(-1, 2) + origin_px

    def _detect_anywhere(self, picture: Picture) -> tuple[Ints, Floats]:
        at_px, ids, _, markers = self._thorough.detectBoard(picture)
        if ids is not None and len(ids) >= LEAST_CORNERS:
            return ids.ravel(), at_px.reshape(-1, 2).astype(float)
        seen = 0 if markers is None else np.isin(markers, self._board.ids).sum()
        if seen > len(self._board.ids) / 2:
            raise NoPoseError("the markers lie otherwise than on this board; check its columns x rows, and layout")
        raise NoPoseError("the board is not seen; it may be partly hidden, blurred, mirrored, or of another dictionary")

    def _refined(self, picture: Picture, ids: Ints, at_px: Floats, to_picture: Floats) -> Floats:
        """Each corner is the point about which the picture is symmetric. Blur and glare do not move that point."""
        board = self._board
        reach_m = min(_PATCH_SQUARES * board.square_mm, 0.35 * (board.square_mm - board.marker_mm)) / 1e3
        flat_m = self._flat_m[ids, None]
        arms_px = np.array([_mapped(to_picture, flat_m + side * reach_m * _HALF_PATCH) for side in (1, -1)])
        arms_px -= _mapped(to_picture, flat_m)
        area, origin_px = _around(picture, at_px, np.abs(arms_px).max() + 8)
        smooth, refined_px = cv2.GaussianBlur(area.astype(np.float32), (0, 0), 1.0), at_px - origin_px
        for _ in range(_REFINING_STEPS):
            probes_px = arms_px[:, None] + refined_px[:, None] + _NUDGES_PX[:, None, None]
            one, other = map_coordinates(smooth, np.moveaxis(probes_px, -1, 0)[::-1], order=1, mode="nearest")
            unlike = (one - other).astype(float)
            slopes = np.stack([unlike[1] - unlike[2], unlike[3] - unlike[4]], axis=1)
            normal = slopes @ slopes.swapaxes(1, 2) + 1e-6 * np.eye(2)
            step_px = np.linalg.solve(normal, slopes @ unlike[0, ..., None])[..., 0]
            refined_px -= np.clip(step_px, -_MOST_SHIFT_PX, _MOST_SHIFT_PX)
        return refined_px + origin_px

    def _shifts_px(self, before: Corners, now: Corners) -> Floats:
        """As a smooth field, so that a corner that is new, or wrong, moves with the rest."""
        _, old, new = np.intersect1d(before.ids, now.ids, return_indices=True)
        if len(new) < LEAST_CORNERS:
            return np.zeros_like(now.at_px)
        back = cv2.findHomography(now.at_px[new], before.at_px[old], cv2.RANSAC, 2.0)[0]
        return np.zeros_like(now.at_px) if back is None else now.at_px - _mapped(back, now.at_px)


def _mapped(homography: Floats, points: Floats) -> Floats:
    return cv2.perspectiveTransform(points.reshape(-1, 1, 2), homography).reshape(points.shape)


def _around(picture: Picture, points_px: Floats, margin_px: float) -> tuple[Picture, Floats]:
    """The part of the picture that holds these points, and where it begins."""
    ends_px = [points_px.min(axis=0) - margin_px, points_px.max(axis=0) + margin_px]
    (left, top), (right, bottom) = np.clip(ends_px, 0, picture.shape[::-1]).astype(int)
    return picture[top:bottom, left:right], np.array([left, top], float)
