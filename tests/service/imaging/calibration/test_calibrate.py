import functools
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from handsar.archive.tracked_scans import load_calibrated
from handsar.imaging.calibration.apply import apply_calibration
from handsar.imaging.calibration.procedure import calibrate
from handsar.imaging.hhffbpa.direct import backproject_points
from handsar_devices.errors import InputError
from handsar_devices.files.recording import write_recording
from handsar_devices.files.scan_files import load_scan
from handsar_devices.model.calibration import Calibration
from handsar_devices.model.scan import Scan
from handsar_devices.model.wall import Wall
from handsar_devices.simulator.echoes import echoes
from handsar_devices.simulator.faults import Faults
from handsar_devices.simulator.simulation import Simulation
from support.commands import output_of
from support.reference_data import reference_path

FAULTS = Faults(
    delay_s=0.5e-9,
    channel_phase_deg=180,
    channel_gain_db=2,
    channel_delay_s=20e-12,
    clock_offset_s=0.015,
    lever_arm_m=(0.003, -0.003, 0.00265),
    noise_db=-20,
)
FREQUENCIES_HZ = np.linspace(24e9, 28e9, 32)


def record(path, simulation):
    write_recording(path, simulation.start, simulation.sweeps())
    return path


def reflector(faults=FAULTS, scanner="mimo", **more):
    return Simulation("reflector", scanner, duration_s=5, faults=faults, **more)


def other_scene(**more):
    return Simulation("points", "mimo", duration_s=5, seed=3, **more)


@functools.cache
def faultless_peak():
    return np.abs(backproject_points(other_scene().scan(), other_scene().scene.points_m)).max()


def loss_db(scan):
    return abs(20 * np.log10(np.abs(backproject_points(scan, other_scene().scene.points_m)).max() / faultless_peak()))


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibrated")
    recording = record(folder / "reflector.mcap", reflector())
    return folder, output_of("calibrate", recording, "-o", folder / "rig.json", "--png", folder / "focus.png")


def test_the_command_finds_every_fault_and_shows_before_and_after(calibrated):
    folder, output = calibrated
    found, truth = Calibration.load(folder / "rig.json"), FAULTS.calibration(reflector().start.frequencies_hz, 12)
    np.testing.assert_allclose(found.delay_s + found.channel_delay_s, truth.delay_s + truth.channel_delay_s, atol=3e-12)
    np.testing.assert_allclose(found.lever_arm_m, truth.lever_arm_m, atol=1e-4)
    np.testing.assert_allclose(found.channel_gain, truth.channel_gain / truth.channel_gain.mean(), rtol=0.01)
    assert found.clock_offset_s == pytest.approx(0.015, abs=1e-4)
    assert not found.undetermined
    before_db, after_db = (float(line.split()[1]) for line in output.splitlines()[-2:])
    assert before_db < -15
    assert after_db > -0.3
    assert Image.open(folder / "focus.png").getcolors(16) is None


def test_another_scene_comes_within_a_decibel_however_the_calibration_is_applied(calibrated, tmp_path):
    path = calibrated[0] / "rig.json"
    calibration, faulty = Calibration.load(path), other_scene(faults=FAULTS)
    assert loss_db(faulty.scan()) > 15
    assert loss_db(other_scene(faults=FAULTS, calibration=calibration).scan()) < 1
    assert loss_db(apply_calibration(faulty.scan(), calibration)) < 1
    assert loss_db(load_calibrated(record(tmp_path / "faulty.mcap", faulty), path)) < 1


