"""A volume as an inspector reads it: from which side, through which depth gate, and what lies at a place."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from handsar.findings.basis import Plane
from handsar.formats.contrast import automatic_range_db, check_range_db
from handsar.formats.orientation import Look, View, facing_of, views_of
from handsar.imaging.volume import Volume
from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats, Ints
from handsar_devices.model.wall import is_in_air

FLOOR_DB = -120.0


@dataclass(frozen=True)
class Display:
    """The page's display settings. `gate_m` holds two places along the region's axis on which the front view looks."""

    look: Look = "scanner"
    turns: int = 0
    gate_m: tuple[float, float] | None = None
    dynamic_range_db: float | None = None

    def __post_init__(self) -> None:
        check_range_db(self.dynamic_range_db)


class _Face(NamedTuple):
    name: str
    normal: Floats
    offset_m: float


@dataclass(frozen=True, eq=False)
class Inspection:
    """`guidance` is the scan's last such message, which knows where the scanner was. Places are in the world."""

    volume: Volume
    guidance: dict[str, Any] | None = None
    display: Display = Display()

    @property
    def coverage(self) -> dict[str, Any] | None:
        return self.guidance["coverage"] if self.guidance else None

    @property
    def coverage_note(self) -> str:
        return self.coverage.get("note", "") if self.coverage else ""

    @cached_property
    def views(self) -> dict[str, View]:
        return views_of(self.volume.region, facing_of(self.coverage), self.display.look, self.display.turns)

    @cached_property
    def magnitude(self) -> Floats:
        return np.abs(self.volume.values)

    @cached_property
    def gate(self) -> tuple[slice, ...]:
        """The voxels that are shown."""
        region, axis = self.volume.region, self.views["front"].sight.axis
        box = [slice(0, count) for count in region.shape]
        if self.display.gate_m is not None:
            (low_m, high_m), places_m = sorted(self.display.gate_m), region.axes_m[axis]
            slack_m = region.step_m[axis] / 2 + 1e-9
            if not (low_m <= places_m[-1] + slack_m and high_m >= places_m[0] - slack_m):
                raise InputError(
                    f"the depth gate, {1e3 * low_m:g} to {1e3 * high_m:g} mm, misses the image, whose "
                    f"{self.axis_names[axis]} runs from {1e3 * places_m[0]:g} to {1e3 * places_m[-1]:g} mm"
                )
            first, last = (int(np.abs(places_m - end_m).argmin()) for end_m in (low_m, high_m))
            box[axis] = slice(first, last + 1)
        return tuple(box)

    @property
    def is_gated(self) -> bool:
        return self.magnitude[self.gate].shape != self.magnitude.shape

    @property
    def axis_names(self) -> tuple[str, ...]:
        """As on the page, z is also called depth under antennas in contact that lay at z = 0."""
        face, volume = self._face, self.volume
        is_in_contact = not is_in_air(volume.wave_speed_m_s) and not volume.region.is_turned
        if is_in_contact and face and face.normal[2] == 1 and face.offset_m == 0:
            return "x", "y", "depth"
        return volume.axis_names

    @cached_property
    def peak(self) -> float:
        """What 0 dB stands for: the brightest voxel in the gate."""
        return float(self.magnitude[self.gate].max()) or 1.0

    @cached_property
    def range_db(self) -> float:
        return self.display.dynamic_range_db or automatic_range_db([self.magnitude.max(axis) for axis in range(3)])

    def projection(self, axis: int) -> Floats:
        """The brightest voxel along an axis; 0 where the gate hides all."""
        across = [other for other in range(3) if other != axis]
        picture = np.zeros([self.magnitude.shape[other] for other in across])
        picture[tuple(self.gate[other] for other in across)] = self.magnitude[self.gate].max(axis)
        return picture

    def voxel_at(self, point_m: ArrayLike) -> Ints | None:
        """None outside the image. A region that is one voxel thick holds only what lies within a step of its plane."""
        region = self.volume.region
        step_m = np.where(region.step_m > 0, region.step_m, 2 * region.step_m.max() or 1e-3)
        places = (region.to_local(np.asarray(point_m, float)) - region.min_m) / step_m
        voxel = np.clip(np.round(places), 0, np.subtract(region.shape, 1))
        return voxel.astype(np.int64) if np.abs(places - voxel).max() <= 0.5 + 1e-6 else None

    def is_in_gate(self, voxel: Ints) -> bool:
        return all(span.start <= index < span.stop for span, index in zip(self.gate, voxel, strict=True))

    def level_db(self, voxel: Ints) -> float:
        ratio = float(self.magnitude[tuple(voxel)]) / self.peak
        return max(20 * math.log10(ratio), FLOOR_DB) if ratio else FLOOR_DB

    @property
    def antennas(self) -> Plane | None:
        """Their mean plane, unless they curve round the region."""
        if not self.coverage or (plane_m := self.coverage.get("plane_m")) is None:
            return None
        return Plane(np.array(self.coverage["axes"][2]), plane_m)

    @cached_property
    def _face(self) -> _Face | None:
        if (wall := self.volume.wall) and wall.has_face:
            return _Face("the wall's face", wall.normal, -float(wall.depths_m(np.zeros(3))))
        if not self.antennas:
            return None
        in_air = is_in_air(self.volume.wave_speed_m_s)
        name = "the scanner's mean plane" if in_air else "the surface on which the antennas lay"
        return _Face(name, *self.antennas)

    @property
    def depth_origin(self) -> str | None:
        """What depths are measured from, in words; None if there is nothing to measure them from."""
        return self._face.name if self._face else None

    def depth_m(self, point_m: ArrayLike) -> float | None:
        return float(np.dot(point_m, self._face.normal) - self._face.offset_m) if self._face else None
