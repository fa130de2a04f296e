"""The rig file, which docs/rigs.md describes."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from scipy.spatial.transform import Rotation

from handsar_devices.errors import InputError
from handsar_devices.host.text import in_code_page, read_text
from handsar_devices.model.arrays import LIGHT_SPEED_M_S, Ints, as_finite, as_positions, as_wave_speed
from handsar_devices.model.calibration import Calibration
from handsar_devices.model.materials import parse_layers
from handsar_devices.model.region import Region
from handsar_devices.model.wall import Wall, check_in_air
from handsar_devices.poses.track import Poses, TrackLimits, as_quaternions
from handsar_devices.radars.base import Antennas, Point, RadarSettings
from handsar_devices.radars.corrections import Corrections, StatedCorrections
from handsar_devices.radars.ti.settings import TiSettings
from handsar_devices.radars.vna.settings import VnaSettings
from handsar_devices.rig.tables import read_table, read_value, refuse_unknown_keys
from handsar_devices.trackers.base import TrackerSettings
from handsar_devices.trackers.camera.settings import CameraSettings
from handsar_devices.trackers.igtl.settings import IgtlSettings
from handsar_devices.trackers.natnet.settings import NatNetSettings
from handsar_devices.trackers.plain.settings import PlainSettings

VERSION = 1
RADARS: dict[str, type[RadarSettings]] = {"ti": TiSettings, "vna": VnaSettings}
TRACKERS: dict[str, type[TrackerSettings]] = {
    "natnet": NatNetSettings,
    "openigtlink": IgtlSettings,
    "plain": PlainSettings,
    "camera": CameraSettings,
}
KEYS = (
    "version",
    "name",
    "radar",
    "antennas",
    "tracker",
    "mount",
    "tracking",
    "calibration",
    "region",
    "wall",
    "imaging",
)
MAX_CLOCK_OFFSET_S = 1.0


@dataclass(frozen=True)
class Rig:
    """A checked rig file. Its frames chain as: antenna in the scanner, scanner on the marker, marker in the world."""

    name: str
    radar: RadarSettings
    antennas: Antennas
    tracker: TrackerSettings
    mount: Poses  # takes the scanner's frame to the marker's
    limits: TrackLimits
    calibration: Calibration | None  # the file's; a recording keeps it
    correction: Calibration  # the same, with the delay and clock offset that the rig file itself gives
    region: Region | None
    max_range_m: float | None
    wave_speed_m_s: float
    options: dict[str, Any]
    emulated_file: Path | None = None  # the calibration that the emulated hardware needs, if that is not `correction`
    wall: Wall | None = None
    given_delay_s: float = 0.0  # the part of `correction` that is `delay_ns`; it replaces the radar's own range bias

    def row_corrections(self, tx: Ints, rx: Ints) -> Corrections:
        """What the antennas' signs and the radar's settings ask for beside `correction`, for rows of these antennas."""
        return self.antennas.corrections(tx, rx, self._stated_corrections, self.correction, self.given_delay_s)

    @cached_property
    def _stated_corrections(self) -> StatedCorrections:
        return self.radar.corrections()


@dataclass(frozen=True)
class _Mount:
    position_m: Point = (0.0, 0.0, 0.0)
    quaternion_xyzw: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 1.0)

    def pose(self) -> Poses:
        position_m = as_positions("position_m", self.position_m)[0]
        return Poses(position_m, Rotation.from_quat(as_quaternions(self.quaternion_xyzw, 1)[0]))


@dataclass(frozen=True)
class _Corrections:
    file: Path | None = None
    delay_ns: float = 0.0
    clock_offset_s: float = 0.0
    emulated_file: Path | None = None

    def load(self) -> tuple[Calibration | None, Calibration]:
        """The file's calibration, and all corrections together."""
        if self.file and not self.file.is_file():
            raise InputError(f"there is no file {self.file}; `handsar calibrate` writes one")
        measured = Calibration.load(self.file) if self.file else None
        delay_s = float(as_finite("delay_ns", self.delay_ns)) * 1e-9
        total = Calibration(delay_s=delay_s, clock_offset_s=self.clock_offset_s).then(measured or Calibration())
        if abs(total.clock_offset_s) > MAX_CLOCK_OFFSET_S:
            raise InputError(
                f"clock_offset_s comes to {total.clock_offset_s:g} s, and the limit is {MAX_CLOCK_OFFSET_S:g} s. It is "
                "in seconds, and holds only the devices' latency: their clocks are matched without it"
            )
        return measured, total


@dataclass(frozen=True)
class _Box:
    min_m: Point
    max_m: Point
    shape: tuple[int, int, int]
    turn: tuple[Point, Point, Point] | None = None
    origin_m: Point | None = None