def test_a_recording_s_own_calibration_is_replaced_and_not_doubled(calibrated, tmp_path):
    stale = Calibration(delay_s=0.2e-9, clock_offset_s=0.01, lever_arm_m=np.array([0.002, 0, 0]))
    scene = record(tmp_path / "scene.mcap", other_scene(faults=FAULTS, calibration=stale))
    stale.save(tmp_path / "new.json")
    output_of("calibrate", record(tmp_path / "again.mcap", reflector(calibration=stale)), "-o", tmp_path / "new.json")
    assert Calibration.load(tmp_path / "new.old-1.json").to_dict() == stale.to_dict()
    assert Calibration.load(tmp_path / "new.json").clock_offset_s == pytest.approx(0.015, abs=1e-4)
    assert loss_db(load_calibrated(scene, tmp_path / "new.json")) < 1


def test_a_scan_file_in_any_frame_calibrates_a_rough_rig():
    rough = replace(FAULTS, noise_db=0, leakage_db=15, pose_noise_m=5e-5, beam_deg=70, spreading=True)
    scan = reflector(rough).scan()
    elsewhere = scan.replace(tx_m=scan.tx_m[:, [2, 0, 1]] + 2, rx_m=scan.rx_m[:, [2, 0, 1]] + 2, region=None)
    calibration = calibrate(elsewhere).calibration
    assert loss_db(other_scene(faults=FAULTS, calibration=calibration).scan()) < 1


def test_a_rough_place_chooses_among_echoes():
    scan = reflector().scan()
    brighter = echoes(scan.frequencies_hz, scan.tx_m, scan.rx_m, [0.1, 0, 0.8], 3)
    place_m = reflector().scene.points_m[0]
    findings = calibrate(scan.replace(samples=scan.samples + brighter), near_m=place_m + np.array([0.03, -0.02, 0.03]))
    np.testing.assert_allclose(findings.reflector_m, place_m, atol=2e-3)


def test_a_steady_stroke_without_turning_determines_the_delay_alone():
    t_s = np.linspace(0, 4, 400)
    places_m = np.outer(t_s - 2, [0.1, 0, 0])
    samples = echoes(FREQUENCIES_HZ, places_m, None, [0.02, 0, 0.3]) * np.exp(-2j * np.pi * FREQUENCIES_HZ * 1e-9)
    findings = calibrate(Scan(samples, FREQUENCIES_HZ, places_m, t_s=t_s), turns=np.tile(np.eye(3), (400, 1, 1)))
    assert findings.calibration.undetermined == ("clock offset", "lever arm x", "lever arm y", "lever arm z")
    assert "speed" in findings.advice["clock offset"]
    assert findings.calibration.delay_s == pytest.approx(1e-9, abs=2e-11)
    assert findings.calibration.clock_offset_s == 0
    assert not findings.calibration.lever_arm_m.any()


def test_a_dead_channel_is_named_and_not_amplified():
    scan = reflector().scan()
    findings = calibrate(scan.replace(samples=scan.samples * np.where(scan.channel == 5, 1e-3, 1)[:, None]))
    assert findings.calibration.channel_gain[5] == 1
    assert any(warning.endswith(": 5.") for warning in findings.warnings)


@pytest.mark.parametrize(("scanner", "cause"), [("single", "one small reflector explains"), ("mimo", "agree")])
def test_noise_is_refused(scanner, cause):
    scan = Simulation("reflector", scanner, duration_s=2).scan()
    with pytest.raises(InputError, match=cause):
        calibrate(scan.replace(samples=np.random.default_rng(0).normal(size=(*scan.samples.shape, 2)) @ [1, 1j]))


@pytest.mark.parametrize(
    ("scene", "drift_m", "reason"),
    [
        ("reflector", 2e-4, "not fitted to.*tracker drifts"),
        ("points", 5e-4, "not improve data that they were not fitted to"),
        ("reflector", 0, "the rig needs no calibration"),
    ],
)
def test_a_faultless_rig_keeps_its_file_and_is_told_why(tmp_path, scene, drift_m, reason):
    simulation = Simulation(scene, "mimo", duration_s=5, faults=Faults(pose_drift_m=drift_m, noise_db=-30))
    (tmp_path / "rig.json").write_text("good")
    with pytest.raises(InputError, match=f"{reason}.*rig.json is left as it was"):
        output_of("calibrate", record(tmp_path / "scan.mcap", simulation), "-o", tmp_path / "rig.json")
    assert (tmp_path / "rig.json").read_text() == "good"
    assert len(list(tmp_path.iterdir())) == 2


