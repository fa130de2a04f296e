"""A noisy hand at 360 poses a second, with a tracker's faults laid over it."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from handsar_devices.importers.trust import judge_track
from handsar_devices.poses.files import read_poses
from handsar_devices.poses.track import Poses, PoseTrack, TrackLimits
from support.reference_data import reference_path

T_S = np.arange(7200) / 360
INSTANTS_S = np.arange(0.005, 19.99, 0.01)


def hand(seed=0, t_s=T_S, noise_m=2e-4):
    random = np.random.default_rng(seed)
    position_m = 0.2 * np.sin(np.outer(t_s, [1.3, 0.4, 0.7])) + random.normal(0, noise_m, (len(t_s), 3))
    turns = 0.8 * np.sin(np.outer(t_s, [0.3, 0.5, 0.2])) + random.normal(0, 0.004, (len(t_s), 3))
    return Poses(position_m, Rotation.from_rotvec(turns))


def during(spans, t_s=T_S):
    return np.any([(t_s >= first_s) & (t_s < last_s) for first_s, last_s in spans], axis=0)


def turned(poses, share, degrees=180, shift_m=0.02):
    """On the body, as a tracker that mistakes the markers does it."""
    turn = Rotation.from_rotvec(np.outer(share, [0, 0.6, 0.8]) * degrees, degrees=True)
    return poses.carrying(Poses(np.outer(share, [shift_m, 0, 0]), turn))


def shifted(poses, share, shift_m):
    return Poses(poses.position_m + np.outer(share, [0, shift_m, 0]), poses.rotation)


def judge(poses, seen=slice(None), t_s=T_S, instants_s=INSTANTS_S, **limits):
    track = PoseTrack(t_s[seen], poses.position_m[seen], poses.rotation.as_quat()[seen])
    faults, sentences = judge_track(track, instants_s, TrackLimits(**limits))
    return faults != "", " ".join(sentences)


def assert_costs_only(left_out, spans, instants_s=INSTANTS_S):
    assert left_out[during(spans, instants_s)].all()
    assert not left_out[~during([(first_s - 0.02, last_s + 0.02) for first_s, last_s in spans], instants_s)].any()


@pytest.mark.parametrize(("degrees", "told"), [(3.2, False), (8, True), (15, True)])
def test_a_small_turn_that_stays_costs_nothing(degrees, told):
    left_out, said = judge(turned(hand(), during([(2, 9)]), degrees, 0.002))
    assert not left_out.any() and ("tracker's noise" in said) == told


def test_a_fast_and_noisy_tracker_is_believed():
    t_s = np.arange(20_000) / 1000
    assert not judge(hand(0, t_s, 0.001), t_s=t_s)[0].any()


@pytest.mark.parametrize("degrees", [180, 120, 40])
@pytest.mark.parametrize("spans", [[(3, 3.003)], [(2, 7)], [(0, 0.05), (5, 6)], [(1, 1.2), (1.3, 4), (15, 17)]])
def test_a_swap_of_any_length_costs_its_own_frames(spans, degrees):
    assert_costs_only(judge(turned(hand(), during(spans), degrees))[0], spans)


@pytest.mark.parametrize("spans", [[(0, 3)], [(0, 1), (8, 9), (18, 20)], [(16, 20)]])
def test_a_take_may_begin_or_end_swapped(spans):
    left_out, said = judge(turned(hand(), during(spans)))
    assert_costs_only(left_out, spans)
    assert "degrees" in said


@pytest.mark.parametrize("hidden", [[(4.5, 5)], [(8, 8.4)], [(4.5, 5), (8, 8.4)], [(2, 5)], [(8, 11)]])
def test_a_swap_may_begin_or_end_while_the_body_is_hidden(hidden):
    left_out, _ = judge(turned(hand(), during([(5, 8)])), ~during(hidden))
    assert_costs_only(left_out, [(5, 8), *hidden])


@pytest.mark.parametrize("seed", range(5))
def test_glitches_near_the_limit_or_fading_never_cost_the_rest(seed):
    random = np.random.default_rng(seed)
    share = np.zeros(len(T_S))
    for start in range(100, 7000, 300):
        length = random.integers(1, 12)
        share[start : start + length] = random.uniform(0.6, 2) * np.linspace(1, random.choice([0.2, 1]), length)
    for poses in (turned(hand(seed), share, 12, 0), shifted(hand(seed), share, 0.011)):
        assert judge(poses)[0].mean() < 0.04


@pytest.mark.parametrize("shift_m", [0.015, 0.05, 1])
def test_a_lasting_jump_is_told_and_not_hidden_by_later_glitches(shift_m):
    poses = turned(shifted(hand(), T_S >= 4, shift_m), during([(5, 6)]))
    left_out, said = judge(poses)
    assert_costs_only(left_out, [(4, 20)])
    assert "jump at 3.997 s" in said and said.endswith("give --max-speed inf.")


def test_a_jump_that_comes_only_part_of_the_way_back_lasts():
    assert_costs_only(judge(shifted(hand(), (T_S >= 4) - 0.9 * (T_S >= 4.5), 1))[0], [(4, 20)])


def test_the_option_that_is_named_keeps_the_rows():
    poses = turned(hand(), T_S >= 4, 45, 0)
    assert judge(poses)[1].endswith("give --max-turn inf.")
    assert not judge(poses, max_turn_deg_s=math.inf)[0].any()


def test_swaps_laid_over_a_real_take_cost_their_own_frames():
    track = read_poses(reference_path("data/poses/motive.csv"))
    spans, instants_s = [(0, 0.3), (2, 3.4)], np.arange(0.005, 5.5, 0.01)
    poses = turned(track.at(track.t_s), during(spans, track.t_s))
    assert_costs_only(judge(poses, t_s=track.t_s, instants_s=instants_s)[0], spans, instants_s)
