"""What decides where an image shows an echo, and how a place in one image of a scan is found in another."""

import json
import zlib
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, Field, StringConstraints

from handsar.formats.json_fields import WallField
from handsar.imaging.volume import Volume
from handsar_devices.model.arrays import LIGHT_SPEED_M_S, Floats
from handsar_devices.model.materials import describe_layers
from handsar_devices.model.provenance import Provenance
from handsar_devices.model.wall import Wall, is_in_air

LEAST_MOVE_M = 1e-4  # as fine as places are shown


class Plane(NamedTuple):
    normal: Floats
    offset_m: float


class Basis(BaseModel, frozen=True, extra="forbid"):
    """`calibration` is a checksum of the one that was applied. The region and the options move no echo."""

    wall: WallField | None = None
    wave_speed_m_s: Annotated[float, Field(ge=1, allow_inf_nan=False)] = LIGHT_SPEED_M_S
    autofocused: bool = False
    calibration: Annotated[str, StringConstraints(max_length=8)] | None = None

    @classmethod
    def of(cls, wall: Wall | None, wave_speed_m_s: float, known: Provenance) -> Self:
        checksum = zlib.crc32(json.dumps(known.calibration, sort_keys=True, default=str).encode())
        calibration = f"{checksum:08x}" if known.calibrated else None
        return cls(wall=wall, wave_speed_m_s=wave_speed_m_s, autofocused=known.focused, calibration=calibration)

    @classmethod
    def of_volume(cls, volume: Volume) -> Self:
        return cls.of(volume.wall, volume.wave_speed_m_s, volume.provenance)

    @property
    def material(self) -> str:
        if self.wall:
            return f"at a permittivity of {describe_layers(self.wall)}"
        if is_in_air(self.wave_speed_m_s):
            return "in air"
        return f"at a permittivity of {(LIGHT_SPEED_M_S / self.wave_speed_m_s) ** 2:.4g}"

    def layers(self, antennas: Plane | None) -> Wall | None:
        """Antennas in contact lie on the face. None in air; without a face if that is not known."""
        if self.wall or is_in_air(self.wave_speed_m_s):
            return self.wall
        wall = Wall((LIGHT_SPEED_M_S / self.wave_speed_m_s) ** 2)
        return wall.with_face(antennas.normal * antennas.offset_m, antennas.normal) if antennas else wall


def follow(points_m: Floats, marked: Basis, shown: Basis, antennas: Plane | None) -> tuple[Floats, str]:
    """Where the `shown` image has what the `marked` one had at these places, (n, 3); and how the two differ, in words.

    A place keeps its echo's delay straight into the face. Nothing says how far corrected poses move an echo.
    """
    remarks = []
    if (marked.wall, marked.wave_speed_m_s) != (shown.wall, shown.wave_speed_m_s):
        points_m, remark = _into_material(points_m, marked, shown, antennas)
        remarks.append(remark)
    if marked.autofocused != shown.autofocused:
        image = "the autofocused image" if marked.autofocused else "the image without autofocus"
        remarks.append(f"Marked on {image}, and not moved.")
    if marked.calibration != shown.calibration:
        remarks.append(f"Marked under {'another' if marked.calibration else 'no'} calibration, and not moved for that.")
    return points_m, " ".join(filter(None, remarks))


def _into_material(points_m: Floats, marked: Basis, shown: Basis, antennas: Plane | None) -> tuple[Floats, str]:
    before, after = marked.layers(antennas), shown.layers(antennas)
    how = marked.material if marked.material != shown.material else "with the wall's face elsewhere"
    if not (either := after or before):
        return points_m, ""
    if any(wall and not wall.has_face for wall in (before, after)):
        return points_m, f"Marked {how}, and not moved: its depth does not hold in this image."
    moved_m = _out_of_air(_in_air(points_m, before), after)
    steps_m = moved_m - points_m
    lengths_m = np.linalg.norm(steps_m, axis=1)
    if lengths_m.max() < LEAST_MOVE_M:
        return points_m, ""
    way = "deeper" if steps_m[lengths_m.argmax()] @ either.normal > 0 else "nearer"
    up_to = "up to " * bool(np.ptp(lengths_m) >= LEAST_MOVE_M)
    return moved_m, f"Marked {how}, and moved {up_to}{1e3 * lengths_m.max():.1f} mm {way} for this image."


def _in_air(points_m: Floats, wall: Wall | None) -> Floats:
    """Where an image that took the wall for air would show these places."""
    if wall is None:
        return points_m
    further_m = (np.sqrt(wall.layer_permittivity) - 1) @ wall.spans_m(wall.depths_m(points_m))
    return points_m + np.outer(further_m, wall.normal)


def _out_of_air(points_m: Floats, wall: Wall | None) -> Floats:
    if wall is None:
        return points_m
    indices = np.sqrt(wall.layer_permittivity)
    seeming_tops_m = indices @ wall.spans_m(wall.tops_m)
    seeming_spans_m = np.clip(wall.depths_m(points_m)[:, None] - seeming_tops_m, 0, np.diff([*seeming_tops_m, np.inf]))
    return points_m - np.outer(seeming_spans_m @ (1 - 1 / indices), wall.normal)
