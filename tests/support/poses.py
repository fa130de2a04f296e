"""One motion, to be written in many layouts and read back."""

import numpy as np
from scipy.spatial.transform import Rotation

from handsar_devices.poses.files import parse_pose_table
from handsar_devices.poses.hints import PoseHints

T_S = np.arange(12) / 50
POSITION_M = np.array([0.31, -0.12, 0.5]) + np.outer(T_S, [0.1, 0.05, -0.02])
TURNS = Rotation.from_rotvec(np.array([0.3, -0.5, 0.7]) + np.outer(T_S, [0.4, 0.5, -0.2]))
XYZW = TURNS.as_quat()
WXYZ = np.roll(XYZW, 1, axis=1)
FRAMES = np.arange(1, len(T_S) + 1)
TRANSFORMS = np.tile(np.eye(4), (len(T_S), 1, 1))
TRANSFORMS[:, :3, :3], TRANSFORMS[:, :3, 3] = TURNS.as_matrix(), POSITION_M


def rows_of(*parts):
    """A part is an array with a row for each pose, or one cell for all."""
    blocks = [
        [[part]] * len(T_S) if np.ndim(part) == 0 else np.reshape(part, (len(T_S), -1)).tolist() for part in parts
    ]
    return [[cell for block in row for cell in block] for row in zip(*blocks, strict=True)]


def table(header, *parts, separator=","):
    lines = [separator.join(f"{c:.12g}" if type(c) is float else str(c) for c in row) for row in rows_of(*parts)]
    return "\n".join(filter(None, [header, *lines])) + "\n"


def read(text, **hints):
    return parse_pose_table(text, PoseHints(**hints))


def assert_is_the_motion(poses, *, turns=TURNS, timed=True):
    if timed:
        np.testing.assert_allclose(poses.t_s - poses.t_s[0], T_S, atol=1e-6)
    np.testing.assert_allclose(poses.position_m, POSITION_M, atol=1e-7)
    assert (Rotation.from_quat(poses.quaternion_xyzw) * turns.inv()).magnitude().max() < 1e-6
