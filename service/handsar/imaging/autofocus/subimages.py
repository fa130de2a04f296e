"""The image on a few voxels as a quick function of the correction, and the search for its best value.

Each patch of the aperture is backprojected once. A small shift of a patch then only turns the phase of its subimage,
so a trial costs one multiplication for each patch and voxel.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from handsar.imaging.autofocus.path import Path, means_by
from handsar.imaging.hhffbpa.direct import backproject
from handsar.imaging.hhffbpa.range_compression import profile_sampling
from handsar.imaging.vectors.phasor import add_product, phasor
from handsar.imaging.vectors.points import Point, Points, Values, load_point, load_value, pack_points, store_value
from handsar.imaging.vectors.simd import LANES, Vector, full, inline, kernel, load, sqrt, total
from handsar_devices.model.arrays import Floats, Ints

Image = NDArray[np.complex128]
# From images (looks, voxels) to a cost, and its derivatives by each voxel's two parts as one complex number.
Criterion = Callable[[Image], tuple[float, Image]]

_PROFILE_ERROR_DB = -40.0


def image_at(path: Path, points_m: Floats) -> Image:
    """The defining sum at points from the region's centre."""
    parts = _backproject_each(path, [np.arange(len(path.knot))], pack_points(points_m))
    return _as_images(parts, len(points_m))[0]


class Subimages:
    """Every patch's image at `points_m`."""

    def __init__(self, path: Path, points_m: Floats) -> None:
        patch = path.patches()
        members = np.split(np.argsort(patch, kind="stable"), np.cumsum(np.bincount(patch))[:-1])
        self.knot = np.rint(means_by(patch, path.knot[:, None], len(members))[:, 0]).astype(np.int64)
        self._centres_m = means_by(patch, path.midpoints_m, len(members)).astype(np.float32)
        self._turns_per_m = 2 * path.carrier_turns_per_m  # of shift, which lengthens the way there and the way back
        self._count, self._points = len(points_m), pack_points(points_m)
        self._parts = _backproject_each(path, members, self._points)

    def minimise(
        self, criterion: Criterion, modes: Floats, *, restraint: float, trials: int, looks: Sequence[int] = (1,)
    ) -> Floats:
        """The correction, made of `modes`, at the criterion's nearest minimum.

        `restraint` is the cost of one whole mode, where the criterion changes by about 1 from fog to focus.
        The search runs once for each number in `looks`, with the path cut into that many parts, each with an image.
        """
        weights = np.zeros(3 * modes.shape[1])
        limits = {"maxfun": trials, "maxcor": 30, "ftol": 1e-6}
        for count in looks:
            given = criterion, modes[self.knot], restraint, self.knot * count // len(modes)
            weights = minimize(self._cost, weights, given, jac=True, method="L-BFGS-B", options=limits).x
        return modes @ weights.reshape(-1, 3)

    def _cost(
        self, weights: Floats, criterion: Criterion, patch_modes: Floats, restraint: float, look: Ints
    ) -> tuple[float, Floats]:
        shifts_turns = (patch_modes @ weights.reshape(-1, 3) * self._turns_per_m).astype(np.float32)
        values = np.zeros((look.max() + 1, *self._parts.shape[1:]), np.float32)
        _add_shifted(self._parts, self._centres_m, shifts_turns, self._points, look, values)
        value, slope = criterion(_as_images(values, self._count))
        slopes, by_patch = np.zeros_like(values), np.empty((len(look), 3))
        slopes[:, 0, : self._count], slopes[:, 1, : self._count] = slope.real, slope.imag
        _shift_slopes(self._parts, self._centres_m, shifts_turns, self._points, look, slopes, by_patch)
        gradient = 2 * np.pi * self._turns_per_m * (patch_modes.T @ by_patch).ravel()
        return value + restraint * float(weights @ weights), gradient + 2 * restraint * weights


def _backproject_each(path: Path, groups: list[Ints], points: Points) -> Values:
    parts = np.zeros((len(groups), 2, points.shape[1]), np.float32)
    sampling = profile_sampling(path.rows.turns_per_m, _PROFILE_ERROR_DB)
    for members, part in zip(groups, parts, strict=True):
        backproject(*path.rows, members, sampling, points, 0, points.shape[1], part)
    return parts


def _as_images(values: Values, count: int) -> Image:
    return values[:, 0, :count].astype(np.float64) + 1j * values[:, 1, :count].astype(np.float64)


@inline
def _shifted(
    parts: Values, centres_m: Points, shifts_turns: Points, patch: int, points: Points, first: int
) -> tuple[tuple[Vector, Vector], Point]:
    """A patch's subimage after its shift, and the unit vectors from the points to the patch."""
    point = load_point(points, first)
    x, y, z = centres_m[patch, 0] - point[0], centres_m[patch, 1] - point[1], centres_m[patch, 2] - point[2]
    scale = 1.0 / sqrt(x * x + y * y + z * z + 1e-18)
    x, y, z = x * scale, y * scale, z * scale
    turn = phasor(x * shifts_turns[patch, 0] + y * shifts_turns[patch, 1] + z * shifts_turns[patch, 2])
    part = load(parts, (patch, 0, first)), load(parts, (patch, 1, first))
    return add_product((full(0), full(0)), part, turn), (x, y, z)


@kernel
def _add_shifted(
    parts: Values, centres_m: Points, shifts_turns: Points, points: Points, look: Ints, out: Values
) -> None:
    for patch in range(len(parts)):
        image = out[look[patch]]
        for first in range(0, points.shape[1], LANES):
            part, _ = _shifted(parts, centres_m, shifts_turns, patch, points, first)
            real, imaginary = load_value(image, first)
            store_value(image, first, (real + part[0], imaginary + part[1]))


@kernel
def _shift_slopes(
    parts: Values, centres_m: Points, shifts_turns: Points, points: Points, look: Ints, slopes: Values, out: Floats
) -> None:
    """From a cost's derivatives by the voxels, its derivatives by each patch's shift in radians."""
    for patch in range(len(parts)):
        along_x = along_y = along_z = full(0)
        look_slopes = slopes[look[patch]]
        for first in range(0, points.shape[1], LANES):
            part, (x, y, z) = _shifted(parts, centres_m, shifts_turns, patch, points, first)
            slope = load_value(look_slopes, first)
            by_phase = slope[1] * part[0] - slope[0] * part[1]
            along_x, along_y, along_z = along_x + by_phase * x, along_y + by_phase * y, along_z + by_phase * z
        out[patch, 0], out[patch, 1], out[patch, 2] = total(along_x), total(along_y), total(along_z)
