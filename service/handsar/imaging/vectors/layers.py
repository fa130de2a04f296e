"""A wall as kernels take it. They are compiled apart for `None`, which is air, so that a wall costs air nothing."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.vectors.simd import inline
from handsar.imaging.vectors.triples import Triple, dot, plus, times
from handsar_devices.model.arrays import Floats
from handsar_devices.model.wall import Wall

# The columns of `Layers.table`. With e the permittivity, the last three are e - 1, and how far sideways a metre of
# depth takes a ray: one near the normal, for each unit of its sine in the air, and one that grazed the face.
TOP, THICKNESS, PERMITTIVITY, EXCESS, NARROWEST, WIDEST = range(6)


class Layers(NamedTuple):
    """The wall's frame has its z along the normal, from a face that lies `face_m` from the points' origin."""

    x: Triple
    y: Triple
    normal: Triple
    face_m: float
    table: NDArray[np.float32]


def make_layers(wall: Wall, origin_m: Floats) -> Layers:
    permittivity, thickness_m = np.array(wall.layer_permittivity), [*wall.layer_thickness_m, np.inf]
    excess = permittivity - 1
    columns = wall.tops_m, thickness_m, permittivity, excess, permittivity**-0.5, np.maximum(excess, 1e-18) ** -0.5
    x, y, normal = map(tuple, wall.directions.tolist())
    return Layers(x, y, normal, -float(wall.depths_m(origin_m)), np.column_stack(columns).astype(np.float32))


@inline
def turned_to_wall(layers: Layers, direction: Triple) -> Triple:
    return dot(direction, layers.x), dot(direction, layers.y), dot(direction, layers.normal)


@inline
def to_wall(layers: Layers, point: Triple) -> Triple:
    x, y, z = turned_to_wall(layers, point)
    return x, y, z - layers.face_m


@inline
def from_wall(layers: Layers, local: Triple) -> Triple:
    along_face = plus(times(layers.x, local[0]), times(layers.y, local[1]))
    return plus(along_face, times(layers.normal, local[2] + layers.face_m))
