"""Poses from rendered pictures."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from support.cameras import BOARD, LENS, moving, renderer

pytest.importorskip("cv2")

from handsar_devices.trackers.camera.corners import NoPoseError
from handsar_devices.trackers.camera.locating import Locator
from handsar_devices.trackers.camera.shutter import Shutter


@pytest.fixture(scope="module")
def webcam():
    return renderer()


def locator(lens=LENS, max_error_m=0.0018, shutter=None, board=BOARD):
    return Locator(board, lens, max_error_m, shutter or Shutter(LENS))


@pytest.mark.parametrize(("place_m", "turn_deg"), [((0, 0, 0.6), (0, 0, 0)), ((0.3, -0.1, 0.7), (20, -30, 100))])
def test_the_pose_is_that_of_the_boards_centre(webcam, place_m, turn_deg):
    pose = locator().locate(webcam.render([moving(place_m, turn_deg)])).pose
    assert pose[:3] == pytest.approx(place_m, abs=4e-4)
    assert np.degrees((Rotation.from_quat(pose[3:]).inv() * Rotation.from_rotvec(turn_deg, True)).magnitude()) < 0.3


def test_a_finger_over_a_corner_does_not_move_the_pose(webcam):
    picture = webcam.render([moving((0, 0, 0.6), (10, 10, 0))])
    picture[290:420, 675:725] = 150
    assert locator().locate(picture).pose[:3] == pytest.approx((0, 0, 0.6), abs=5e-4)


def test_the_rolling_shutter_is_learnt_and_taken_out(webcam):
    start_m, velocity_m_s = np.array([-0.15, 0.1, 0.6]), np.array([0.3, -0.1, 0.0])
    times_s = np.arange(15) / 30
    pictures = [webcam.render([moving(start_m, (10, 15, 0), velocity_m_s, t_s)]) for t_s in times_s]

    def worst_m(shutter):
        follower = locator(shutter=shutter)
        seen = [(t_s, follower.locate(picture, t_s)) for t_s, picture in zip(times_s, pictures, strict=True)]
        return max(np.linalg.norm(start_m + (t_s + at.lag_s) * velocity_m_s - at.pose[:3]) for t_s, at in seen[5:])

    assert worst_m(learning := Shutter(LENS)) < 5e-4 and worst_m(Shutter(LENS, 0.0)) > 1.5e-3
    assert learning.is_known and learning.readout_s == pytest.approx(0.025, abs=0.002)


def test_a_frame_that_comes_again_repeats_its_pose_exactly(webcam):
    follower = locator(shutter=Shutter(LENS, 0.025))
    pictures = [webcam.render([moving((0, 0, 0.6), (0, 0, 0), (0.1, 0, 0), t_s)]) for t_s in (0, 0.033)]
    poses = [follower.locate(pictures[at], step / 30).pose for step, at in enumerate([0, 1, 1])]
    assert poses[0] != poses[1] == poses[2]


def test_a_board_that_could_be_tilted_either_way_has_no_pose():
    far_lens = replace(LENS, focal_px=np.array([30_000.0] * 2))
    picture = renderer(lens=far_lens).render([moving((0, 0, 22), (10, 0, 0))])
    with pytest.raises(NoPoseError, match="either way"):
        locator(far_lens, np.inf).locate(picture)


def test_each_doubt_is_named(webcam):
    near, aside = (webcam.render([moving(place_m, (10, 20, 0))]) for place_m in ((0, 0, 0.6), (0.3, 0, 0.6)))
    bent = np.array([np.roll(row, round(7 * np.sin(at / 30))) for at, row in enumerate(near)])
    for picture, follower, cause in [
        (webcam.render([None]), locator(), "not seen"),
        (near[:, ::-1].copy(), locator(), "mirrored"),
        (near, locator(board=replace(BOARD, columns=7, rows=5)), "columns x rows"),
        (webcam.render([moving((0, 0, 1.25), (10, 20, 0))]), locator(), "too small"),
        (bent, locator(), "bent"),
        (aside, locator(replace(LENS, reach_px=200)), "did not cover"),
    ]:
        with pytest.raises(NoPoseError, match=cause):
            follower.locate(picture)
