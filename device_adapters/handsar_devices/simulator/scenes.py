"""Things to look at, made of point scatterers. Each is drawn in a cube from -1 to 1, which is fitted to a region."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike, NDArray

from handsar_devices.model.arrays import LIGHT_SPEED_M_S, Floats, Samples
from handsar_devices.model.materials import MATERIALS
from handsar_devices.model.region import Region
from handsar_devices.model.wall import Wall
from handsar_devices.simulator.echoes import echoes, surface_echoes

Mask = NDArray[np.bool_]

_REFERENCE_AMPLITUDE = 30.0
_SURFACE_AMPLITUDE = 60.0  # which hides the bars, as a real face does

# Outlines in millimetres, at life size in a region 400 mm wide.
# fmt: off
_PISTOL = [(-105, 100), (-99, 100), (-97, 106), (-91, 106), (-90, 100), (72, 100), (74, 107), (82, 107), (84, 100),
           (92, 98), (93, 72), (106, 62), (104, 56), (88, 54), (85, 42), (110, -30), (106, -40), (58, -40), (53, -32),
           (33, 28), (24, 19), (-18, 19), (-28, 29), (-28, 62), (-88, 64), (-91, 72), (-105, 72)]
_TRIGGER_GUARD_HOLE = [(-20, 58), (-20, 32), (-14, 27), (20, 27), (27, 36), (26, 58), (17, 58), (15, 46), (6, 36),
                       (3, 39), (8, 47), (8, 58)]
_KNIFE = [(135, -70), (95, -78), (-30, -78), (-30, -64), (-40, -64), (-40, -82), (-120, -80), (-132, -86),
          (-135, -98), (-130, -110), (-119, -112), (-108, -105), (-40, -105), (-40, -126), (-30, -126), (-30, -114),
          (62, -114), (92, -107), (117, -91)]
# fmt: on


@dataclass(frozen=True, eq=False)
class Scene:
    points_m: Floats
    amplitudes: Floats
    wall: Wall | None = None

    @property
    def loudest(self) -> float:
        """What no sample's magnitude exceeds, from 5 cm or more before a wall."""
        return float(np.abs(self.amplitudes).sum()) + 3 * _SURFACE_AMPLITUDE * (self.wall is not None)

    def echoes(
        self,
        frequencies_hz: Floats,
        tx_m: Floats,
        rx_m: Floats | None,
        gains: ArrayLike = 1.0,
        wave_speed_m_s: float = LIGHT_SPEED_M_S,
    ) -> Samples:
        """Shape (rows, F), with a wall's face and the antennas' coupling. `gains` broadcast to (rows, points)."""
        amplitudes = self.amplitudes * np.asarray(gains)
        samples = echoes(frequencies_hz, tx_m, rx_m, self.points_m, amplitudes, wave_speed_m_s, self.wall)
        if self.wall is not None:
            samples += _SURFACE_AMPLITUDE * surface_echoes(frequencies_hz, tx_m, rx_m, self.wall)
        return samples


def make_scene(name: str, region: Region, wavelength_m: float, *, reference_reflector: bool = False) -> Scene:
    """One of SCENES, filling most of the region. A reference reflector is one bright point in front of a corner.

    The `wall` is of concrete, and its face is the region's lowest z.
    """
    # Points this close together echo as a continuous sheet does.
    step = 0.37 * wavelength_m / (region.size_m[0] / 2)
    parts = SCENES[name](step)
    if reference_reflector:
        parts.append((np.array([[0.8, 0.8, -0.5]]), _REFERENCE_AMPLITUDE))
    face_m = region.to_world(np.array(region.min_m))
    return Scene(
        region.centre_m + np.concatenate([points for points, _ in parts]) * region.size_m / 2 @ region.directions,
        np.concatenate([np.full(len(points), amplitude) for points, amplitude in parts]),
        Wall([MATERIALS["concrete"]], [], face_m, region.directions[2]) if name == "wall" else None,
    )


