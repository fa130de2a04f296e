"""What a cheap webcam makes of moving boards."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from handsar_devices.model.arrays import Floats
from handsar_devices.poses.track import Poses
from handsar_devices.trackers.camera.board import Board
from handsar_devices.trackers.camera.lens import Lens
from handsar_devices.trackers.camera.opencv import Picture, cv2
from handsar_devices.trackers.camera.pattern import draw_board

Path = Callable[[Floats], Poses]  # a board in the camera's frame, at times from the frame's own

_GRID_PX = 8  # rays are followed this far apart, and the rest are interpolated
_DOTS_PER_SQUARE, _RIM_SQUARES = 120, 0.3
_BLACK, _ROOM, _WHITE = 25.0, 110.0, 215.0
_EXPOSURE_SHARES = (-1 / 3, 0.0, 1 / 3)


def _usual_lens() -> Lens:
    distortion = np.array([-0.12, 0.05, 0.001, -0.0005, 0.0])
    return Lens(np.array([1280, 720]), np.array([905.0, 903.0]), np.array([648.0, 352.0]), distortion)


@dataclass(frozen=True)
class Webcam:
    lens: Lens = field(default_factory=_usual_lens)
    exposure_s: float = 0.008
    readout_s: float = 0.025
    blur_px: float = 0.8
    noise_levels: float = 2.5  # of 255


class Renderer:
    def __init__(self, webcam: Webcam, boards: Sequence[Board], seed: int = 0) -> None:
        self._webcam, self._boards, self._random = webcam, boards, np.random.default_rng(seed)
        self._width, self._height = webcam.lens.size_px.astype(int).tolist()
        # Nodes lie where cv2.resize takes a coarse picture's pixels to be.
        x_px, y_px = ((np.arange(-(-size // _GRID_PX)) + 0.5) * _GRID_PX - 0.5 for size in (self._width, self._height))
        nodes_px = np.stack(np.meshgrid(x_px, y_px), -1)
        self._rays = np.dstack([_undistorted(webcam.lens, nodes_px), np.ones(nodes_px.shape[:2])])
        self._rows_s = webcam.readout_s * (y_px / self._height - 0.5)
        self._prints = [_printed(board) for board in boards]
        noise = self._random.normal(scale=webcam.noise_levels, size=(self._height + 64, self._width + 64))
        self._noise = noise.round().astype(np.int16)

    def render(self, paths: Sequence[Path | None]) -> Picture:
        """One path for each board, or None to hide it. The first is drawn on top."""
        picture = np.full(np.multiply(self._rays.shape[:2], _GRID_PX), _ROOM, np.int16)
        for board, printed, path in reversed(list(zip(self._boards, self._prints, paths, strict=True))):
            if path is not None:
                self._draw(picture, printed, self._dots_seen(board, printed, path))
        top, left = self._random.integers(64, size=2)
        noise = self._noise[top : top + self._height, left : left + self._width]
        return cv2.add(picture[: self._height, : self._width], noise, dtype=cv2.CV_8U)

    def _dots_seen(self, board: Board, printed: np.ndarray, path: Path) -> Floats:
        """Which dot of the print each node sees, at each instant of the exposure; each row has its own time."""
        t_s = np.add.outer(np.multiply(_EXPOSURE_SHARES, self._webcam.exposure_s), self._rows_s)
        camera = path(t_s.ravel()).inverse()
        eyes_m = camera.position_m.reshape(*t_s.shape, 1, 3)
        rays = self._rays @ camera.rotation.as_matrix().reshape(*t_s.shape, 3, 3).swapaxes(-1, -2)
        is_front = (eyes_m[..., 2:] < 0) & (rays[..., 2:] > 1e-3)
        hits_m = eyes_m[..., :2] - rays[..., :2] * eyes_m[..., 2:] / np.where(is_front, rays[..., 2:], 1)
        dots = hits_m * _DOTS_PER_SQUARE * 1e3 / board.square_mm + (np.array(printed.shape[::-1]) - 1) / 2
        return np.where(is_front, dots, -1e4)

    def _draw(self, picture: np.ndarray, printed: np.ndarray, dots: Floats) -> None:
        rows, columns = np.nonzero(((dots > 0) & (dots < printed.shape[::-1])).all(axis=-1).any(axis=0))
        if not len(rows):
            return
        nodes = [slice(max(at.min() - 2, 0), at.max() + 3) for at in (rows, columns)]
        area = picture[tuple(slice(_GRID_PX * span.start, _GRID_PX * span.stop) for span in nodes)]
        behind, light = area.astype(np.float32), np.zeros(area.shape, np.float32)
        for instant in dots:
            seen = cv2.resize(instant[nodes[0], nodes[1]].astype(np.float32), area.shape[::-1])
            light += cv2.remap(printed, seen, None, cv2.INTER_LINEAR, behind.copy(), cv2.BORDER_TRANSPARENT)
        area[:] = cv2.GaussianBlur(light / len(dots), (0, 0), self._webcam.blur_px)


def _printed(board: Board) -> np.ndarray:
    """With a white rim, and smooth enough to be sampled by pixels that are larger than its dots."""
    drawn = draw_board(board, _DOTS_PER_SQUARE / board.square_mm) / 255
    padded = np.pad(drawn, round(_RIM_SQUARES * _DOTS_PER_SQUARE), constant_values=1)
    return cv2.GaussianBlur((_BLACK + (_WHITE - _BLACK) * padded).astype(np.float32), (0, 0), 1.3)


def _undistorted(lens: Lens, at_px: Floats) -> Floats:
    """The slopes of the rays that these pixels see. Written out, so that it shares no mistake with the tracker."""
    k1, k2, p1, p2, k3 = lens.distortion
    x, y = bent_x, bent_y = np.moveaxis((at_px - lens.centre_px) / lens.focal_px, -1, 0)
    for _ in range(30):
        r2 = x * x + y * y
        radial = 1 + r2 * (k1 + r2 * (k2 + r2 * k3))
        shift_x, shift_y = 2 * p1 * x * y + p2 * (r2 + 2 * x * x), p1 * (r2 + 2 * y * y) + 2 * p2 * x * y
        x, y = (bent_x - shift_x) / radial, (bent_y - shift_y) / radial
    return np.stack([x, y], -1)
