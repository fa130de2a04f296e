import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from handsar.imaging.hhffbpa.direct import backproject_points
from handsar.imaging.metrics import error_db
from handsar_devices.errors import InputError
from handsar_devices.files import recording
from handsar_devices.files.scan_files import load_scan
from handsar_devices.model.arrays import LIGHT_SPEED_M_S
from handsar_devices.simulator.echoes import echoes
from handsar_devices.simulator.faults import Faults
from handsar_devices.simulator.scanners import SCANNERS
from handsar_devices.simulator.scenes import SCENES, make_scene
from handsar_devices.simulator.simulation import Simulation
from support.commands import run_handsar


def rms(values, axis=None):
    return np.sqrt(np.mean(np.abs(values) ** 2, axis=axis))


@pytest.mark.parametrize("frequencies_hz", [np.linspace(77e9, 81e9, 200), np.array([3e9, 9e9, 4e9]), np.array([45e9])])
@pytest.mark.parametrize("bistatic", [False, True])
def test_echoes_follow_the_phase_convention_far_from_the_origin(frequencies_hz, bistatic):
    rng = np.random.default_rng(0)
    tx_m, rx_m, points_m = 100 + rng.random((50, 3)), 100 + rng.random((50, 3)), 102 + rng.random((700, 3))
    amplitudes = rng.normal(size=(50, 700, 2)) @ [1, 1j]
    path_m = sum(np.linalg.norm(end_m[:, None] - points_m, axis=2) for end_m in (tx_m, rx_m if bistatic else tx_m))
    exact = np.stack([(amplitudes * np.exp(-2j * np.pi * f * path_m / 2e8)).sum(axis=1) for f in frequencies_hz], 1)
    assert error_db(echoes(frequencies_hz, tx_m, rx_m if bistatic else None, points_m, amplitudes, 2e8), exact) < -100


@pytest.mark.parametrize("scanner", SCANNERS)
def test_a_point_focuses_where_it_is(scanner):
    simulation = Simulation("reflector", scanner, motion="sweeping", duration_s=3)
    scan, point_m = simulation.scan(), simulation.scene.points_m
    wavelength_m = LIGHT_SPEED_M_S / scan.frequencies_hz.mean()
    beside_m = point_m + np.diag([3, 3, 8]) * wavelength_m
    peak, *beside = backproject_points(scan, np.concatenate([point_m, beside_m])) / scan.samples.size
    assert peak == pytest.approx(1, abs=0.01)
    assert np.abs(beside).max() < 0.4


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("scanner", SCANNERS)
def test_every_scene_lies_inside_its_region(scene, scanner):
    region, wavelength_m = SCANNERS[scanner].region, LIGHT_SPEED_M_S / SCANNERS[scanner].frequencies_hz.max()
    points_m = make_scene(scene, region, wavelength_m, reference_reflector=True).points_m
    assert len(points_m) > 1
    assert ((points_m > region.min_m) & (points_m < region.max_m)).all()


def simulate(calibration=None, seed=0, **faults):
    return Simulation("reflector", "mimo", duration_s=2, faults=Faults(**faults), calibration=calibration, seed=seed)


def focus(simulation):
    """The reflector's voxel, as a share of a faultless rig's."""
    scan = simulation.scan()
    return backproject_points(scan, simulation.scene.points_m)[0] / scan.samples.size


@pytest.fixture(scope="module")
def clean():
    return simulate().scan()


def test_the_seed_alone_decides_a_scan(clean):
    np.testing.assert_array_equal(simulate().scan().samples, clean.samples)
    assert not np.allclose(simulate(seed=1).scan().tx_m, clean.tx_m)


CORRECTABLE = {
    "delay_s": 0.5e-9,
    "channel_gain_db": 6,
    "channel_phase_deg": 180,
    "channel_delay_s": 0.2e-9,
    "clock_offset_s": 0.015,
    "lever_arm_m": (0.003, -0.004, 0.001),
}


@pytest.mark.parametrize("fault", CORRECTABLE)
def test_a_fault_spoils_the_focus_and_its_calibration_restores_it(fault):
    faulty = simulate(**{fault: CORRECTABLE[fault]})
    truth = faulty.faults.calibration(faulty.scanner.frequencies_hz, faulty.scanner.channels)
    corrected = simulate(truth, **{fault: CORRECTABLE[fault]})
    assert abs(focus(faulty) - 1) > 0.05
    assert abs(focus(corrected) - 1) < 0.01
    assert corrected.start.calibration == truth.to_dict()


def test_scans_with_different_seeds_share_a_rig():
    def response(seed, **rig):
        faulty = simulate(seed=seed, channel_phase_deg=180, **rig).scan()
        return faulty.samples[:12] / simulate(seed=seed).scan().samples[:12]

    np.testing.assert_allclose(response(0), response(1), atol=1e-4)
    assert not np.allclose(response(0), response(0, rig_seed=1), atol=0.1)