def lattice(spacing: float) -> Floats:
    """27 points about the origin."""
    return np.array(list(product((-spacing, 0.0, spacing), repeat=3)))


def siemens_star(step: float) -> Floats:
    """Eight spokes of radius 0.8 in the plane z = 0, as points `step` apart."""
    return _sheet(lambda x, y: (np.hypot(x, y) < 0.8) & (np.sin(8 * np.arctan2(y, x)) > 0), 0, step)


Parts = list[tuple[Floats, float]]


def _box(step: float) -> Parts:
    """A pistol and a knife at different depths, inside the faint edges of a cardboard box."""

    def pistol(x: Floats, y: Floats) -> Mask:
        return _inside(_PISTOL, 200 * x, 200 * y) & ~_inside(_TRIGGER_GUARD_HOLE, 200 * x, 200 * y)

    return [
        (_sheet(pistol, 0.2, step), 1.0),
        (_sheet(lambda x, y: _inside(_KNIFE, 200 * x, 200 * y), -0.2, step), 1.0),
        (_frame(0.85, 0.75, -0.6, step), 0.45),
        (_frame(0.85, 0.75, 0.6, step), 0.45),
    ]


def _points(step: float) -> Parts:
    return [(lattice(0.6), 1.0)]


def _reflector(step: float) -> Parts:
    return [(np.array([[0.1, -0.2, 0.0]]), 1.0)]


def _star(step: float) -> Parts:
    return [(siemens_star(step), 1.0)]


def _plate(step: float) -> Parts:
    """Three rows of holes, smaller in each row, and one corner cut off to show which way round the image is."""

    def metal(x: Floats, y: Floats) -> Mask:
        solid = (np.abs(x) < 0.7) & (np.abs(y) < 0.55) & (x - y < 1.05)
        for hole_x, (hole_y, radius) in product((-0.42, 0, 0.42), ((0.28, 0.15), (-0.06, 0.1), (-0.32, 0.06))):
            solid &= np.hypot(x - hole_x, y - hole_y) > radius
        return solid

    return [(_sheet(metal, 0, step), 1.0)]


def _wall(step: float) -> Parts:
    """A mesh of bars in two layers, and a pipe that runs at a slant below them."""
    along = np.arange(-0.95, 0.95, step / 2)  # waves are shorter in a wall
    upright = [(x, y, -0.55) for x in (-0.65, 0, 0.65) for y in along]
    level = [(x, y, -0.35) for y in (-0.5, 0.5) for x in along]
    return [(np.array(upright + level), 0.5), (np.outer(along, [1, 0.6, 0]) + np.array([0, 0.1, 0.35]), 0.5)]


def _sheet(solid: Callable[[Floats, Floats], Mask], z: float, step: float) -> Floats:
    x, y = np.meshgrid(*[np.arange(-1, 1, step)] * 2)
    kept = solid(x, y)
    return np.stack([x[kept], y[kept], np.full(kept.sum(), z)], axis=1)


def _frame(half_x: float, half_y: float, z: float, step: float) -> Floats:
    along_x = [(x, y, z) for x in np.arange(-half_x, half_x, step) for y in (-half_y, half_y)]
    along_y = [(x, y, z) for y in np.arange(-half_y, half_y, step) for x in (-half_x, half_x)]
    return np.array(along_x + along_y)


def _inside(outline: ArrayLike, x: Floats, y: Floats) -> Mask:
    """A point is inside if a ray from it along +x crosses the outline an odd number of times."""
    corners = np.asarray(outline)
    inside = np.zeros(x.shape, bool)
    for (x0, y0), (x1, y1) in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        if y0 != y1:
            inside ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    return inside


SCENES: dict[str, Callable[[float], Parts]] = {
    "box": _box,
    "points": _points,
    "reflector": _reflector,
    "star": _star,
    "plate": _plate,
    "wall": _wall,
}
