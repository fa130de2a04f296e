"""What a request may change of a scan's wall."""

from pydantic import BaseModel

from handsar.formats.json_fields import Point
from handsar.imaging.options import Options
from handsar.imaging.preprocessing.conditioning import check_background
from handsar.live.store.scan_json import ScanRecord
from handsar_devices.errors import InputError
from handsar_devices.model.materials import parse_layers
from handsar_devices.model.wall import Wall, check_in_air, is_in_air
from handsar_devices.model.wall_choice import WallChoice, speed_in_contact_m_s


class KnownDepth(BaseModel, extra="forbid"):
    """The echo that the image shows at `shown_m` lies at `true_m`."""

    shown_m: float
    true_m: float


class WallChanges(BaseModel, extra="forbid"):
    """What is not named stays. `layers` is a material, or layers in words, in place of the two `layer` lists."""

    surface_point_m: Point | None = None
    surface_normal: Point | None = None
    layer_permittivity: tuple[float, ...] | None = None
    layer_thickness_m: tuple[float, ...] | None = None
    layers: str | None = None
    find_face: bool = False
    known_depth: KnownDepth | None = None

    def applied(self, record: ScanRecord) -> Wall | None:
        has_lists = self.layer_permittivity is not None or self.layer_thickness_m is not None
        if (self.layers is not None and has_lists) or (self.find_face and self.surface_normal):
            raise InputError("the wall's layers or its face are given in two ways; give only one")
        layers = record.wall if self.layers is None else parse_layers(self.layers)
        if self.layer_permittivity is not None:
            layers = Wall(self.layer_permittivity, self.layer_thickness_m or ())
        elif layers and self.layer_thickness_m is not None:
            layers = Wall(layers.layer_permittivity, self.layer_thickness_m)
        if layers:
            layers = layers.with_face(self.surface_point_m, self.surface_normal)
        elif has_lists or self.surface_point_m or self.surface_normal:
            raise InputError("the scan has no wall; give its layer_permittivity too")
        depths_m = (self.known_depth.shown_m, self.known_depth.true_m) if self.known_depth else None
        choice = WallChoice(layers, "find" if self.find_face else None, depths_m)
        return choice.wall_for(record.wall, record.wave_speed_m_s)


def check_wall(wall: Wall | None, options: Options, wave_speed_m_s: float) -> None:
    """Refuse at once what imaging would fail on."""
    check_in_air(wall, wave_speed_m_s)
    if wall and not is_in_air(wave_speed_m_s):
        speed_in_contact_m_s(wall)
    check_background(options, has_face=wall is not None and is_in_air(wave_speed_m_s))
