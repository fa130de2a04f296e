import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from handsar_devices.errors import InputError
from handsar_devices.poses.track import FROZEN, GAP, JUMP, Poses, PoseTrack, TrackLimits

LIMITS = TrackLimits()
T_S = np.arange(500) / 100


def gliding():
    return np.outer(T_S, [0.1, 0, 0])


@pytest.mark.parametrize("seed", range(5))
def test_interpolation_is_slerp_whatever_the_quaternions_signs(seed):
    random = np.random.default_rng(seed)
    t_s, turns = np.cumsum(random.uniform(0.01, 1, 20)), Rotation.random(20, random)
    position_m, instants_s = random.normal(size=(20, 3)), random.uniform(t_s[0], t_s[-1], 200)
    poses = PoseTrack(t_s, position_m, turns.as_quat() * random.choice([-1, 1], (20, 1))).at(instants_s)
    assert (poses.rotation.inv() * Slerp(t_s, turns)(instants_s)).magnitude().max() < 1e-9
    assert poses.position_m[:, 1] == pytest.approx(np.interp(instants_s, t_s, position_m[:, 1]))


def test_frames_chain_from_the_inside_out():
    marker = Poses(np.array([1.0, 0, 0]), Rotation.from_euler("z", 90, degrees=True))
    mount = Poses(np.array([0.1, 0, 0]), Rotation.from_euler("x", 90, degrees=True))
    assert marker.carrying(mount).apply([0, 0, 1]) == pytest.approx([2, 0.1, 0])
    assert marker.carrying(mount).inverse().apply([2, 0.1, 0]) == pytest.approx([0, 0, 1])


def test_a_long_gap_and_the_ends_are_not_interpolated_but_one_lost_pose_is():
    kept = np.setdiff1d(np.arange(500), [50, *range(100, 120)])
    track = PoseTrack(T_S[kept], gliding()[kept])
    assert track.faults([-0.001, 0.5, 0.985, 1.1, 1.205, 5.0], LIMITS).tolist() == [GAP, "", "", GAP, "", GAP]
    assert track.faults([0.9, 0.96], LIMITS, duration_s=0.1).tolist() == ["", GAP]


def test_a_slow_tracker_is_not_one_long_gap():
    assert not any(PoseTrack(T_S[::10], gliding()[::10]).faults(T_S[:-10], LIMITS))


def test_a_repeated_pose_is_frozen_and_catching_up_is_no_jump():
    position_m = gliding()
    position_m[100:200] = position_m[100]
    track = PoseTrack(T_S, position_m)
    assert track.faults([0.995, 1.005, 1.995, 2.005], LIMITS).tolist() == ["", FROZEN, FROZEN, ""]
    assert track.jumps(LIMITS) == []
    assert not any(track.faults(T_S, TrackLimits(frozen_after_s=np.inf)))


def test_a_glitch_is_marked_from_its_jump_away_to_its_jump_back():
    position_m = gliding()
    position_m[100:130, 1] += 0.05
    position_m[300:, 2] += 0.05
    track = PoseTrack(T_S, position_m)
    assert track.jumps(LIMITS) == [(0.99, 1.3, False), (2.99, 3.0, True)]
    assert track.faults([0.985, 1.15, 1.305, 2.995], LIMITS).tolist() == ["", JUMP, "", JUMP]


def test_a_marker_that_flips_over_for_a_moment_is_a_glitch():
    quaternions = np.tile([0.0, 0, 0, 1], (500, 1))
    quaternions[100:110] = [0, 1, 0, 0]
    assert PoseTrack(T_S, gliding(), quaternions).jumps(LIMITS) == [(0.99, 1.1, False)]


@pytest.mark.parametrize(
    ("t_s", "position_m", "quaternions", "complaint"),
    [
        ([0], [[0, 0, 0]], None, "at least two"),
        ([0, 1, 1], np.zeros((3, 3)), None, "pose 3 is no later"),
        ([0, 1], [[0, 0, 0], [np.nan, 0, 0]], None, "not finite"),
        ([0, 1], np.zeros((2, 3)), [[0, 0, 0, 1], [0, 0, 0, 0]], "that of pose 2 is 0"),
    ],
)
def test_bad_tracks_are_refused(t_s, position_m, quaternions, complaint):
    with pytest.raises(InputError, match=complaint):
        PoseTrack(t_s, position_m, quaternions)
