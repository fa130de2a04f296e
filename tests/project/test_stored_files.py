"""Files of version 1 open whole. The data folder beside them is opened in service/live/store/test_durability.py."""

import json
import math
import tomllib

import nrrd
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import handsar
from handsar.formats import load_volume
from handsar_devices.model.calibration import Calibration
from handsar_devices.rig.file import load_rig
from support.commands import invoke
from support.paths import ROOT

FILES = ROOT / "tests/fixtures/version-1/files"
FREQUENCIES_HZ = np.linspace(12e9, 15e9, 6)
REGION = handsar.Region([-0.02, -0.03, 0.18], [0.02, 0.03, 0.22], [5, 4, 3])
OPTIONS = {"quality": "fine", "weighting": "none", "window": "hann", "background": "mean", "leakage_range_m": 0.02}
WARNING = (
    "The region reaches 0.221 m from the aperture, beyond the unambiguous range of 0.167 m, so echoes from other "
    "ranges can appear in it as ghosts."
)


def stored_values():
    with np.load(FILES / "volume.npz") as arrays:
        return arrays["volume"]


def assert_has(thing, values):
    assert {name: getattr(thing, name) for name in values} == values


@pytest.mark.parametrize("suffix", ["npz", "mat", "h5"])
def test_a_scan_file_opens(suffix):
    sweep = np.repeat(np.arange(8), 3)
    tx_m = np.stack([0.01 * sweep - 0.03, np.tile([-0.02, 0, 0.02], 8), 0.001 * sweep], axis=1)
    rx_m, target_m = tx_m + np.array([0.005, 0.01, 0]), np.array([0.01, -0.01, 0.2])
    path_m = np.linalg.norm(target_m - tx_m, axis=1) + np.linalg.norm(target_m - rx_m, axis=1)

    scan = handsar.load(FILES / f"scan.{suffix}")
    assert_allclose(scan.samples, np.exp(-2j * np.pi * np.outer(path_m, FREQUENCIES_HZ) / 2e8), atol=1e-6)
    arrays = {"frequencies_hz": FREQUENCIES_HZ, "tx_m": tx_m, "rx_m": rx_m, "sweep": sweep, "t_s": 100 + 0.05 * sweep}
    for name, values in arrays.items():
        assert_allclose(getattr(scan, name), values, rtol=1e-12, err_msg=name)
    assert_has(scan, {"region": REGION, "wave_speed_m_s": 2e8})


@pytest.mark.parametrize("suffix", ["npz", "mat", "h5"])
def test_a_volume_file_opens(suffix):
    volume = load_volume(FILES / f"volume.{suffix}")
    assert volume.values.dtype == np.complex64
    assert_array_equal(volume.values, stored_values())
    assert np.abs(volume.values[3, 1, 2]) == pytest.approx(3.855528)
    assert_array_equal(volume.frequencies_hz, FREQUENCIES_HZ)
    assert_has(volume, {"region": REGION, "options": handsar.Options(**OPTIONS), "wave_speed_m_s": 2e8, "rows": 24})
    assert_has(volume, {"error_db": -300, "warnings": (WARNING,)})


def test_a_nrrd_file_opens_and_the_same_volume_is_still_written_like_it(tmp_path):
    magnitude, header = nrrd.read(str(FILES / "volume.nrrd"))
    assert_allclose(magnitude, np.abs(stored_values()), rtol=1e-6)
    assert_allclose(header["space origin"], [-20, -30, 180])
    assert_allclose(header["space directions"], np.diag([10, 20, 20]))
    notes = OPTIONS | {"warnings": WARNING, "rows": 24, "handsar_format_version": 1}
    assert {name: header[name] for name in notes} == {name: str(value) for name, value in notes.items()}

    handsar.save_volume(load_volume(FILES / "volume.npz"), tmp_path / "today.nrrd")
    magnitude_today, header_today = nrrd.read(str(tmp_path / "today.nrrd"))
    assert_allclose(magnitude_today, magnitude, rtol=1e-6)
    for name in header.keys() - {"handsar_format_version"}:
        assert_array_equal(header_today[name], header[name], err_msg=name)


def test_a_calibration_opens():
    calibration = Calibration.load(FILES / "calibration.json")
    stored = json.loads((FILES / "calibration.json").read_text())
    for name in stored.keys() - {"format", "version"}:
        assert_array_equal(getattr(calibration, name), stored[name], err_msg=name)
    assert calibration.channels == 12
    assert_allclose([calibration.delay_s, calibration.clock_offset_s], [0.5e-9, 15e-3], rtol=0.01)
    assert_allclose(calibration.lever_arm_m, [3e-3, -3e-3, 2.6e-3], rtol=0.01)


@pytest.mark.parametrize("name", ["rig-ti.toml", "rig-vna.toml"])
def test_a_rig_keeps_every_setting_of_its_devices(name):
    rig, tables = load_rig(FILES / name), tomllib.loads((FILES / name).read_text())
    for table in ("radar", "tracker"):
        settings = {key: FILES / value if key == "config" else value for key, value in tables[table].items()}
        del settings["type"]
        assert_has(getattr(rig, table), settings)
    for key, values in tables["antennas"].items():
        assert_array_equal(getattr(rig.antennas, key), values, err_msg=key)


def test_a_rig_keeps_its_other_tables():
    rig, measured = load_rig(FILES / "rig-ti.toml"), Calibration.load(FILES / "calibration.json")
    assert_has(rig, {"name": "TI rig", "wave_speed_m_s": 2e8, "max_range_m": 1.5})
    assert rig.options == OPTIONS | {"leakage_range_m": 0.06}
    assert rig.region == handsar.Region([-0.1, -0.05, 0.15], [0.1, 0.05, 0.35], [41, 21, 11])
    assert (len(rig.antennas.tx_m), len(rig.antennas.rx_m)) == (3, 4)
    assert_allclose(rig.mount.apply([0, 0, 1]), [0.96, -0.03, 0.30])
    assert_has(
        rig.limits, {"max_gap_s": 0.08, "frozen_after_s": 0.04, "max_speed_m_s": math.inf, "max_turn_deg_s": 500}
    )
    assert rig.calibration.to_dict() == measured.to_dict()
    assert_allclose(rig.correction.delay_s, measured.delay_s + 0.25e-9)
    assert_allclose(rig.correction.clock_offset_s, measured.clock_offset_s - 0.005)
    assert_allclose(rig.correction.channel_gain, measured.channel_gain)


@pytest.mark.parametrize("name", sorted(path.name for path in FILES.iterdir()))
def test_info_describes_each(name):
    assert len(invoke("info", FILES / name).stdout.splitlines()) > 1
