"""Geometry on (x, y, z) tuples, whose parts may be scalars or SIMD vectors."""

import math
from typing import Any

from handsar.imaging.vectors.simd import inline, sqrt

Triple = tuple[Any, Any, Any]


@inline
def triple(array: Any) -> Triple:
    return array[0], array[1], array[2]


@inline
def put(array: Any, value: Triple) -> None:
    array[0], array[1], array[2] = value


@inline
def plus(first: Triple, second: Triple) -> Triple:
    return first[0] + second[0], first[1] + second[1], first[2] + second[2]


@inline
def minus(first: Triple, second: Triple) -> Triple:
    return first[0] - second[0], first[1] - second[1], first[2] - second[2]


@inline
def times(value: Triple, factor: Any) -> Triple:
    return value[0] * factor, value[1] * factor, value[2] * factor


@inline
def dot(first: Triple, second: Triple) -> Any:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@inline
def cross(first: Triple, second: Triple) -> Triple:
    return (
        first[1] * second[2] - first[2] * second[1],
        first[2] * second[0] - first[0] * second[2],
        first[0] * second[1] - first[1] * second[0],
    )


@inline
def unit(value: Triple) -> Triple:
    """Of scalars. Zero becomes +z."""
    size = math.sqrt(dot(value, value))
    return times(value, 1 / size) if size > 0 else (0.0, 0.0, 1.0)


@inline
def length(value: Triple) -> Any:
    """Of SIMD vectors."""
    return sqrt(dot(value, value))


@inline
def direction(value: Triple) -> Triple:
    """Of SIMD vectors."""
    return times(value, 1 / length(value))
