"""How kernels hold points and their values.

Points are float32, shape (3, n), measured from the region's centre so that the tracker's origin costs no precision.
Values are float32, shape (2, n): real and imaginary parts. n is a whole number of vectors; spare lanes repeat the
last point and their values are ignored. Kernels are fastest when the points of one vector lie close together.
"""

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.vectors.simd import Vector, inline, load, padded, store
from handsar_devices.model.arrays import Floats, Samples

Points = NDArray[np.float32]
Values = NDArray[np.float32]
Point = tuple[Vector, Vector, Vector]


def pack_points(points_m: Floats) -> Points:
    """From shape (n, 3)."""
    order = np.minimum(np.arange(padded(len(points_m))), len(points_m) - 1)
    return np.ascontiguousarray(points_m[order].T, np.float32)


def zero_values(points: Points) -> Values:
    return np.zeros((2, points.shape[1]), np.float32)


def as_complex(values: Values) -> Samples:
    return values[0] + np.complex64(1j) * values[1]


@inline
def load_point(points: Points, first: int) -> Point:
    return load(points, (0, first)), load(points, (1, first)), load(points, (2, first))


@inline
def store_point(points: Points, first: int, point: Point) -> None:
    store(points, (0, first), point[0])
    store(points, (1, first), point[1])
    store(points, (2, first), point[2])


@inline
def load_value(values: Values, first: int) -> tuple[Vector, Vector]:
    return load(values, (0, first)), load(values, (1, first))


@inline
def store_value(values: Values, first: int, value: tuple[Vector, Vector]) -> None:
    store(values, (0, first), value[0])
    store(values, (1, first), value[1])


@inline
def repeat_last_point(points: Points, count: int) -> None:
    """Fill the spare lanes that follow `count` points."""
    for spare in range(count, points.shape[1]):
        for axis in range(3):
            points[axis, spare] = points[axis, count - 1]
