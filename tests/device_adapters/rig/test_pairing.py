"""Sweeps and poses are fed on a made-up clock, so every count here is exact."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from handsar_devices.errors import InputError
from handsar_devices.host.clock import DeviceClock
from handsar_devices.model.calibration import Calibration
from handsar_devices.poses.track import FROZEN, GAP, JUMP
from handsar_devices.radars.base import RadarSweep, SweepLayout
from handsar_devices.rig.file import load_rig
from handsar_devices.rig.pairing import Pairing
from handsar_devices.rig.pose_log import PoseLog
from handsar_devices.trackers.base import Report, bodies_of
from support.rigs import tracker, write_rig

LAYOUT = SweepLayout(np.array([1e9, 2e9]), tx=np.array([0, 1]), rx=np.array([0, 0]))
ANTENNAS = {"tx_m": [[0, 0, 0], [0, 0.01, 0]], "rx_m": [[0, 0, 0.02]], "tx_signs": [1, -1]}
NO_TURN, QUARTER_TURN = (0, 0, 0, 1), (0, 0, 0.5**0.5, 0.5**0.5)
TRACKER_AHEAD_S = 12345.0


def gliding(t_s, aside_m=0.0, quaternion=NO_TURN):
    return (0.1 * t_s, aside_m, 0.0, *quaternion)


class Run:
    """100 poses and 100 sweeps a second. A sweep's two rows come 3 and 6 ms after a pose."""

    def __init__(self, folder, poses, seconds=6, tracker_s=lambda t_s: t_s + TRACKER_AHEAD_S, **tables):
        rig = load_rig(write_rig(folder / "rig.toml", antennas=ANTENNAS, **tables))
        self.log = PoseLog(bodies_of(rig.tracker), rig.limits)
        pairing = Pairing(rig, LAYOUT, self.log)
        self.placed, self.troubles, self.swapped = [], {}, {}
        for tick in range(100 * (seconds + 4)):
            t_s = tick / 100
            seen = poses(t_s)
            late_s = 0.02 * (tick % 3)  # only every third report comes at once
            report = Report(tracker_s(t_s), tracker_s(t_s), seen if isinstance(seen, dict) else {"Wand": seen})
            self.log.add(report, t_s + late_s)
            if 10 <= tick < 100 * seconds:
                pairing.add(RadarSweep(np.ones((2, 2), np.complex64), t_s + np.array([0.003, 0.006])), t_s)
            if tick % 4 == 0:
                self.placed += pairing.take(t_s)
                self.troubles[tick] = self.log.trouble(t_s)
                self.swapped[tick] = pairing.swapped
        self.left_out = dict(pairing.left_out)
        assert len(self.placed) + sum(self.left_out.values()) == 100 * seconds - 10
        self.t_s = np.array([sweep.t_s for sweep in self.placed])
        self.tx_m = np.array([sweep.tx_m for sweep in self.placed])
        self.new_scans_s = [sweep.t_s[0] for sweep in self.placed if sweep.after_jump]


def test_each_chirp_has_the_pose_of_its_own_instant_on_the_hosts_clock(tmp_path):
    run = Run(tmp_path, gliding, seconds=1, calibration={"clock_offset_s": 0.015})
    assert run.tx_m[:, :, 0] == pytest.approx(0.1 * (run.t_s + 0.015), abs=1e-6)
    assert run.left_out == {}


@pytest.mark.parametrize("drift", [-80e-6, 80e-6])
def test_the_clock_follows_drift_through_late_messages(drift):
    clock, random = DeviceClock(), np.random.default_rng(0)
    for host_s in np.arange(0, 600, 0.01):
        clock.observe(host_s * (1 + drift) + 77, host_s + random.exponential(0.005))
    assert clock.to_host_s(600 * (1 + drift) + 77) == pytest.approx(600, abs=5e-4)


def test_a_tracker_whose_clock_is_set_back_misplaces_nothing(tmp_path):
    run = Run(tmp_path, gliding, tracker_s=lambda t_s: t_s - 0.3 * (t_s >= 3))
    assert run.tx_m[:, :, 0] == pytest.approx(0.1 * run.t_s, abs=1e-6)
    assert run.left_out[GAP] < 10


def test_frames_chain_from_antenna_to_scanner_to_marker_to_world(tmp_path):
    Calibration(lever_arm_m=[0.001, 0, 0]).save(tmp_path / "lever.json")
    looking_along_x = Rotation.from_euler("y", 90, degrees=True).as_quat().tolist()
    mount = {"position_m": [0.5, 0, 0], "quaternion_xyzw": looking_along_x}
    run = Run(tmp_path, lambda t_s: gliding(t_s, 0, QUARTER_TURN), 1, mount=mount, calibration={"file": "lever.json"})
    sweep = run.placed[0]
    # The receiver is at (0.001, 0, 0.02) on the scanner, and so at (0.52, 0, -0.001) on the marker.
    assert sweep.rx_m[0] == pytest.approx([0.1 * sweep.t_s[0], 0.52, -0.001], abs=1e-6)
    assert sweep.scanner_pose.rotation() @ [0, 0, 1] == pytest.approx([0, 1, 0], abs=1e-6)


def test_with_a_reference_body_the_world_moves_with_the_object(tmp_path):
    def poses(t_s):
        box = None if 0.5 < t_s < 0.7 else (0.3 * t_s, 0, 1, *QUARTER_TURN)
        return {"Wand": gliding(t_s), "Box": box}

    run = Run(tmp_path, poses, seconds=1, tracker=tracker(reference="Box"))
    assert run.tx_m[:, 0] == pytest.approx(np.outer(run.t_s[:, 0], [0, 0.2, 0]) - [0, 0, 1], abs=1e-6)
    assert run.left_out == {GAP: 20}