def test_the_tilt_of_phases_that_a_misplaced_reflector_gives_is_no_fault_of_the_channels():
    simulation = reflector(Faults(pose_drift_m=3.8e-4, noise_db=-30), seed=6)
    with pytest.raises(InputError, match="tracker drifts"):
        calibrate(simulation.scan(), turns=np.array([sweep.pose.rotation() for sweep in simulation.sweeps()]))


def test_real_faults_are_found_through_drift_and_what_the_drift_mimics_is_left_out():
    faults = Faults(delay_s=0.5e-9, channel_phase_deg=15, pose_drift_m=2e-4, noise_db=-30)
    found, truth = calibrate(reflector(faults).scan()).calibration, faults.calibration(FREQUENCIES_HZ, 12)
    assert found.delay_s == pytest.approx(0.5e-9, abs=2e-11)
    np.testing.assert_allclose(found.channel_phase_deg, truth.channel_phase_deg - truth.channel_phase_deg[0], atol=4)
    assert (found.clock_offset_s, found.lever_arm_m.any()) == (0, False)
    assert {"clock offset", "lever arm z"} <= set(found.undetermined)


@pytest.mark.parametrize(
    "fault", [{"delay_s": 3e-11}, {"clock_offset_s": 1e-3}, {"channel_gain_db": 1}, {"channel_delay_s": 2e-11}], ids=str
)
def test_one_small_fault_is_enough_for_a_calibration(fault):
    findings = calibrate(reflector(Faults(noise_db=-20, **fault)).scan())
    assert findings.needed
    assert not findings.calibration.undetermined


def test_what_cannot_be_applied_is_refused():
    scan = Scan(np.ones((30, 32)), FREQUENCIES_HZ, np.outer(np.arange(30), [0.01, 0, 0]))
    for calibration, cause in [
        (Calibration(channel_gain=np.ones(4)), "for 4 channels, but a sweep has 1"),
        (Calibration(clock_offset_s=0.01), "no t_s"),
        (Calibration(lever_arm_m=np.ones(3)), "how the scanner was turned"),
    ]:
        with pytest.raises(InputError, match=cause):
            apply_calibration(scan, calibration)


def test_the_measured_plate_gives_channel_phases_and_recovers_added_ones(tmp_path):
    folder = reference_path("data/ti-scan")
    files = [folder / "plate_Raw_0.bin", "--config", folder / "plate.cfg", "--poses", folder / "positions.csv"]
    output_of("import", "ti", *files, "--board", "iwr1443boost", "--delay-ns", 0.55, "-o", tmp_path / "plate.npz")
    scan = load_scan(tmp_path / "plate.npz")
    findings = calibrate(scan)
    assert findings.reflector_m is None
    assert findings.needed
    assert float(findings.after) >= float(findings.before)
    added_deg = np.array([0, 100, -140, 60])
    turned = calibrate(scan.replace(samples=scan.samples * np.exp(1j * np.radians(added_deg))[scan.channel, None]))
    np.testing.assert_allclose(
        turned.calibration.channel_phase_deg - added_deg, findings.calibration.channel_phase_deg, atol=5
    )
    assert float(turned.before) < 0.5 < 0.95 < float(turned.after)


def test_a_rig_that_names_a_wall_is_calibrated_on_a_reflector_in_air(calibrated):
    findings = calibrate(load_scan(calibrated[0] / "reflector.mcap").replace(wall=Wall(6)))
    assert findings.calibration.delay_s == pytest.approx(FAULTS.delay_s, abs=2e-11)
    assert any("stand in air" in warning for warning in findings.warnings)
