"""A wall: a flat face with flat layers behind it, and the length of a ray through them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.model.arrays import LIGHT_SPEED_M_S, Floats, as_finite, as_positions
from handsar_devices.model.region import Region, turn_towards

WALL_NAMES = ("surface_point_m", "surface_normal", "layer_permittivity", "layer_thickness_m")

_LEAST_AIR_M = 1e-12  # so that a ray from an antenna in contact still has an angle in the air
_SAME_DEPTH_M = 5e-4
_MOST_STEPS, _SETTLED_M = 40, 1e-13


@dataclass(frozen=True, init=False)
class Wall:
    """Checked layers, under the names that scan files use.

    Parameters
    ----------
    layer_permittivity : (L,), relative, from the face inward. The last layer has no end.
    layer_thickness_m : (L - 1,).
    surface_point_m, surface_normal : (3,), a point of the face and the direction into the wall. Without them, imaging
        finds the face from the echoes.
    """

    layer_permittivity: tuple[float, ...]
    layer_thickness_m: tuple[float, ...]
    surface_point_m: tuple[float, ...] | None
    surface_normal: tuple[float, ...] | None

    def __init__(
        self,
        layer_permittivity: ArrayLike,
        layer_thickness_m: ArrayLike = (),
        surface_point_m: ArrayLike | None = None,
        surface_normal: ArrayLike | None = None,
    ) -> None:
        permittivity = as_finite("layer_permittivity", layer_permittivity).ravel()
        thickness_m = as_finite("layer_thickness_m", layer_thickness_m).ravel()
        _check_layers(permittivity, thickness_m)
        point_m = normal = None
        if surface_point_m is not None and surface_normal is not None:
            point_m = tuple(as_positions("surface_point_m", surface_point_m, 1)[0].tolist())
            normal = tuple(as_positions("surface_normal", surface_normal, 1)[0].tolist())
            if not (size := math.hypot(*normal)):
                raise InputError("surface_normal must point into the wall, but is zero")
            if abs(size - 1) > 1e-12:  # or each round trip through a file would change it
                normal = tuple(part / size for part in normal)
        elif surface_point_m is not None or surface_normal is not None:
            raise InputError("give surface_point_m and surface_normal together, or neither to have the face found")
        object.__setattr__(self, "layer_permittivity", tuple(permittivity.tolist()))
        object.__setattr__(self, "layer_thickness_m", tuple(thickness_m.tolist()))
        object.__setattr__(self, "surface_point_m", point_m)
        object.__setattr__(self, "surface_normal", normal)

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> "Wall | None":
        """The wall that some of these names describe; None if none does."""
        given = {name: values[name] for name in WALL_NAMES if values.get(name) is not None}
        if given and "layer_permittivity" not in given:
            raise InputError(f"{' and '.join(given)} must come with layer_permittivity")
        return cls(**given) if given else None

    def to_dict(self) -> dict[str, Any]:
        return {name: part for name in WALL_NAMES if (part := getattr(self, name)) is not None}

    @property
    def has_face(self) -> bool:
        return self.surface_normal is not None

    @property
    def normal(self) -> Floats:
        if self.surface_normal is None:
            raise InputError("the wall's face is not known; give surface_point_m and surface_normal")
        return np.array(self.surface_normal)

    @property
    def directions(self) -> Floats:
        """Rows x, y and z of the face's frame."""
        return turn_towards(self.normal)

    @property
    def origin_m(self) -> Floats:
        """Of the face's frame: the point of the face that is nearest the world's origin."""
        return self.normal * -self.depths_m(np.zeros(3)) + 0.0

    @property
    def tops_m(self) -> Floats:
        """The depth at which each layer begins."""
        return np.cumsum([0.0, *self.layer_thickness_m])

    def with_face(self, point_m: ArrayLike | None, normal: ArrayLike | None) -> "Wall":
        return Wall(self.layer_permittivity, self.layer_thickness_m, point_m, normal)

    def seen_from(self, region: Region) -> "Wall":
        """Along the region's axes and from its centre, as `Region.offsets_m` gives places."""
        return self.with_face(region.offsets_m(np.array(self.surface_point_m)), region.directions @ self.normal)

    def is_face_of(self, region: Region) -> bool:
        """Whether the region's z is the depth below this face."""
        if not self.has_face or region.directions[2] @ self.normal < 0.99:
            return False
        return np.allclose(self.depths_m(region.corners_m), region.unturned.corners_m[:, 2], 0, _SAME_DEPTH_M)

    def depths_m(self, points_m: Floats) -> Floats:
        """Below the face, and negative before it."""
        normal = self.normal
        return (points_m - np.array(self.surface_point_m)) @ normal

    def spans_m(self, depths_m: ArrayLike) -> Floats:
        """Shape (L, ...): how much of each layer lies above these depths."""
        layers = zip(self.tops_m, [*self.layer_thickness_m, np.inf], strict=True)
        return np.array([np.clip(np.subtract(depths_m, top_m), 0, thickness_m) for top_m, thickness_m in layers])

    def index_at(self, depths_m: ArrayLike) -> Floats:
        """The refractive index, which is 1 before the face."""
        return np.sqrt([1.0, *self.layer_permittivity])[np.searchsorted(self.tops_m, depths_m, "right")]

    @property
    def greatest_index(self) -> float:
        """No optical length is more than so many times its distance."""
        return math.sqrt(max(self.layer_permittivity))

    def mirror_paths_m(self, tx_m: Floats, rx_m: Floats) -> Floats:
        """Of the face's own echo, for each pair of antennas."""
        heights_m2 = np.minimum(self.depths_m(tx_m), 0) * np.minimum(self.depths_m(rx_m), 0)
        return np.sqrt(np.sum((tx_m - rx_m) ** 2, axis=-1) + 4 * heights_m2)

    def rays(self, antennas_m: Floats, points_m: Floats) -> tuple[Floats, Floats]:
        """The least optical length from antennas to points, (..., 3) that broadcast, and its gradient at the points.

        An antenna behind the face counts as on it. With t the ray's tangent in the air, a layer of permittivity e
        takes it t / sqrt(e + (e - 1) t^2) sideways for each metre of depth. The sum of these is concave in t, so
        Newton's method climbs from below to the t that reaches the point.
        """
        normal, depth_m, offset_m = self.normal, self.depths_m(points_m), points_m - antennas_m
        aside_m = offset_m - (offset_m @ normal)[..., None] * normal
        reach_m = np.linalg.norm(aside_m, axis=-1)
        rise_m = np.maximum(-self.depths_m(antennas_m), 0) + np.minimum(depth_m, 0)
        air_m = np.maximum(np.abs(rise_m), _LEAST_AIR_M)
        layers = list(zip(self.layer_permittivity, self.spans_m(depth_m), strict=True))
        widest_m = sum(span_m / math.sqrt(max(e - 1, 1e-30)) for e, span_m in layers)
        tangent = reach_m / (air_m + sum(span_m / math.sqrt(e) for e, span_m in layers))
        tangent = np.maximum(tangent, (reach_m - widest_m) / air_m)
        for _ in range(_MOST_STEPS):
            width_m, slope_m, length_m = air_m, air_m, air_m + tangent * reach_m
            for e, span_m in layers:
                root = np.sqrt(e + (e - 1) * tangent**2)
                width_m, length_m = width_m + span_m / root, length_m + span_m * root
                slope_m = slope_m + e * span_m / (root * root * root)
            miss_m, cosine = reach_m - tangent * width_m, 1 / np.sqrt(1 + tangent**2)
            if not (miss_m**2 / slope_m * cosine**2 * cosine > _SETTLED_M).any():
                break
            tangent = tangent + miss_m / slope_m
        sine = tangent * cosine
        inward = np.sqrt(self.index_at(depth_m) ** 2 - 1 + cosine**2) * np.where(rise_m < 0, -1, 1)
        gradient = aside_m * (sine / np.maximum(reach_m, 1e-300))[..., None] + inward[..., None] * normal
        return length_m * cosine, gradient


