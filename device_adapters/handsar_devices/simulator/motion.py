"""How a hand moves a scanner. A motion gives the pose at any instant, so that two clocks can disagree about it."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from handsar_devices.model.arrays import Floats
from handsar_devices.poses.track import Poses

Motion = Callable[[ArrayLike], Poses]

_SLANT_RAD = np.radians(25)


def wander(rng: np.random.Generator, duration_s: float, rms: ArrayLike) -> Callable[[ArrayLike], Floats]:
    """A smooth random curve along three axes, with no mean and this rms over the duration. It maps (n,) to (n, 3)."""
    harmonics = np.arange(1, 7)[:, None]
    sizes, phases = rng.normal(size=(6, 3)) / harmonics, rng.random((6, 3))

    def curve(t_s: ArrayLike) -> Floats:
        share = np.reshape(t_s, (-1, 1, 1)) / duration_s
        return (sizes * np.sin(2 * np.pi * (0.7 * harmonics * share + phases))).sum(axis=1)

    whole = curve(np.linspace(0, duration_s, 200))
    mean, scale = whole.mean(axis=0), np.asarray(rms) / whole.std(axis=0)
    return lambda t_s: (curve(t_s) - mean) * scale


def sweeping(
    aperture_m: float, strokes: int, duration_s: float, seed: int = 0, *, and_back: bool = False, cross_strokes: int = 0
) -> Motion:
    """To and fro along x, slowing at the turns and climbing in y, about the origin. A single stroke does not climb.

    With `and_back` the hand reaches the top at half time, and comes down again. `cross_strokes` follow `duration_s`, at
    the same pace: to and fro along y, or after a single stroke back along it with the scanner held at a slant.
    """
    rng = np.random.default_rng(seed)
    shift_m = wander(rng, duration_s, aperture_m * np.array([0.004, 0.006, 0.025]))
    turn_rad = wander(rng, duration_s, np.radians([1.5, 1.5, 1.0]))

    def poses(t_s: ArrayLike) -> Poses:
        share = np.atleast_1d(t_s) / duration_s
        x = -np.cos(np.pi * strokes * share)
        climbed = 2 * np.minimum(share, 1 - share) if and_back else share
        y = 2 * climbed - 1 if strokes > 1 else np.zeros_like(share)
        roll_rad = np.zeros_like(share)
        if cross_strokes:
            crossed, is_across = np.maximum(share - 1, 0) * strokes, share > 1
            if strokes > 1:
                x = np.where(is_across, -((-1) ** strokes) * (1 - 2 * crossed / cross_strokes), x)
                y = np.where(is_across, (-1 if and_back else 1) * np.cos(np.pi * crossed), y)
            else:
                roll_rad = _SLANT_RAD * np.tanh(10 * crossed) ** 2
        path_m = aperture_m / 2 * np.stack([x, y, np.zeros_like(x)], axis=1)
        return Poses(path_m + shift_m(t_s), Rotation.from_rotvec(turn_rad(t_s) + np.outer(roll_rad, [0, 0, 1])))

    return poses


def tilting(aperture_m: float, seed: int = 0) -> Motion:
    """Loops at a changing speed while tilting and rolling, which is what a calibration scan needs."""
    phases = np.random.default_rng(seed).random(6)
    rates_hz = np.array([0.53, 0.37, 0.23, 0.29, 0.43, 0.17])  # no two alike, so no motion mimics another
    sizes = np.concatenate([aperture_m * np.array([0.4, 0.4, 0.15]), np.radians([15, 15, 25])])

    def poses(t_s: ArrayLike) -> Poses:
        swing = sizes * np.sin(2 * np.pi * (rates_hz * np.reshape(t_s, (-1, 1)) + phases))
        return Poses(swing[:, :3], Rotation.from_rotvec(swing[:, 3:]))

    return poses
