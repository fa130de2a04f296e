"""`handsar import arrays` on files that keep their coordinates in their own ways."""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import handsar
from handsar_devices.errors import InputError
from handsar_devices.files.scan_files import save_scan
from handsar_devices.model.calibration import Calibration
from handsar_devices.model.losses import Losses
from handsar_devices.model.provenance import Focus, Provenance
from handsar_devices.model.region import Region
from handsar_devices.model.wall import Wall
from handsar_devices.simulator.motion import sweeping
from support.array_files import POINT_M, RASTER, WRITERS, assert_same_rows, point_scan
from support.commands import output_of
from support.slow_sweeps import slow_scan

SCAN = point_scan()
CUBE, GHZ = SCAN.samples.reshape(11, 13, 24), SCAN.frequencies_hz / 1e9
X_MM, Y_MM = np.linspace(0, 90, 13), np.linspace(0, 75, 11)
GRID_X_MM, GRID_Y_MM = np.meshgrid(X_MM, Y_MM)
BAND = ("--frequencies-ghz", "12:15:24")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def imported(*words):
    said = output_of("import", "arrays", *words, "-o", "s.npz", "--no-check")
    return handsar.load("s.npz"), said


def assert_rows_fit_their_places(scan):
    path_m = 2 * np.linalg.norm(scan.tx_m - POINT_M, axis=1)
    expected = np.exp(-2j * np.pi * np.outer(path_m, scan.frequencies_hz) / scan.wave_speed_m_s)
    np.testing.assert_allclose(scan.samples, expected, atol=1e-3)
    assert scan.rx_m is None


def test_an_npy_cube_takes_a_raster_or_the_files_beside_it():
    for name, array in {"cube": np.asfortranarray(CUBE), "f_ghz": GHZ, "x_mm": X_MM, "y": Y_MM}.items():
        np.save(name, array)
    assert_same_rows(imported("cube.npy", *BAND, "--poses", RASTER)[0], SCAN)
    beside = ("--var", "frequencies_hz=f_ghz.npy", "--var", "x=x_mm.npy", "--var", "y=y.npy", "--length-unit", "mm")
    assert_same_rows(imported("cube.npy", *beside)[0], SCAN)
    with pytest.raises(InputError, match=r"--frequencies-ghz.*--poses"):
        imported("cube.npy")


def test_an_npy_that_is_pickled_or_cut_is_refused():
    np.save("objects.npy", np.array([{}], object))
    np.save("cut.npy", CUBE)
    Path("cut.npy").write_bytes(Path("cut.npy").read_bytes()[:-8])
    for name, cause in (("objects.npy", "pickled"), ("cut.npy", "declares shape")):
        with pytest.raises(InputError, match=cause):
            imported(name, *BAND, "--poses", RASTER)


@pytest.mark.parametrize("name", ["plain.npz", "columns.mat"])
@pytest.mark.parametrize(
    "arrays",
    [
        {"S": CUBE, "X": GRID_X_MM, "Y": GRID_Y_MM},
        {"S": CUBE, "X": GRID_X_MM.T, "Y": GRID_Y_MM.T, "Z": 0},
        {"S": CUBE.transpose(1, 2, 0), "x": X_MM, "y_m": Y_MM / 1e3},
        {"S": CUBE[:, None], "xpos": X_MM, "ypos": GRID_Y_MM},
        {"S": CUBE, **dict(zip("XY", np.meshgrid(X_MM, Y_MM, GHZ), strict=False))},
        {"S": SCAN.samples, "x": GRID_X_MM.ravel(), "y": GRID_Y_MM.ravel()},
        {"S": CUBE, "x": X_MM, "y": Y_MM, "z": np.arange(100, 300), "t": np.arange(24)},
        {"S": CUBE[0].T, "x": X_MM},
        {"S": CUBE[3], "x": X_MM, "y": Y_MM[3]},
    ],
)
def test_vectors_and_grids_place_the_rows(name, arrays):
    WRITERS[name](Path(name), arrays | {"freq_GHz": GHZ, "temperature": 21.0})
    scan, said = imported(name, "--length-unit", "mm")
    assert_rows_fit_their_places(scan)
    assert "temperature" in said.partition("not used")[2] and "warning" not in said


def test_a_struct_s_grids_are_named_and_their_unit_is_asked_for():
    savemat("a.mat", {"data": {"S": CUBE, "across": GRID_X_MM, "up": GRID_Y_MM}})
    names = ("--var", "x=data.across", "--var", "y=up")
    with pytest.raises(InputError, match=r"unit of 'across'.*--length-unit"):
        imported("a.mat", *BAND, *names)
    assert_same_rows(imported("a.mat", *BAND, *names, "--length-unit", "mm")[0], SCAN)
    with pytest.raises(InputError, match="--var x and --poses"):
        imported("a.mat", *BAND, *names, "--poses", RASTER)


def test_flattened_grids_follow_the_habit_of_the_program_that_saved_them():
    grids = {"x_mm": GRID_X_MM, "y_mm": GRID_Y_MM}
    np.savez("a.npz", s=SCAN.samples, **grids)
    savemat("a.mat", {"s": CUBE.reshape(-1, 24, order="F"), **grids})
    for name, fastest in (("a.npz", "last"), ("a.mat", "first")):
        scan, said = imported(name, *BAND)
        assert_rows_fit_their_places(scan)
        assert f"the {fastest} axis running fastest" in said


