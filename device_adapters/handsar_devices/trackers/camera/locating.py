"""From a picture to the board's pose in the camera's frame, or to the reason why it cannot be trusted."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from handsar_devices.model.arrays import Floats
from handsar_devices.trackers.base import Pose
from handsar_devices.trackers.camera.board import Board
from handsar_devices.trackers.camera.corners import LEAST_CORNERS, CornerFinder, Corners, NoPoseError
from handsar_devices.trackers.camera.lens import Lens
from handsar_devices.trackers.camera.opencv import Picture, cv2
from handsar_devices.trackers.camera.shutter import Shutter

_TRUSTED_REACH = 1.25  # of the lens's
_CORNER_ERROR_PX = 0.5  # far more than the noise: a lens's and a print's faults do not show in a pose's own misfit
_STRAY_PX, _STRAY_MEDIANS, _MOST_MISFIT_SQUARES = 1.0, 4.0, 0.02
_FLIP_DEG, _FLIP_SIGMAS, _LEAST_NOISE_PX = 5.0, 5.0, 0.15


class Sighting(NamedTuple):
    """`lag_s` runs from the frame's time to the pose's. `error_m` is what half a pixel at each corner would make."""

    pose: Pose
    lag_s: float
    error_m: float


class Fit(NamedTuple):
    """A rotation vector and a position, the pixels that they give, and the slopes of those, (2 n, 6)."""

    unknowns: Floats
    fitted_px: Floats
    slopes: Floats
    misfits_px: Floats

    @property
    def cost(self) -> float:
        return float(self.misfits_px @ self.misfits_px)


class Locator:
    """Follows one board through stills, or through a video if the pictures come with times."""

    def __init__(self, board: Board, lens: Lens, max_error_m: float, shutter: Shutter) -> None:
        self._finder, self._lens, self._max_error_m, self._shutter = CornerFinder(board), lens, max_error_m, shutter
        self._square_m, self._drawn_m = board.square_mm / 1e3, board.corners_m
        self._measured_m = lens.measured_corners_m(board)
        self._last: tuple[Picture, Sighting] | None = None

    def locate(self, picture: Picture, t_s: float | None = None) -> Sighting:
        """Raises NoPoseError."""
        if self._last and np.array_equal(self._last[0], picture):
            return self._last[1]  # a frame that is sent again must repeat its pose exactly, to count as frozen
        corners = self._finder.find(picture, t_s)
        within = np.linalg.norm(corners.at_px - self._lens.centre_px, axis=1) < _TRUSTED_REACH * self._lens.reach_px
        if within.sum() < LEAST_CORNERS:
            raise NoPoseError("the board is in a part of the picture that the lens's calibration did not cover")
        self._last = picture, self._judge(*self._without_strays(corners.select(within)))
        return self._last[1]

    def _without_strays(self, corners: Corners) -> tuple[Corners, list[Fit]]:
        """A finger or a glint can pull a corner aside."""
        least = max(LEAST_CORNERS, 0.7 * len(corners.ids))
        while True:
            fits = self._fits(corners)
            misfits_px = fits[0].misfits_px
            if misfits_px.max() < max(_STRAY_PX, _STRAY_MEDIANS * np.median(misfits_px)) or len(misfits_px) <= least:
                return corners, fits
            corners = corners.select(np.arange(len(misfits_px)) != misfits_px.argmax())

    def _fits(self, corners: Corners) -> list[Fit]:
        """A flat board has two poses that look alike, tilted opposite ways. The better comes first."""
        at_px, lens, drawn_m = self._shutter.straightened_px(corners), self._lens, self._drawn_m[corners.ids]
        _, turns, places, _ = cv2.solvePnPGeneric(drawn_m, at_px, lens.matrix, lens.distortion, flags=cv2.SOLVEPNP_IPPE)
        starts = [start for start in map(np.append, turns, places) if np.isfinite(start).all()]
        if not starts or np.linalg.matrix_rank(drawn_m - drawn_m[0], 1e-6) < 2:
            raise NoPoseError("too little of the board is seen")
        # The measured corners are those of one print, and this may be another.
        shapes_m = [drawn_m] if self._measured_m is None else [drawn_m, self._measured_m[corners.ids]]
        trials = ([fit_pose(lens, shape_m, at_px, start) for start in starts] for shape_m in shapes_m)
        return min((sorted(fits, key=lambda fit: fit.cost) for fits in trials), key=lambda fits: fits[0].cost)

    def _judge(self, corners: Corners, fits: list[Fit]) -> Sighting:
        best, other = fits[0], fits[-1]
        noise_px = np.sqrt(best.cost / (2 * len(corners.ids) - 6))
        square_px = self._square_m * self._lens.focal_px.mean() / abs(best.unknowns[5])
        if noise_px > max(_STRAY_PX, _MOST_MISFIT_SQUARES * square_px):
            raise NoPoseError("the corners do not fit; the board may be bent, or the lens's focus or zoom changed")
        self._shutter.learn(corners, best.fitted_px, best.slopes)
        variances = np.linalg.pinv(best.slopes.T @ best.slopes).diagonal()
        if (error_m := max(noise_px, _CORNER_ERROR_PX) * float(np.sqrt(variances[3:].sum()))) > self._max_error_m:
            raise NoPoseError("the board is too small in the picture, or too much of it is hidden")
        turn = Rotation.from_rotvec(best.unknowns[:3])
        apart_deg = np.degrees((turn.inv() * Rotation.from_rotvec(other.unknowns[:3])).magnitude())
        if apart_deg > _FLIP_DEG and other.cost - best.cost < (_FLIP_SIGMAS * max(noise_px, _LEAST_NOISE_PX)) ** 2:
            raise NoPoseError("the board could be tilted either way; bring it nearer, or use a larger one")
        pose = (*best.unknowns[3:].tolist(), *turn.as_quat(canonical=True).tolist())
        return Sighting(pose, self._shutter.lag_s(corners), error_m)


def fit_pose(lens: Lens, points_m: Floats, at_px: Floats, start: Floats) -> Fit:
    optics = lens.matrix, lens.distortion
    turn, place = cv2.solvePnPRefineLM(points_m, at_px, *optics, start[:3, None].copy(), start[3:, None].copy())
    fitted_px, slopes = cv2.projectPoints(points_m, turn, place, *optics)
    fitted_px = fitted_px.reshape(-1, 2)
    return Fit(np.append(turn, place), fitted_px, slopes[:, :6], np.linalg.norm(fitted_px - at_px, axis=1))
