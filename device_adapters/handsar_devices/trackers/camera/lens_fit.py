"""Calibrating a lens from views of a board, and measuring the print itself where the views allow."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats
from handsar_devices.trackers.camera.board import Board
from handsar_devices.trackers.camera.corners import Corners
from handsar_devices.trackers.camera.lens import Lens
from handsar_devices.trackers.camera.locating import fit_pose
from handsar_devices.trackers.camera.opencv import cv2
from handsar_devices.trackers.camera.shutter import Shutter

_LEAST_VIEWS, _MOST_VIEWS, _LEAST_WHOLE_VIEWS = 5, 40, 10
_ALIKE = 0.015  # of the picture's diagonal: views whose outlines lie nearer than this count once
_LEAST_TILT_DEG, _MOST_FOCAL_ERROR, _CORNER_ERROR_PX = 20.0, 0.02, 0.3
_STRAY_VIEW_PX, _MOST_ERROR = 1.0, 0.001  # the latter of the diagonal
_LEAST_COVERED, _WIDE_REACH = 0.4, 0.8
_WORTHWHILE, _MOST_FLAW_SQUARES = 0.7, 0.1  # the measured print must leave less than this share of the misfit
_SHUTTER_ROUNDS = 4  # at first the lens takes up some of the shear
_ADVICE = "Tilt the board by 30 degrees to each side, up and down, and take it to every corner of the picture"


class LensFindings(NamedTuple):
    """`focal_error` is relative, `covered` a share of the picture, and `flaw_m` the print's worst corner."""

    lens: Lens
    views: int
    focal_error: float
    tilt_deg: float
    covered: float
    flaw_m: float | None
    warnings: list[str]


class _Solution(NamedTuple):
    lens: Lens
    poses: Floats  # (views, 6)
    errors_px: Floats  # of each view
    focal_error: float


def fit_lens(seen: list[Corners], board: Board, size_px: tuple[int, int]) -> LensFindings:
    """Raises InputError if the views cannot determine a lens."""
    views, drawn_m = _distinct(seen, board, np.hypot(*size_px)), board.corners_m
    if len(views) < _LEAST_VIEWS:
        cause = "too few" if len(views) == len(seen) else "too alike"
        raise InputError(
            f"the views are {cause}: the board is seen in {len(seen)}, of which {len(views)} differ, and at least "
            f"{_LEAST_VIEWS} must. {_ADVICE}"
        )
    found, sheared = _solve(views, drawn_m, size_px), views
    for _ in range(_SHUTTER_ROUNDS):
        shutter = _learn_shutter(sheared, drawn_m, found)
        views = [view._replace(at_px=shutter.straightened_px(view)) for view in sheared]
        found = _solve(views, drawn_m, size_px, found.lens)
    if (
        _LEAST_VIEWS
        <= (kept := found.errors_px < max(_STRAY_VIEW_PX, 3 * np.median(found.errors_px))).sum()
        < len(views)
    ):
        views = [view for view, is_kept in zip(views, kept, strict=True) if is_kept]
        found = _solve(views, drawn_m, size_px)
    tilt_deg = _check(found)
    flaw_m = None
    if (measured_m := _measure_print(views, board, size_px)) is not None:
        better = _solve(views, measured_m, size_px, found.lens)
        if better.lens.error_px < _WORTHWHILE * found.lens.error_px:
            found = better._replace(lens=replace(better.lens, board=str(board), board_corners_m=measured_m.round(7)))
            flaw_m = float(np.linalg.norm(measured_m - drawn_m, axis=1).max())
    hull = cv2.convexHull(np.concatenate([view.at_px for view in views]).astype(np.float32))
    covered = cv2.contourArea(hull) / np.prod(size_px)
    narrow = f"The board covered only {covered:.0%} of the picture. Track within that part, or calibrate again."
    warnings = [narrow] if covered < _LEAST_COVERED else []
    lens = replace(found.lens, readout_s=round(shutter.readout_s, 5)) if shutter.is_known else found.lens
    return LensFindings(lens, len(views), found.focal_error, tilt_deg, covered, flaw_m, warnings)


