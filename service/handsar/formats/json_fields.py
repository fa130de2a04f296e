"""Regions and walls as fields of JSON documents."""

from typing import Annotated

from pydantic import BaseModel, PlainSerializer, PlainValidator

from handsar_devices.model.region import Region
from handsar_devices.model.wall import Wall

Point = tuple[float, float, float]


class Box(BaseModel, extra="forbid"):
    """A region in JSON: the first and last voxel centres in metres, and the voxel counts."""

    min_m: Point
    max_m: Point
    shape: tuple[int, int, int]


class TurnedBox(Box):
    """The rows of `turn` are the region's axes in the world, and they start from `origin_m`."""

    turn: tuple[Point, Point, Point] | None = None
    origin_m: Point | None = None


class Layers(BaseModel, extra="forbid"):
    """A wall in JSON. Without a face, it is to be found from the echoes."""

    surface_point_m: Point | None = None
    surface_normal: Point | None = None
    layer_permittivity: tuple[float, ...]
    layer_thickness_m: tuple[float, ...] = ()


def _as_region(value: object) -> Region:
    return value if isinstance(value, Region) else Region(**TurnedBox.model_validate(value).model_dump())


def _as_wall(value: object) -> Wall:
    return value if isinstance(value, Wall) else Wall(**Layers.model_validate(value).model_dump())


RegionField = Annotated[
    Region,
    PlainValidator(_as_region, json_schema_input_type=TurnedBox),
    PlainSerializer(lambda box: (TurnedBox if box.is_turned else Box)(**box.to_dict()), return_type=Box | TurnedBox),
]
WallField = Annotated[
    Wall,
    PlainValidator(_as_wall, json_schema_input_type=Layers),
    PlainSerializer(lambda wall: Layers(**wall.to_dict()), return_type=Layers),
]
