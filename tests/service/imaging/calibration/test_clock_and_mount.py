"""A late tracker, a drifting clock, a turned mount and a gap that is not as described."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from handsar.imaging.calibration.apply import apply_calibration
from handsar.imaging.calibration.procedure import calibrate
from handsar.imaging.calibration.track import smooth_track
from handsar.imaging.hhffbpa.direct import backproject_points
from handsar_devices.model.scan import Scan
from handsar_devices.poses.track import PoseTrack
from handsar_devices.simulator.echoes import echoes
from handsar_devices.simulator.faults import Faults
from handsar_devices.simulator.motion import sweeping, tilting
from handsar_devices.simulator.scanners import SCANNERS, in_world
from handsar_devices.simulator.simulation import Simulation
from support.slow_sweeps import BAND_HZ, RX_M, TX_M, slow_scan

REFLECTOR_M = np.array([0.02, -0.03, 0.25])
BOARD_M = np.stack([SCANNERS["mimo"].antennas.tx_m, SCANNERS["mimo"].antennas.rx_m])
BOARD_HZ = np.linspace(77e9, 81e9, 16)


def measure(frequencies_hz, true_m, told_m, motion, t_s, true_s, points_m=REFLECTOR_M):
    """The scan and its turns. The antennas, (2, channels, 3), and the times are not as the rig is told."""
    poses, channels = motion(t_s), true_m.shape[1]
    samples = echoes(frequencies_hz, *(in_world(end_m, motion(true_s)).reshape(-1, 3) for end_m in true_m), points_m)
    places_m = (in_world(end_m, poses).reshape(-1, 3) for end_m in told_m)
    sweep, row_t_s = np.repeat(np.arange(len(t_s)), channels), np.repeat(t_s, channels)
    return Scan(samples, frequencies_hz, *places_m, sweep=sweep, t_s=row_t_s), poses.rotation.as_matrix()


def loss_db(scan, point_m):
    return -20 * np.log10(abs(backproject_points(scan, point_m[None])[0]) / scan.samples.size)


def test_an_uncertain_preset_a_turned_board_and_a_drifting_clock_cost_nothing_in_a_longer_scan_of_another_place():
    gap_m = np.array([[[0.001, 0.003, 0]], [[0, 0, 0]]])
    true_m = (BOARD_M + gap_m) @ Rotation.from_rotvec([2, -2, 6], degrees=True).as_matrix().T

    def scan(motion, t_s, point_m):
        return measure(BOARD_HZ, true_m, BOARD_M, motion, t_s, t_s * (1 + 80e-6) + 0.01, point_m)

    bursts_s = np.add.outer(np.arange(0, 16, 0.08), [0, 2e-4]).ravel()
    reflector, turns = scan(tilting(0.16), bursts_s, REFLECTOR_M)
    found = calibrate(reflector, turns=turns).calibration
    assert found.clock_drift_ppm == pytest.approx(80, abs=3)
    assert found.clock_offset_s == pytest.approx(0.01, abs=5e-5)
    assert found.mount_turn_deg[2] == pytest.approx(6, abs=0.3)

    point_m = np.array([-0.04, 0.05, 0.2])
    other, turns = scan(sweeping(0.16, 24, 30), np.arange(0, 30, 0.02), point_m)
    assert loss_db(other, point_m) > 10
    assert loss_db(apply_calibration(other, found, turns), point_m) < 0.05
    assert loss_db(apply_calibration(other, replace(found, mount_turn_deg=np.zeros(3)), turns), point_m) > 0.05


def test_the_simulator_applies_all_that_undoes_its_faults():
    faults = Faults(clock_offset_s=0.02, clock_drift_ppm=2000, lever_arm_m=(0.003, 0, 0), mount_error_deg=(4, -3, 9))
    undoing = faults.calibration(SCANNERS["mimo"].frequencies_hz, 12, BOARD_M.mean(axis=(0, 1)))
    simulation = Simulation("reflector", "mimo", duration_s=1, faults=faults, calibration=undoing)
    scan = simulation.scan()
    expected = echoes(scan.frequencies_hz, scan.tx_m, scan.rx_m, simulation.scene.points_m, simulation.scene.amplitudes)
    np.testing.assert_allclose(scan.samples, expected, atol=1e-3)


def test_the_gap_of_one_pair_is_found_where_it_matters():
    told_m, t_s = np.array([[[0.05, 0, 0]], [[-0.05, 0, 0]]]), np.arange(0, 10, 0.02)
    scan, turns = measure(np.linspace(24e9, 28e9, 16), 1.15 * told_m, told_m, tilting(0.35), t_s, t_s)
    findings = calibrate(scan, turns=turns)
    np.testing.assert_allclose(findings.calibration.gap_change_m, [0.015, 0, 0], atol=3e-4)
    np.testing.assert_allclose(findings.reflector_m, REFLECTOR_M, atol=1e-4)
    assert not findings.calibration.mount_turn_deg.any()


@pytest.mark.parametrize(("sweep_s", "parts", "sweeps", "late_s"), [(0.18, 6, 170, 0.25), (1.0, 24, 50, 0.114)])
def test_a_camera_s_latency_is_found_with_a_slow_analyser(sweep_s, parts, sweeps, late_s):
    def hand(t_s):
        return tilting(0.35)(0.25 * np.asarray(t_s))  # 0.1 m/s

    rng, frames_s = np.random.default_rng(0), np.arange(-1, sweep_s * sweeps + 1, 1 / 30)
    seen, (shift, turn) = hand(frames_s), rng.normal(size=(2, len(frames_s), 3))
    attitude = seen.rotation * Rotation.from_rotvec(0.2 * turn, degrees=True)
    camera = PoseTrack(frames_s, seen.position_m + 5e-4 * shift, attitude.as_quat())
    scan = slow_scan(hand, REFLECTOR_M, sweeps, sweep_s, parts, late_s=late_s)
    noise = 0.2 * rng.normal(size=(*scan.samples.shape, 2)) @ [1, 1j]
    samples = (scan.samples + (scan.samples != 0) * (10 + noise)) * np.exp(-2j * np.pi * BAND_HZ * 5e-9)
    poses = camera.at(scan.t_s)
    scan = scan.replace(samples=samples, tx_m=poses.apply(TX_M), rx_m=poses.apply(RX_M))

    findings = calibrate(scan, turns=camera.at(scan.t_s.reshape(sweeps, parts).mean(axis=1)).rotation.as_matrix())
    assert findings.calibration.clock_offset_s == pytest.approx(late_s, abs=0.005)
    assert findings.calibration.delay_s == pytest.approx(5e-9, abs=3e-11)
    assert findings.calibration.to_dict()["version"] == 1  # the jitter passed for no refinement
    assert float(findings.before.split()[0]) < -3 < -0.3 < float(findings.after.split()[0])


@pytest.mark.parametrize(
    "t_s",
    [np.arange(0, 10, 0.005), np.arange(0, 10, 0.2), np.add.outer(np.arange(0, 10, 0.1), 2e-4 * np.arange(16)).ravel()],
    ids=["dense", "sparse", "bursts"],
)
def test_the_track_is_true_between_poses_however_they_are_spaced(t_s):
    between_s = np.linspace(0.5, 9.5, 333)
    track = smooth_track(t_s + 1.7e9, tilting(0.3)(t_s).position_m)
    np.testing.assert_allclose(track(between_s + 1.7e9), tilting(0.3)(between_s).position_m, atol=1e-4)