def _distinct(seen: list[Corners], board: Board, diagonal_px: float) -> list[Corners]:
    """Those that differ most. Of a long video, the fastest frames are passed over, since they are blurred."""
    if len(seen) > 4 * _MOST_VIEWS:
        speeds = [np.abs(view.velocity_px_s).mean() or np.inf for view in seen]
        seen = [seen[at] for at in np.argsort(speeds, kind="stable")[: 3 * len(seen) // 4]]
    flat_m = board.corners_m[:, :2]
    outline_m = flat_m[None, [0, board.columns - 2, 1 - board.columns, -1]]
    maps = [cv2.findHomography(flat_m[view.ids], view.at_px)[0] for view in seen]
    outlines_px = np.array([cv2.perspectiveTransform(outline_m, each)[0] for each in maps])
    chosen: list[int] = []
    apart_px = np.full(len(seen), np.inf)
    while len(chosen) < _MOST_VIEWS and apart_px.max(initial=0) > _ALIKE * diagonal_px:
        chosen.append(at := int(apart_px.argmax()))
        apart_px = np.minimum(apart_px, np.linalg.norm(outlines_px - outlines_px[at], axis=2).max(axis=1))
    return [seen[at] for at in sorted(chosen)]


def _solve(views: list[Corners], corners_m: Floats, size_px: tuple[int, int], start: Lens | None = None) -> _Solution:
    all_px = np.concatenate([view.at_px for view in views])
    reach_px = float(np.linalg.norm(all_px - np.divide(size_px, 2), axis=1).max())
    # The highest term of the distortion runs wild beyond the corners that were seen.
    flags = cv2.CALIB_FIX_K3 * (reach_px < _WIDE_REACH * np.hypot(*size_px) / 2)
    guess = (start.matrix, start.distortion.copy()) if start else (np.eye(3), np.zeros(5))
    try:
        error_px, matrix, distortion, turns, places, deviations, _, errors_px = cv2.calibrateCameraExtended(
            [corners_m[view.ids].astype(np.float32) for view in views],
            [view.at_px.astype(np.float32) for view in views],
            size_px,
            *guess,
            flags=int(flags) | (cv2.CALIB_USE_INTRINSIC_GUESS if start else 0),
        )
        lens = Lens(np.array(size_px), matrix.diagonal()[:2], matrix[:2, 2], distortion.ravel(), reach_px, error_px)
    except (cv2.error, InputError):
        raise InputError(f"the views are too alike to determine a lens. {_ADVICE}") from None
    # A very clean picture must not make up for poor views.
    focal_error = (deviations.ravel()[:2] / lens.focal_px).max() * max(_CORNER_ERROR_PX / max(error_px, 1e-6), 1)
    return _Solution(lens, np.array(list(map(np.append, turns, places))), errors_px.ravel(), float(focal_error))


def _learn_shutter(views: list[Corners], corners_m: Floats, found: _Solution) -> Shutter:
    shutter = Shutter(found.lens)
    for view, pose in zip(views, found.poses, strict=True):
        fit = fit_pose(found.lens, corners_m[view.ids], view.at_px, pose)
        shutter.learn(view, fit.fitted_px, fit.slopes)
    return shutter


def _check(found: _Solution) -> float:
    """The widest angle between two views, in degrees, if the lens can be trusted."""
    if found.lens.error_px > max(_MOST_ERROR * np.hypot(*found.lens.size_px), _STRAY_VIEW_PX):
        raise InputError(
            f"no one lens fits these pictures: corners are left {found.lens.error_px:.1f} pixels off. Keep the board "
            "flat, and switch off the camera's autofocus, zoom and stabiliser"
        )
    normals = Rotation.from_rotvec(found.poses[:, :3]).apply([0, 0, 1])
    tilt_deg = float(np.degrees(np.arccos(np.clip((normals @ normals.T).min(), -1, 1))))
    if tilt_deg < _LEAST_TILT_DEG or not found.focal_error < _MOST_FOCAL_ERROR:
        raise InputError(f"the views are too alike to tell the focal length from the board's distance. {_ADVICE}")
    return tilt_deg


def _measure_print(views: list[Corners], board: Board, size_px: tuple[int, int]) -> Floats | None:
    """Printers misplace rows, and paper is never flat. Pictures show no size, so the width stays as it is stated."""
    drawn_m = board.corners_m
    whole = [view.at_px[np.argsort(view.ids)].astype(np.float32) for view in views if len(view.ids) == len(drawn_m)]
    if len(whole) < _LEAST_WHOLE_VIEWS:
        return None
    try:
        held = board.columns - 2  # the far end of the first row
        drawn = [drawn_m.astype(np.float32)] * len(whole)
        measured_m = cv2.calibrateCameraRO(drawn, whole, size_px, held, None, None)[5]
    except cv2.error:
        return None
    measured_m = measured_m.reshape(-1, 3).astype(float)
    if not np.isfinite(measured_m).all():
        return None
    measured_m -= measured_m.mean(axis=0)
    measured_m = Rotation.align_vectors(drawn_m, measured_m)[0].apply(measured_m)
    measured_m *= drawn_m[:, 0] @ drawn_m[:, 0] / (measured_m[:, 0] @ drawn_m[:, 0])
    return measured_m if np.abs(measured_m - drawn_m).max() < _MOST_FLAW_SQUARES * board.square_mm / 1e3 else None