def test_clock_drift_is_an_offset_that_grows(clean):
    drifting = simulate(clock_drift_ppm=10_000).scan()
    at_one_second = drifting.t_s == 1
    np.testing.assert_allclose(drifting.samples[:12], clean.samples[:12], atol=1e-4)
    offset = simulate(clock_offset_s=0.01).scan()
    np.testing.assert_allclose(drifting.samples[at_one_second], offset.samples[at_one_second], atol=1e-4)


def test_a_mount_error_turns_the_antennas_on_the_scanner():
    simulation = simulate(mount_error_deg=(0, 0, 90))
    sweep, antennas = next(simulation.sweeps()), simulation.scanner.antennas
    turn = Rotation.from_quat(sweep.pose.quaternion_xyzw) * Rotation.from_euler("z", 90, degrees=True)
    tx_m, rx_m = (turn.apply(places_m) + sweep.pose.position_m for places_m in (antennas.tx_m, antennas.rx_m))
    expected = echoes(simulation.scanner.frequencies_hz, tx_m, rx_m, simulation.scene.points_m)
    np.testing.assert_allclose(simulation.start.rows_of(sweep)[0], expected, atol=1e-4)


def test_noise_and_leakage_have_their_stated_levels_and_leakage_stands_still(clean):
    assert rms(simulate(noise_db=-20).scan().samples - clean.samples) == pytest.approx(0.1, rel=0.02)
    leakage = (simulate(leakage_db=20).scan().samples - clean.samples).reshape(400, -1)
    assert rms(leakage) == pytest.approx(10, rel=0.01)
    assert rms(leakage - leakage[0]) < 1e-4


@pytest.mark.parametrize(("fault", "smooth"), [("pose_noise_m", False), ("pose_drift_m", True)])
def test_position_errors_have_their_stated_size_and_leave_the_echoes_alone(clean, fault, smooth):
    faulty = simulate(**{fault: 0.003}).scan()
    error_m = (faulty.tx_m - clean.tx_m)[::12]
    np.testing.assert_array_equal(faulty.samples, clean.samples)
    np.testing.assert_allclose(rms(error_m, axis=0), 0.003, rtol=0.12)
    assert (rms(np.diff(error_m, axis=0)) < 0.0003) == smooth


def test_orientation_noise_has_its_stated_size():
    noisy, true = (
        Rotation.from_quat([sweep.pose.quaternion_xyzw for sweep in simulate(pose_noise_deg=size).sweeps()])
        for size in (0.5, 0)
    )
    assert rms((true.inv() * noisy).as_rotvec(degrees=True)) == pytest.approx(0.5, rel=0.1)


def test_beam_and_spreading_weaken_the_echo_as_stated():
    def level(**faults):
        simulation = Simulation("reflector", "single", duration_s=0.01, faults=Faults(**faults))
        return abs(simulation.scan().samples[0, 0])

    simulation = Simulation("reflector", "single", duration_s=0.01)
    seen_m = simulation.motion(0.0).inverse().apply(simulation.scene.points_m)[0]
    range_m = np.linalg.norm(seen_m)
    # On the half-power edge, going out and coming back each keep half the power.
    assert level(beam_deg=2 * np.degrees(np.arccos(seen_m[2] / range_m))) == pytest.approx(0.5, rel=1e-4)
    assert level(spreading=True) == pytest.approx((0.35 / range_m) ** 2, rel=1e-4)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Simulation("teapot"), "box, points"),
        (lambda: Simulation(duration_s=float("nan")), "duration"),
        (lambda: Faults(delay_s=float("inf")), "delay_s"),
        (lambda: Faults(pose_noise_m=-1), "below 0"),
    ],
)
def test_bad_settings_are_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


@pytest.mark.parametrize("name", ["scan.mcap", "scan.npz"])
def test_the_command_saves_what_the_class_makes_with_every_flag_in_its_unit(tmp_path, name):
    flags = (
        "--scene reflector --scanner mimo --duration-s 2 --noise-db -25 --delay-ns 0.5 --channel-gain-db 6 "
        "--channel-phase-deg 180 --channel-delay-ns 0.2 --clock-offset-ms 15 --lever-arm-mm 3 -4 1 --leakage-db 3 "
        "--clock-drift-ppm 90 --mount-error-deg 1 2 3 --pose-noise-mm 0.1 --pose-noise-deg 0.2 --pose-drift-mm 2 "
        "--beam-deg 70 --spreading --rig-seed 4 --seed 5 --window hann"
    )
    assert run_handsar("simulate", *flags.split(), "-o", tmp_path / name).returncode == 0
    others = {"noise_db": -25, "leakage_db": 3, "clock_drift_ppm": 90, "mount_error_deg": (1, 2, 3), "rig_seed": 4}
    others |= {"pose_noise_m": 1e-4, "pose_noise_deg": 0.2, "pose_drift_m": 2e-3, "beam_deg": 70, "spreading": True}
    expected, saved = simulate(seed=5, **CORRECTABLE, **others).scan(), load_scan(tmp_path / name)
    np.testing.assert_allclose(saved.samples, expected.samples, atol=1e-5)
    np.testing.assert_allclose(saved.rx_m, expected.rx_m)
    assert saved.region == expected.region
    if name.endswith(".mcap"):
        assert recording.read_start(tmp_path / name).options == {"window": "hann"}
