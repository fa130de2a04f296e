"""A volume as 8-bit pictures: three projections, a display volume and a thumbnail.

A level of 255 is the volume's peak, and each level below it is `DB_PER_LEVEL` weaker. Arrays are sent as bytes in C
order with their axes in the order x, y, z, so the projection along y has the shape (nx, nz).
"""

import io
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from handsar.formats.contrast import automatic_range_db
from handsar.formats.orientation import views_of
from handsar.imaging.vectors.simd import kernel
from handsar.imaging.volume import Volume
from handsar_devices.model.arrays import Floats, Ints, Samples
from handsar_devices.model.region import Region

DB_PER_LEVEL = 0.25
MAX_PROJECTION_SIDE = 1024
MAX_DISPLAY_SIDE = 512
MAX_DISPLAY_VOXELS = 2**23
THUMBNAIL_SIDE = 128


def preview_pictures(volume: Volume) -> dict[str, Any]:
    """The brightest voxel along each axis: `grid`, `peak`, `db_per_level`, `dynamic_range_db` and `projections`."""
    projections = _project(volume.values)
    peak = float(projections[0].max())
    factors = [math.ceil(count / MAX_PROJECTION_SIDE) for count in volume.region.shape]
    pictures = {
        name: levels_of(_pool(projection, factors[:axis] + factors[axis + 1 :]), peak).tobytes()
        for axis, (name, projection) in enumerate(zip("xyz", projections, strict=True))
    }
    return _scale(volume.region, factors, peak) | {
        "dynamic_range_db": automatic_range_db(projections),
        "projections": pictures,
    }


def display_volume(volume: Volume) -> dict[str, Any]:
    """Every voxel's level, for slices and 3-D: `grid`, `peak`, `db_per_level` and `levels`."""
    factors = _display_factors(volume.region.shape)
    # Slab by slab, so that a large volume needs no second copy.
    slabs = [volume.values[first : first + factors[0]] for first in range(0, len(volume.values), factors[0])]
    magnitude = np.concatenate([_pool(np.abs(slab), factors) for slab in slabs])
    peak = float(magnitude.max())
    return _scale(volume.region, factors, peak) | {"levels": levels_of(magnitude, peak).tobytes()}


def thumbnail_png(volume: Volume, forward: Floats | list[float] | None = None) -> bytes:
    """The front projection as the page first shows it, to a scanner that looks along `forward` (by default +z)."""
    region = volume.region
    front, projections = views_of(region, forward)["front"], _project(volume.values)
    magnitude = front.as_seen(projections[front.sight.axis])
    image = Image.fromarray(np.ascontiguousarray(levels_of(magnitude, float(magnitude.max()))))

    size_m = region.size_m[[front.right.axis, front.up.axis]]
    size = THUMBNAIL_SIDE * (size_m / size_m.max() if size_m.any() else np.ones(2))
    image = image.resize((max(round(size[0]), 8), max(round(size[1]), 8)), Image.Resampling.BILINEAR)
    black = 255 - round(automatic_range_db(projections) / DB_PER_LEVEL)
    image = ImageOps.colorize(image, "#000004", "#fcffa4", "#c73e4c", black, 255, (black + 255) // 2)
    output = io.BytesIO()
    image.save(output, "PNG")
    return output.getvalue()


def warm_up() -> None:
    """Compile or load the kernel, so that the first preview does not wait for it."""
    _project(np.zeros((1, 1, 1), np.complex64))


def _project(values: Samples) -> list[Floats]:
    """The largest magnitude along x, along y and along z."""
    nx, ny, nz = values.shape
    powers = [np.zeros((ny, nz)), np.zeros((nx, nz)), np.zeros((nx, ny))]
    _largest_power(np.ascontiguousarray(values).view(np.float32), *(power.view(np.int64) for power in powers))
    return [np.sqrt(power) for power in powers]


@kernel
def _largest_power(parts: NDArray[np.float32], along_x: Ints, along_y: Ints, along_z: Ints) -> None:
    """One pass over (nx, ny, 2 nz) real and imaginary parts, writing the bits of float64 powers.

    In float64 the squares cannot overflow. Their bits sort as they do, and a maximum of integers vectorises.
    """
    power = np.empty(along_x.shape[1])
    bits = power.view(np.int64)
    for i in range(parts.shape[0]):
        for j in range(parts.shape[1]):
            for k in range(len(power)):
                real, imaginary = np.float64(parts[i, j, 2 * k]), np.float64(parts[i, j, 2 * k + 1])
                power[k] = real * real + imaginary * imaginary
            largest = 0
            for k in range(len(power)):
                along_x[j, k] = max(along_x[j, k], bits[k])
                along_y[i, k] = max(along_y[i, k], bits[k])
                largest = max(largest, bits[k])
            along_z[i, j] = largest


def levels_of(magnitude: NDArray[Any], peak: float) -> NDArray[np.uint8]:
    if peak == 0:
        return np.zeros(magnitude.shape, np.uint8)
    with np.errstate(divide="ignore"):
        below_peak = np.log10(magnitude / peak) * (20 / DB_PER_LEVEL)
    return np.clip(below_peak + 255.5, 0, 255).astype(np.uint8)


def _pool(magnitude: NDArray[Any], factors: list[int]) -> NDArray[Any]:
    """Shrink by whole factors. Keeping each block's largest value loses no point target."""
    for axis, factor in enumerate(factors):
        if factor > 1:
            magnitude = np.maximum.reduceat(magnitude, np.arange(0, magnitude.shape[axis], factor), axis)
    return magnitude


def _display_factors(shape: tuple[int, ...]) -> list[int]:
    factors = np.ceil(np.divide(shape, MAX_DISPLAY_SIDE))
    while (pooled := np.ceil(shape / factors)).prod() > MAX_DISPLAY_VOXELS:
        factors[pooled.argmax()] += 1
    return [int(factor) for factor in factors]


def _scale(region: Region, factors: list[int], peak: float) -> dict[str, Any]:
    """Where the pooled voxels lie, and what their levels mean."""
    grid: dict[str, Any] = {
        "first_m": (region.min_m + region.step_m * np.subtract(factors, 1) / 2).tolist(),
        "step_m": (region.step_m * factors).tolist(),
        "shape": [math.ceil(count / factor) for count, factor in zip(region.shape, factors, strict=True)],
    }
    if region.is_turned:
        grid |= {"turn": region.turn, "origin_m": region.origin_m}
    return {"grid": grid, "peak": peak, "db_per_level": DB_PER_LEVEL}