def rays(antennas_m: Floats, points_m: Floats, wall: Wall | None) -> tuple[Floats, Floats]:
    """As `Wall.rays`; without a wall they are straight."""
    if wall is not None:
        return wall.rays(antennas_m, points_m)
    offsets_m = points_m - antennas_m
    lengths_m = np.linalg.norm(offsets_m, axis=-1)
    return lengths_m, offsets_m / np.maximum(lengths_m, 1e-12)[..., None]


def is_in_air(wave_speed_m_s: float) -> bool:
    return wave_speed_m_s > 0.99 * LIGHT_SPEED_M_S


def check_in_air(wall: Wall | None, wave_speed_m_s: float) -> None:
    if wall is not None and wall.has_face and not is_in_air(wave_speed_m_s):
        raise InputError(
            f"a wall's face needs air before it, but wave_speed_m_s is {wave_speed_m_s:.4g}; give only one of the two"
        )


def _check_layers(permittivity: Floats, thickness_m: Floats) -> None:
    if not 1 <= len(permittivity) <= limits.MAX_LAYERS:
        raise InputError(f"layer_permittivity must list 1 to {limits.MAX_LAYERS:,} layers, not {len(permittivity):,}")
    if permittivity.min() < 1:
        raise InputError(
            f"layer_permittivity is relative to air, so it cannot be below 1, as {permittivity.min():g} is"
        )
    if permittivity.max() > limits.MAX_PERMITTIVITY:
        raise InputError(f"layer_permittivity holds {permittivity.max():g}; the limit is {limits.MAX_PERMITTIVITY:g}")
    if len(thickness_m) != len(permittivity) - 1:
        raise InputError(
            f"layer_thickness_m needs a thickness for each layer but the last, which has no end: that is "
            f"{len(permittivity) - 1}, not {len(thickness_m)}. For a wall with air behind it, add a layer of 1"
        )
    if (thickness_m <= 0).any():
        raise InputError(f"each layer_thickness_m must be above 0, not {thickness_m.min():g}")
    if thickness_m.sum() > limits.MAX_STRAY_M:
        raise InputError(f"layer_thickness_m adds up to {thickness_m.sum():g} m; the limit is {limits.MAX_STRAY_M:g} m")
