"""Rendered pictures of a board whose poses are known."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from handsar_devices.poses.track import Poses
from handsar_devices.trackers.camera import DEFAULT_BOARD
from handsar_devices.trackers.camera.board import parse_board

cv2 = pytest.importorskip("cv2")

from handsar_devices.trackers.camera.rendering import Renderer, Webcam  # noqa: E402

BOARD = parse_board(DEFAULT_BOARD)
REFERENCE = f"{DEFAULT_BOARD} first_id=20"
LENS = Webcam().lens


def moving(position_m, turn_deg=(0, 0, 0), velocity_m_s=(0, 0, 0), since_s=0.0):
    def path(t_s):
        turn = Rotation.from_rotvec(np.tile(turn_deg, (len(t_s), 1)), degrees=True)
        return Poses(position_m + np.outer(t_s + since_s, velocity_m_s), turn)

    return path


def renderer(*boards, **webcam):
    return Renderer(Webcam(**webcam), boards or [BOARD])


def write_video(path, pictures):
    video = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"MJPG"), 30, pictures[0].shape[::-1], False)
    for picture in pictures:
        video.write(picture)
    video.release()
    return path
