"""How the emulated hand moves the scanner in front of a region."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from handsar_devices.model.region import Region
from handsar_devices.poses.track import Poses
from handsar_devices.simulator.motion import Motion, sweeping, tilting

MOTIONS = ("sweeping", "tilting", "resting", "showing")
HAND_SPEED_M_S = 0.2

_SHOWN_AT_M, _SHOWN_SWING_M, _SHOWN_SWING_DEG = (0.0, 0.0, 0.55), (0.29, 0.12, 0.05), (30, 30, 20)
_SHOWN_RATES_HZ = np.array([0.05, 0.13, 0.03, 0.11, 0.17, 0.07])


def aperture_m(region: Region) -> float:
    return max(*region.size_m[:2], 0.02)


def hand(name: str, region: Region, distance_m: float, duration_s: float, speed_m_s: float | None, seed: int) -> Motion:
    """Over an aperture as wide as the region, so far before its front, and looking along its +z."""
    width_m = aperture_m(region)
    front_m = region.centre_m - (distance_m + region.size_m[2] / 2) * region.directions[2]
    frame = Poses(front_m, Rotation.from_matrix(region.directions.T))
    about_origin = {
        "sweeping": lambda: _to_and_fro(width_m, duration_s, speed_m_s or HAND_SPEED_M_S, seed),
        "tilting": lambda: _at_speed(tilting(width_m, seed), speed_m_s),
        "resting": lambda: _resting,
    }[name]()
    return lambda t_s: frame.carrying(about_origin(t_s))


def showing(mount: Poses) -> Motion:
    """Takes the marker all over the picture of a camera at the origin, tilting it, as a lens's calibration needs."""

    def poses(t_s: ArrayLike) -> Poses:
        swing = np.sin(2 * np.pi * _SHOWN_RATES_HZ * np.reshape(t_s, (-1, 1)))
        turn = Rotation.from_rotvec(swing[:, 3:] * _SHOWN_SWING_DEG, degrees=True)
        return Poses(swing[:, :3] * _SHOWN_SWING_M + _SHOWN_AT_M, turn).carrying(mount)

    return poses


def _to_and_fro(width_m: float, duration_s: float, speed_m_s: float, seed: int) -> Motion:
    sweep = sweeping(width_m, math.ceil(duration_s * speed_m_s / width_m), duration_s, seed)
    return lambda t_s: sweep(duration_s - np.abs(np.asarray(t_s) % (2 * duration_s) - duration_s))


def _at_speed(motion: Motion, speed_m_s: float | None) -> Motion:
    if speed_m_s is None:
        return motion
    path_m = np.linalg.norm(np.diff(motion(np.linspace(0, 100, 2001)).position_m, axis=0), axis=1).sum()
    return lambda t_s: motion(np.asarray(t_s) * speed_m_s / (path_m / 100))


def _resting(t_s: ArrayLike) -> Poses:
    return Poses(np.zeros((np.size(t_s), 3)), Rotation.identity(np.size(t_s)))