@pytest.mark.parametrize(("samples", "x_mm"), [(CUBE[:, :11], X_MM[:11]), (SCAN.samples, X_MM)])
def test_axes_that_their_lengths_do_not_tell_apart_are_asked_for(samples, x_mm):
    np.savez("a.npz", s=samples, x_mm=x_mm, y_mm=Y_MM)
    with pytest.raises(InputError, match="--axes x,y or --axes y,x"):
        imported("a.npz", *BAND)
    assert_rows_fit_their_places(imported("a.npz", *BAND, "--axes", "y,x")[0])


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [({"x_mm": X_MM}, "axis of 11; name it with --var y="), ({"x_mm": X_MM[1:], "y_mm": Y_MM}, "x has 12 values")],
)
def test_coordinates_that_do_not_cover_the_samples_are_refused(arrays, cause):
    np.savez("a.npz", s=CUBE, **arrays)
    with pytest.raises(InputError, match=cause):
        imported("a.npz", *BAND)


def test_a_gap_between_the_antennas_turns_with_the_scanner():
    np.savez("a.npz", s=CUBE, x_mm=X_MM, y_mm=Y_MM)
    gap = ("--tx-mm", "-20,0,0", "--rx-mm", "20,0,0")
    for more, half_m in (((), [0.02, 0, 0]), (("--poses", RASTER, "--mount-quaternion", "0,0,1,0"), [-0.02, 0, 0])):
        scan, _ = imported("a.npz", *BAND, *gap, *more)
        assert_same_rows(scan, SCAN.replace(tx_m=SCAN.tx_m - half_m, rx_m=SCAN.tx_m + half_m))


def test_transmitters_and_receivers_may_have_their_own_coordinates():
    np.savez("a.npz", s=CUBE, tx_x_mm=Y_MM, rx_x_mm=X_MM)
    scan, _ = imported("a.npz", *BAND)
    np.testing.assert_allclose(1e3 * np.array([scan.tx_m[:, 0], scan.rx_m[:, 0]]), SCAN.tx_m.T[1::-1] * 1e3)
    np.savez("a.npz", s=CUBE, tx_x_mm=X_MM, rx_x_mm=X_MM + 40, y_mm=Y_MM)
    assert_same_rows(imported("a.npz", *BAND)[0], SCAN.replace(rx_m=SCAN.tx_m + np.array([0.04, 0, 0])))


def test_what_an_option_overrules_or_cannot_do_is_said():
    np.savez("a.npz", samples=SCAN.samples, tx_m=SCAN.tx_m, rx_m=SCAN.tx_m + 0.01)
    assert "'rx_m' is not used" in imported("a.npz", *BAND, "--poses", RASTER)[1]
    assert "not used  rx_m" in imported("a.npz", *BAND, "--var", "rx_m=")[1]
    assert "no mount" in imported("a.npz", *BAND, "--mount-mm", "0,0,5")[1]


@pytest.mark.parametrize("name", ["ours.npz", "ours.mat", "ours.h5"])
def test_a_scan_in_band_parts_takes_a_calibration_and_keeps_its_wall_and_turned_region(name):
    wall = Wall([2, 4], [0.01], [0, 0, 0.1], [0, 0.6, 0.8])
    region = Region([0, 0, 0], [0.1, 0.1, 0.1], [3, 3, 3], wall.directions, wall.origin_m)
    ours = slow_scan(sweeping(0.2, 2, 5), [[0, 0, 0.2]], 5, 1.0, 4, wall=wall, region=region)
    save_scan(ours, name)
    Calibration(channel_gain=[2.0]).save("calibration.json")
    scan = imported(name, "--calibration", "calibration.json")[0]
    np.testing.assert_allclose(scan.samples, ours.samples / 2)
    assert (scan.wall, scan.region, scan.sweep.tolist()) == (wall, region, ours.sweep.tolist())


KNOWN = Provenance(
    name="Стена",
    measured=datetime(2026, 3, 4, tzinfo=UTC),
    options={"quality": "fine"},
    losses=Losses(kept=143, missing=9),
    calibration=Calibration(delay_s=1e-9, clock_offset_s=0.25).to_dict(),
    autofocus=Focus(0.001),
)


@pytest.mark.parametrize("name", ["ours.npz", "ours.mat", "ours.h5"])
def test_our_own_file_keeps_its_provenance(name):
    save_scan(SCAN.replace(provenance=KNOWN), name)
    scan, said = imported(name)
    assert scan.provenance == KNOWN
    assert "not used" not in said


def test_new_poses_keep_only_what_was_done_to_the_samples():
    save_scan(SCAN.replace(provenance=KNOWN), "ours.npz")
    expected = replace(KNOWN, calibration=Calibration(delay_s=1e-9).to_dict(), autofocus=None)
    assert imported("ours.npz", "--poses", RASTER)[0].provenance == expected


@pytest.mark.parametrize("offset_s", [0, 0.125])
def test_a_second_calibration_is_warned_of_and_noted_once(offset_s):
    save_scan(SCAN.replace(provenance=KNOWN, t_s=np.arange(SCAN.rows)), "ours.npz")
    Calibration(delay_s=1e-9, clock_offset_s=offset_s).save("more.json")
    scan, said = imported("ours.npz", "--calibration", "more.json")
    both = Calibration.from_dict(scan.provenance.calibration)
    assert (both.delay_s, both.clock_offset_s) == (2e-9, 0.25 + offset_s)
    assert "calibrated already" in said


def test_a_damaged_provenance_does_not_stop_the_import():
    np.savez("a.npz", samples=SCAN.samples, tx_m=SCAN.tx_m, handsar_provenance="{")
    scan, said = imported("a.npz", *BAND)
    assert scan.provenance == Provenance()
    assert "are not kept" in said
