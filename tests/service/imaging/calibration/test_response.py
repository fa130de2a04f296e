"""The cables' and antennas' response, through the commands."""

import numpy as np
import pytest

from handsar.archive.tracked_scans import load_calibrated
from handsar_devices.errors import InputError
from handsar_devices.files.scan_files import load_scan, save_scan
from handsar_devices.model.arrays import LIGHT_SPEED_M_S
from handsar_devices.model.calibration import Calibration
from handsar_devices.model.scan import Scan
from handsar_devices.radars.base import RadarSweep
from support.commands import output_of

BAND_HZ = np.linspace(1e9, 6e9, 101)
SHEET_PATH_M = np.hypot(0.6, 0.1)


def response(frequencies_hz=BAND_HZ):
    """7 ns of cable with a ripple, and antennas that lag and weaken at the band's low end."""
    ghz = frequencies_hz / 1e9
    return 0.02 * (1 + 0.2 * np.exp(-4j * ghz)) * ghz**0.7 * np.exp(-14j * np.pi * ghz - 14j * np.log(ghz))


def echo(path_m, frequencies_hz=BAND_HZ):
    return np.exp(-2j * np.pi * frequencies_hz * path_m / LIGHT_SPEED_M_S)


def still(name, samples, sweeps=8, parts=1, frequencies_hz=BAND_HZ, noise=1e-4):
    rows = samples + noise * np.random.default_rng(0).normal(size=(sweeps, len(frequencies_hz), 2)) @ [1, 1j]
    cut = RadarSweep(rows, 0.2 * np.arange(sweeps), 0.18).in_parts(parts)
    tx_m, sweep = np.tile([0.05, 0, 0], (len(cut.t_s), 1)), np.repeat(np.arange(sweeps), parts)
    save_scan(Scan(cut.samples, frequencies_hz, tx_m, -tx_m, sweep=sweep, t_s=cut.t_s), name)


def touchstone(path, s21):
    rows = (f"{hz} 0 0 {value.real} {value.imag} 0 0 0 0" for hz, value in zip(BAND_HZ, s21, strict=True))
    path.write_text("\n".join(["# Hz S RI R 50", *rows]))


def run(command):
    return " ".join(output_of(*command.split()).split())


def assert_clean(samples, path_m, frequencies_hz=BAND_HZ):
    left = samples / echo(path_m, frequencies_hz)
    np.testing.assert_allclose(left / np.abs(left).mean(), 1, atol=0.03)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("measured", "parts", "options"),
    [
        (1, 1, "--through"),
        (echo(0.5), 4, "--facing-mm 500"),
        (-echo(SHEET_PATH_M), 1, "--sheet-mm 300"),
        (3 * echo(0.1) - echo(SHEET_PATH_M), 4, "--sheet-mm 300 --empty empty.npz"),
    ],
)
def test_each_way_of_measuring_cleans_an_echo_at_other_frequencies(tmp_path, measured, parts, options):
    still(tmp_path / "known.npz", response() * measured, parts=parts)
    still(tmp_path / "empty.npz", response() * 3 * echo(0.1), parts=parts)
    assert "after 0.0 dB, on sweeps that it was not fitted to" in run(f"calibrate known.npz {options} -o rig.json")
    others_hz = np.linspace(1.5e9, 5.5e9, 77)
    still(tmp_path / "scan.npz", response(others_hz) * echo(0.8, others_hz), 1, 1, others_hz, 0)
    assert_clean(load_calibrated(tmp_path / "scan.npz", tmp_path / "rig.json").samples, 0.8, others_hz)


def test_touchstone_files_measure_it_and_an_import_applies_it_once(tmp_path):
    touchstone(tmp_path / "sheet.s2p", -response() * echo(SHEET_PATH_M))
    with pytest.raises(InputError, match="give --gap-mm"):
        run("calibrate sheet.s2p --sheet-mm 300")
    run("calibrate sheet.s2p --sheet-mm 300 --gap-mm 100")
    assert "response 1 to 6 GHz" in run("info calibration.json")
    touchstone(tmp_path / "0.s2p", response() * echo(0.8))
    (tmp_path / "poses.csv").write_text("x_m,y_m,z_m\n0,0,0\n")
    run("import touchstone 0.s2p --poses poses.csv --calibration calibration.json --no-check -o scan.npz")
    assert_clean(load_scan(tmp_path / "scan.npz").samples, 0.8)
    assert_clean(load_calibrated(tmp_path / "scan.npz", tmp_path / "calibration.json").samples, 0.8)


def test_it_keeps_the_clock_and_mount_of_a_given_calibration_and_says_when_they_are_lost(tmp_path):
    Calibration(delay_s=3e-9, clock_offset_s=0.1, lever_arm_m=[0, 0, 0.02]).save(tmp_path / "rig.json")
    still(tmp_path / "known.npz", response())
    assert "warning" not in run("calibrate known.npz --through --calibration rig.json -o rig.json")
    both = Calibration.load(tmp_path / "rig.json")
    assert (both.clock_offset_s, both.lever_arm_m[2]) == (0.1, 0.02)
    assert_clean(response() / both.response(BAND_HZ), 0)
    assert "The earlier file held a clock offset" in run("calibrate known.npz --through -o rig.json")


def test_frequencies_that_the_antennas_do_not_pass_are_named_and_not_raised_to_the_rest(tmp_path):
    still(tmp_path / "known.npz", response() * np.where(BAND_HZ < 1.99e9, 1e-3, 1))
    assert "20 of 101 frequencies, from 1 to 1.95 GHz" in run("calibrate known.npz --through")
    gains = np.abs(Calibration.load(tmp_path / "calibration.json").response(BAND_HZ))
    assert gains.min() > 0.099 * np.median(gains)


@pytest.mark.parametrize(
    ("measured", "sweeps", "options", "cause"),
    [
        (response() * (3 * echo(0.1) - echo(SHEET_PATH_M)), 8, "--sheet-mm 300", "another strong echo.*--empty"),
        (response(), 8, "--sheet-mm 300 --empty known.npz", "shows no sheet"),
        (response() * echo(np.linspace(0, 0.05, 8)[:, None]), 8, "--through", "must rest"),
        (0, 8, "--through", "above the noise"),
        (0, 1, "--through", "it is noise"),
        (response(), 8, "--sheet-mm 0.3", "millimetres"),
        (response(), 8, "--through --sheet-mm 300", "give one of"),
    ],
)
def test_a_measurement_that_would_spoil_images_is_refused(tmp_path, measured, sweeps, options, cause):
    still(tmp_path / "known.npz", measured, sweeps)
    with pytest.raises(InputError, match=cause):
        run(f"calibrate known.npz {options}")
    assert not (tmp_path / "calibration.json").exists()
