"""Runs emulators of a rig's radar and tracker on one stage."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from handsar_devices.driver import Emulator
from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats
from handsar_devices.model.region import Region
from handsar_devices.poses.sequence import PoseList
from handsar_devices.poses.track import Poses, PoseTrack
from handsar_devices.rig.file import Rig
from handsar_devices.rig.stage import RigStage, TrackingFaults
from handsar_devices.simulator.motion import Motion, sweeping, tilting
from handsar_devices.simulator.scenes import SCENES, make_scene

DEFAULT_REGION = Region((-0.05, -0.05, 0.2), (0.05, 0.05, 0.3), (51, 51, 21))
MOTIONS = ("sweeping", "tilting")
HAND_SPEED_M_S = 0.2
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

    def __post_init__(self) -> None:
        for name, value, choices in (("scene", self.scene, SCENES), ("motion", self.motion, MOTIONS)):
            if value not in choices:
                raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r:.40}")
        if not 0 <= self.loss < 1:
            raise InputError(f"loss is a share of the packets, from 0 to below 1, not {self.loss}")
        if not 1 <= self.duration_s < np.inf:
            raise InputError(f"duration_s must be at least 1, not {self.duration_s}")
        if self.capture and self.poses is None:
            raise InputError("a capture needs its poses: give --poses")


@contextmanager
def emulated(rig: Rig, show: Performance) -> Iterator[list[Emulator]]:
    """The emulators listen within the block. A rig with an address that is not on loopback is refused."""
    region = rig.region or DEFAULT_REGION
    stage = RigStage(rig, _hand(region, show), partial(make_scene, show.scene, region), show.faults, show.seed)
    tracker = rig.tracker.emulator(stage, loss=show.loss, seed=show.seed)
    radar = rig.radar.emulator(stage, loss=show.loss, seed=show.seed + 1, capture=show.capture)
    if isinstance(show.poses, PoseList):
        stage.motion = _stop_and_go(show.poses, radar.capture_times_s).at
    elif track := show.poses:
        stage.motion = lambda t_s: track.at(track.t_s[0] + np.asarray(t_s))
    with tracker, radar:
        yield [tracker, radar]


def _hand(region: Region, show: Performance) -> Motion:
    """Over an aperture as wide as the region and that far in front of it, looking along +z."""
    width_m = max(*region.size_m[:2], 0.02)
    centre_m = region.centre_m - (0, 0, width_m + region.size_m[2] / 2)
    sweep = sweeping(width_m, math.ceil(show.duration_s * HAND_SPEED_M_S / width_m), show.duration_s, show.seed)

    def to_and_fro(t_s: ArrayLike) -> Poses:
        return sweep(show.duration_s - np.abs(np.asarray(t_s) % (2 * show.duration_s) - show.duration_s))

    about_origin = to_and_fro if show.motion == "sweeping" else tilting(width_m, show.seed)

    def poses(t_s: ArrayLike) -> Poses:
        position_m, rotation = about_origin(t_s)
        return Poses(position_m + centre_m, rotation)

    return poses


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