@dataclass(frozen=True)
class _Layers:
    material: str | None = None
    layer_permittivity: float | tuple[float, ...] | None = None
    layer_thickness_m: tuple[float, ...] = ()
    surface_point_m: Point | None = None
    surface_normal: Point | None = None

    def wall(self) -> Wall:
        if self.material is not None and self.layer_permittivity is None and not self.layer_thickness_m:
            return parse_layers(self.material).with_face(self.surface_point_m, self.surface_normal)
        if self.material is not None or self.layer_permittivity is None:
            raise InputError("needs either material, or layer_permittivity with any layer_thickness_m")
        return Wall(self.layer_permittivity, self.layer_thickness_m, self.surface_point_m, self.surface_normal)


@dataclass(frozen=True)
class _Imaging:
    max_range_m: float | None = None
    wave_speed_m_s: float = LIGHT_SPEED_M_S
    # The rest go to the service, which knows their values and defaults.
    quality: str | None = None
    weighting: str | None = None
    window: str | None = None
    background: str | None = None
    leakage_range_m: float | None = None

    def __post_init__(self) -> None:
        as_wave_speed(self.wave_speed_m_s)
        if self.max_range_m is not None and not self.max_range_m > 0:
            raise InputError(f"max_range_m must be above 0, not {self.max_range_m:g}")

    def options(self) -> dict[str, Any]:
        own = ("max_range_m", "wave_speed_m_s")
        return {name: value for name, value in vars(self).items() if name not in own and value is not None}


def load_rig(path: Path | str) -> Rig:
    path = Path(path)
    text = read_text(path)
    with within(f"{path}:"):
        try:
            values = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            hint = ". Write a Windows path in single quotes" if "\\" in text else ""
            if in_code_page(path.read_bytes()):  # in some, a letter's second byte is a backslash
                hint += ". The file is in a code page: save it with the encoding UTF-8"
            raise InputError(f"not valid TOML: {error}{hint}") from None
        if "version" not in values:
            raise InputError(f"a rig file must begin with `version = {VERSION}`")
        if (version := read_value("version", values["version"], int, path.parent)) != VERSION:
            raise InputError(f"the rig is of version {version}, and this handsar reads version {VERSION}; upgrade it")
        refuse_unknown_keys(values, KEYS)
        return _rig(values, path)


def _rig(values: dict[str, Any], path: Path) -> Rig:
    folder = path.parent
    with within("[radar]"):
        radar = _device(RADARS, values.get("radar"), folder)
        board = radar.antennas()
    with within("[antennas]"):
        antennas = _antennas(board, values.get("antennas"), folder)
    with within("[tracker]"):
        tracker = _device(TRACKERS, values.get("tracker"), folder)
        if tracker.reference == tracker.body:
            raise InputError("reference must be another body than the scanner's")
    with within("[mount]"):
        mount = read_table(_Mount, values.get("mount", {}), folder).pose()
    with within("[tracking]"):
        limits = read_table(TrackLimits, values.get("tracking", {}), folder)
    with within("[calibration]"):
        corrections = read_table(_Corrections, values.get("calibration", {}), folder)
        calibration, correction = corrections.load()
    with within("[region]"):
        region = Region(**vars(read_table(_Box, values["region"], folder))) if "region" in values else None
    with within("[imaging]"):
        imaging = read_table(_Imaging, values.get("imaging", {}), folder)
    with within("[wall]"):
        wall = read_table(_Layers, values["wall"], folder).wall() if "wall" in values else None
        check_in_air(wall, imaging.wave_speed_m_s)
    return Rig(
        name=read_value("name", values.get("name", path.stem), str, folder),
        radar=radar,
        antennas=antennas,
        tracker=tracker,
        mount=mount,
        limits=limits,
        calibration=calibration,
        correction=correction,
        region=region,
        wall=wall,
        max_range_m=imaging.max_range_m,
        wave_speed_m_s=imaging.wave_speed_m_s,
        options=imaging.options(),
        emulated_file=corrections.emulated_file,
        given_delay_s=corrections.delay_ns * 1e-9,
    )


def _device(kinds: dict[str, Any], values: Any, folder: Path) -> Any:
    if not isinstance(values, dict) or "type" not in values:
        raise InputError(f"must be there, with a type: one of {', '.join(kinds)}")
    kind = read_value("type", values["type"], Literal[tuple(kinds)], folder)
    return read_table(kinds[kind], {key: value for key, value in values.items() if key != "type"}, folder)


def _antennas(board: Antennas | None, values: Any, folder: Path) -> Antennas:
    if values is None and board is None:
        raise InputError("must give tx_m and rx_m, because this radar's geometry is not built in")
    if board and (values is None or isinstance(values, dict)):
        known = {name: np.array(value).tolist() for name, value in vars(board).items() if value is not None}
        values = known | (values or {})
    antennas = read_table(Antennas, values, folder)
    as_positions("tx_m", antennas.tx_m)
    as_positions("rx_m", antennas.rx_m)
    return antennas


@contextmanager
def within(place: str) -> Iterator[None]:
    """Say where in the file an error arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place} {error}") from None