def test_signs_and_calibration_are_applied_to_the_samples(tmp_path):
    Calibration(channel_gain=[2, 1], channel_phase_deg=[0, 90]).save(tmp_path / "channels.json")
    run = Run(tmp_path, gliding, seconds=1, calibration={"file": "channels.json", "delay_ns": 0.25})
    assert run.placed[0].samples == pytest.approx(np.outer([0.5, 1j], [1j, -1]), abs=1e-6)


def test_a_calibration_for_another_set_up_is_refused(tmp_path):
    Calibration(channel_gain=[1, 1, 1]).save(tmp_path / "channels.json")
    with pytest.raises(InputError, match="for 3 channels, but a sweep has 2 rows"):
        Run(tmp_path, gliding, calibration={"file": "channels.json"})


def test_a_gap_is_left_out_and_told_while_it_lasts(tmp_path):
    run = Run(tmp_path, lambda t_s: None if 1 < t_s < 5 else gliding(t_s))
    assert run.left_out == {GAP: 400}
    assert (run.troubles[96], run.troubles[136], run.troubles[504]) == (None, "the tracker does not see 'Wand'", None)


def test_a_stale_pose_flagged_as_good_is_left_out_from_its_first_repeat(tmp_path):
    run = Run(tmp_path, lambda t_s: gliding(1 if 1 < t_s < 3 else t_s))
    assert (run.left_out, run.new_scans_s) == ({FROZEN: 200}, [])
    assert run.tx_m[:, :, 0] == pytest.approx(0.1 * run.t_s, abs=1e-6)
    assert "frozen" in run.troubles[140]


def test_hopping_between_two_heights_leaves_out_the_wrong_one_and_goes_on(tmp_path):
    run = Run(tmp_path, lambda t_s: gliding(t_s, 0.05 * (t_s < 6 and round(100 * t_s) % 100 >= 40)))
    assert (run.left_out, run.new_scans_s) == ({JUMP: 6 * 61}, [])
    assert not run.tx_m[:, 0, 1].any()


def test_a_lasting_jump_begins_another_scan(tmp_path):
    run = Run(tmp_path, lambda t_s: gliding(t_s, 0.05 * (t_s >= 2)))
    assert (run.left_out, run.new_scans_s) == ({JUMP: 1}, [pytest.approx(2.003)])


def test_a_lasting_jump_is_remembered_through_a_long_gap(tmp_path):
    run = Run(tmp_path, lambda t_s: None if 2 < t_s < 5.5 else gliding(t_s, 0.05 * (t_s >= 2)))
    assert run.new_scans_s == [pytest.approx(5.503)]


def test_a_track_that_runs_away_is_left_out(tmp_path):
    run = Run(tmp_path, lambda t_s: gliding(t_s, 5 * np.clip(t_s - 1, 0, 1)), seconds=2)
    assert run.left_out == {JUMP: 100}


def test_a_small_sudden_turn_is_noise(tmp_path):
    leaning = Rotation.from_euler("z", 8, degrees=True).as_quat()
    run = Run(tmp_path, lambda t_s: gliding(t_s, 0, leaning if t_s >= 0.5 else NO_TURN), seconds=1)
    assert (run.left_out, run.new_scans_s) == ({}, [])


@pytest.mark.parametrize(("aside_m", "quaternion", "until_s"), [(0.01, (0, 1, 0, 0), 5), (0.08, NO_TURN, 3)])
def test_a_long_swap_or_glitch_costs_its_own_sweeps(aside_m, quaternion, until_s, tmp_path):
    run = Run(tmp_path, lambda t_s: gliding(t_s, aside_m, quaternion) if 1 <= t_s < until_s else gliding(t_s))
    assert (run.left_out, run.new_scans_s) == ({JUMP: 100 * (until_s - 1) + 1}, [])
    assert not run.tx_m[:, 0, 1].any()


def test_a_swap_that_stays_is_told_and_at_last_begins_another_scan(tmp_path):
    run = Run(tmp_path, lambda t_s: gliding(t_s, 0, (0, 1, 0, 0) if t_s >= 0.5 else NO_TURN), seconds=11)
    assert (run.swapped[40], run.swapped[100], run.swapped[1080]) == (False, True, False)
    assert run.new_scans_s == [pytest.approx(10.5, abs=0.1)]
    assert not ((run.t_s > 0.5) & (run.t_s < run.new_scans_s[0])).any()


def test_each_part_of_a_slow_sweep_has_its_own_pose_and_frequencies(tmp_path):
    Calibration(channel_gain=[2]).save(tmp_path / "pair.json")
    rig = load_rig(write_rig(tmp_path / "rig.toml", calibration={"file": "pair.json"}))
    log, antenna = PoseLog(bodies_of(rig.tracker), rig.limits), np.zeros(1, np.int64)
    pairing = Pairing(rig, SweepLayout(np.linspace(1e9, 6e9, 6), antenna, antenna, parts=3), log)
    for t_s in np.arange(0, 2, 0.01):
        log.add(Report(t_s, t_s, {"Wand": gliding(t_s)}), t_s)
    pairing.add(RadarSweep(np.full((1, 6), 2, np.complex64), np.array([1.0]), 0.6), 1.3)
    (sweep,) = pairing.take(2.0)
    assert sweep.samples == pytest.approx(np.repeat(np.eye(3), 2, axis=1))
    assert (sweep.tx_m + sweep.rx_m)[:, 0] / 2 == pytest.approx([0.08, 0.1, 0.12])
