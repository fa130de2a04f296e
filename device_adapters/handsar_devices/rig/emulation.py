"""Runs emulators of a rig's radar and tracker on one stage."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from handsar_devices.driver import Emulator
from handsar_devices.errors import InputError
from handsar_devices.host.clock import now_s
from handsar_devices.model.arrays import Floats
from handsar_devices.model.calibration import Calibration
from handsar_devices.model.region import Region
from handsar_devices.model.wall import Wall
from handsar_devices.poses.sequence import PoseList
from handsar_devices.poses.track import PoseTrack
from handsar_devices.rig.file import Rig
from handsar_devices.rig.hand import MOTIONS, aperture_m, hand, showing
from handsar_devices.rig.stage import RigStage, TrackingFaults
from handsar_devices.simulator.motion import Motion
from handsar_devices.simulator.scenes import SCENES, Scene, make_scene

DEFAULT_REGION = Region((-0.05, -0.05, 0.2), (0.05, 0.05, 0.3), (51, 51, 21))
WALL_DISTANCE_M = 0.08
SHEET_DEPTHS_M = {"sheet": 0.0, "nothing": 1e4}  # behind the region's front. Both show the antennas' coupling
REST_SHARE = 0.35  # of the time between two chirps, on each side of a chirp


@dataclass(frozen=True)
class Performance:
    """What the emulators act out: a hand over a simulated scene, or a capture with the poses of its chirps."""

    scene: str = "points"
    motion: str = "sweeping"
    duration_s: float = 20.0  # for one pass over the aperture; the hand then goes back, and so on
    capture: Sequence[Path] = ()
    poses: PoseTrack | PoseList | None = None
    loss: float = 0.0
    faults: TrackingFaults = field(default_factory=TrackingFaults)
    seed: int = 0
    speed_m_s: float | None = None  # on average
    distance_m: float | None = None  # from the scanner to the region's front

    def __post_init__(self) -> None:
        for name, value, choices in (
            ("scene", self.scene, [*SCENES, *SHEET_DEPTHS_M]),
            ("motion", self.motion, MOTIONS),
        ):
            if value not in choices:
                raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r:.40}")
        if not 0 <= self.loss < 1:
            raise InputError(f"loss is a share of the packets, from 0 to below 1, not {self.loss}")
        if not 1 <= self.duration_s < np.inf:
            raise InputError(f"duration_s must be at least 1, not {self.duration_s}")
        for name, most in (("speed_m_s", 3), ("distance_m", 100)):
            if (amount := getattr(self, name)) is not None and not 0 < amount <= most:
                raise InputError(f"{name} must be above 0 and at most {most}, not {amount}")
        if self.capture and self.poses is None:
            raise InputError("a capture needs its poses: give --poses")


@contextmanager
def emulated(rig: Rig, show: Performance) -> Iterator[list[Emulator]]:
    """The emulators listen within the block. A rig with an address that is not on loopback is refused."""
    region = rig.region or DEFAULT_REGION
    if rig.emulated_file is not None:
        if not rig.emulated_file.is_file():
            raise InputError(f"[calibration] emulated_file: there is no file {rig.emulated_file}")
        rig = replace(rig, correction=Calibration.load(rig.emulated_file), given_delay_s=0.0)
    if show.motion == "showing":  # the marker is shown to the tracker itself, wherever the object is
        rig = replace(rig, tracker=replace(cast(Any, rig.tracker), reference=None))
    stage = RigStage(rig, _motion(rig, region, show), partial(_scene, show.scene, region), show.faults, show.seed)
    if show.motion == "showing":
        stage.begin(now_s())
    tracker = rig.tracker.emulator(stage, loss=show.loss, seed=show.seed)
    radar = rig.radar.emulator(stage, loss=show.loss, seed=show.seed + 1, capture=show.capture)
    if isinstance(show.poses, PoseList):
        stage.motion = _stop_and_go(show.poses, radar.capture_times_s).at
    elif track := show.poses:
        stage.motion = lambda t_s: track.at(track.t_s[0] + np.asarray(t_s))
    with tracker, radar:
        yield [tracker, radar]


def _motion(rig: Rig, region: Region, show: Performance) -> Motion:
    if show.motion == "showing":
        return showing(rig.mount)
    distance_m = show.distance_m or (WALL_DISTANCE_M if show.scene == "wall" else aperture_m(region))
    return hand(show.motion, region, distance_m, show.duration_s, show.speed_m_s, show.seed)


def _scene(name: str, region: Region, wavelength_m: float) -> Scene:
    if name not in SHEET_DEPTHS_M:
        return make_scene(name, region, wavelength_m)
    normal = region.directions[2]
    face_m = region.centre_m + (SHEET_DEPTHS_M[name] - region.size_m[2] / 2) * normal
    return Scene(np.zeros((0, 3)), np.zeros(0), Wall([1], [], face_m, normal))


def _stop_and_go(poses: PoseList, chirps_s: Floats | None) -> PoseTrack:
    """A track that rests at each pose around its chirp, as a gantry does."""
    count = len(poses.position_m)
    if chirps_s is None:
        raise InputError("poses without times belong to the chirps of a capture: give --capture, or poses with times")
    if count != len(chirps_s) or count < 2:
        raise InputError(f"the capture has {len(chirps_s):,} chirps and there are {count:,} poses; give one for each")
    rest_s = REST_SHARE * np.diff(chirps_s).min()
    known = ~np.isnan(poses.position_m).any(axis=1)
    t_s = np.add.outer(chirps_s[known], [-rest_s, rest_s]).ravel()
    return PoseTrack(t_s, *(np.repeat(part[known], 2, axis=0) for part in (poses.position_m, poses.quaternion_xyzw)))
