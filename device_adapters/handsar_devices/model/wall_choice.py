"""What a user says of a scan's wall, over whatever the scan itself says."""

import re
from dataclasses import dataclass

import numpy as np

from handsar_devices.errors import InputError
from handsar_devices.model.arrays import LIGHT_SPEED_M_S, Floats
from handsar_devices.model.materials import with_known_depth
from handsar_devices.model.scan import Scan
from handsar_devices.model.units import LENGTH, split_unit
from handsar_devices.model.wall import Wall, is_in_air

_SURFACES = "find, contact, 'z_mm=200' or 'point_mm=0,0,200 normal=0,0.1,1'"


@dataclass(frozen=True)
class WallChoice:
    """What is None stays as the scan has it.

    Attributes
    ----------
    layers : with a face, if that is to change too.
    surface : in words. `find` has it found from the echoes, and `contact` puts the antennas on the material.
    known_depth_m : the depth at which an echo shows with these layers, and the depth at which it is known to lie.
    """

    layers: Wall | None = None
    surface: str | None = None
    known_depth_m: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if self.surface not in (None, "find", "contact"):
            _parse_face(self.surface, np.zeros(3))

    def wall_for(self, wall: Wall | None, wave_speed_m_s: float) -> Wall | None:
        """For a scan that has this wall and speed. Of `surface`, only `find` has a say here."""
        if self == WallChoice():
            return wall
        if wall is None and not is_in_air(wave_speed_m_s):
            wall = Wall((LIGHT_SPEED_M_S / wave_speed_m_s) ** 2)
        if (chosen := self.layers or wall) is None:
            raise InputError("the scan has no wall; give its material or its permittivity too")
        face = chosen if chosen.has_face or wall is None else wall
        chosen = chosen.with_face(
            *((None, None) if self.surface == "find" else (face.surface_point_m, face.surface_normal))
        )
        return with_known_depth(chosen, *self.known_depth_m) if self.known_depth_m else chosen

    def applied(self, scan: Scan) -> Scan:
        if self == WallChoice() or (wall := self.wall_for(scan.wall, scan.wave_speed_m_s)) is None:
            return scan
        if self.surface == "contact" or not (self.surface or is_in_air(scan.wave_speed_m_s)):
            return scan.replace(wall=None, wave_speed_m_s=speed_in_contact_m_s(wall))
        if self.surface not in (None, "find"):
            wall = wall.with_face(*_parse_face(self.surface, scan.tx_m.mean(axis=0)))
        return scan.replace(
            wall=wall, wave_speed_m_s=scan.wave_speed_m_s if is_in_air(scan.wave_speed_m_s) else LIGHT_SPEED_M_S
        )


def speed_in_contact_m_s(wall: Wall) -> float:
    """Antennas that touch a material send their waves straight into it, at every angle, so no face bends them."""
    if len(wall.layer_permittivity) > 1:
        raise InputError("antennas in contact are imaged at one wave speed, so give one material and not layers")
    return LIGHT_SPEED_M_S / wall.layer_permittivity[0] ** 0.5


def _parse_face(text: str, antennas_m: Floats) -> tuple[Floats, Floats]:
    """A face across an axis has its wall on the side away from the antennas."""
    parts = {}
    try:
        for word in re.sub(r"\s*([=,])\s*", r"\1", text).split():
            label, _, values = word.partition("=")
            name, unit = split_unit(label)
            parts[name] = np.array(values.split(","), float) * (1 if name == "normal" else LENGTH.units[str(unit)])
    except (KeyError, ValueError):
        parts = {}
    sizes = {name: len(values) for name, values in parts.items()}
    if sizes == {"point": 3, "normal": 3}:
        return parts["point"], parts["normal"]
    for name, axis in zip("xyz", np.eye(3), strict=True):
        if sizes == {name: 1}:
            return axis * parts[name], axis * (1 if parts[name][0] >= antennas_m @ axis else -1) + 0.0
    raise InputError(f"the surface must be {_SURFACES}, not {text[:80]!r}")
