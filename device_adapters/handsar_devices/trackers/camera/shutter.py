"""A rolling shutter exposes one row of pixels after another, which shears a moving board."""

import numpy as np

from handsar_devices.model.arrays import Floats
from handsar_devices.trackers.camera.corners import Corners
from handsar_devices.trackers.camera.lens import Lens

_MOST_READOUT_S = 0.1
# Evidence is the shear's square for each second of readout. A frame at 0.1 m/s and 0.6 m brings about 200.
_FIRST_GUESS_WEIGHT, _LENS_WEIGHT, _ENOUGH_EVIDENCE = 200.0, 5000.0, 2000.0


class Shutter:
    """`readout_s` runs from the top row to the bottom one. Unless it is given, it is learnt from the shear."""

    def __init__(self, lens: Lens, readout_s: float | None = None) -> None:
        self._height_px, self._given_s = lens.size_px[1], readout_s
        self._evidence = _FIRST_GUESS_WEIGHT if lens.readout_s is None else _LENS_WEIGHT
        self._agreement = self._evidence * (lens.readout_s or 0.0)

    @property
    def readout_s(self) -> float:
        learnt_s = float(np.clip(self._agreement / self._evidence, -_MOST_READOUT_S, _MOST_READOUT_S))
        return learnt_s if self._given_s is None else self._given_s

    @property
    def is_known(self) -> bool:
        return self._given_s is not None or self._evidence > _ENOUGH_EVIDENCE

    def lag_s(self, corners: Corners) -> float:
        """From the picture's middle row to the board's."""
        return self.readout_s * (float(corners.at_px[:, 1].mean()) / self._height_px - 0.5)

    def straightened_px(self, corners: Corners) -> Floats:
        """Where the corners were when the board's middle row was exposed."""
        return corners.at_px - self.readout_s * self._shear_px_s(corners)

    def learn(self, corners: Corners, fitted_px: Floats, pose_slopes: Floats) -> None:
        """From the part of the shear that no change of pose can mimic. `pose_slopes` is (2 n, 6)."""
        both = np.column_stack([self._shear_px_s(corners).ravel(), (corners.at_px - fitted_px).ravel()])
        shear, misfit = (both - pose_slopes @ np.linalg.lstsq(pose_slopes, both)[0]).T
        self._agreement += float(shear @ misfit)
        self._evidence += float(shear @ shear)

    def _shear_px_s(self, corners: Corners) -> Floats:
        rows_px = corners.at_px[:, 1:]
        return corners.velocity_px_s * (rows_px - rows_px.mean()) / self._height_px
