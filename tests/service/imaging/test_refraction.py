"""Behind a wall, and on a turned region, the engine keeps the promises that it keeps in air."""

import nrrd
import numpy as np
import pytest
from scipy.signal import find_peaks
from scipy.spatial.transform import Rotation

import handsar
from handsar import InputError, Region
from handsar.formats import load_volume
from handsar.imaging.metrics import error_db
from handsar.imaging.options import PROMISED_ERROR_DB
from handsar_devices.simulator.judge import sampled_judge
from handsar_devices.simulator.simulation import Simulation
from handsar_devices.simulator.walls import panel
from harness import streamed
from support.imaging import true_error_db, wand_scan
from support.walls import random_wall_scan


@pytest.mark.parametrize("seed", range(12))
def test_any_wall(seed):
    scan, quality = random_wall_scan(seed), list(PROMISED_ERROR_DB)[seed % 3]
    direct = handsar.reconstruct(scan, algorithm="bpa", weighting="none")
    judge = sampled_judge(scan, direct.values, probes=80)
    assert judge(direct.values) < -45
    volume = handsar.reconstruct(scan, quality=quality, weighting="none")
    assert error_db(volume.values, direct.values) < PROMISED_ERROR_DB[quality]
    assert not any("self-check" in warning for warning in volume.warnings)


def test_subimages_that_are_kept_serve_behind_a_wall_at_the_first_try(monkeypatch):
    scan = panel(np.random.default_rng(1), elements=64, shape=(64, 64, 32))
    first = handsar.imaging.engine.ladder(handsar.Options())[:1]
    monkeypatch.setattr(handsar.imaging.engine, "ladder", lambda _: first)
    volume = streamed(scan, 4, weighting="none")
    assert volume.error_db == pytest.approx(true_error_db(scan, volume.values, probes=100), abs=4)
    assert volume.error_db < -30


def test_the_wall_demo_shows_its_bars_and_its_pipe_with_no_warning():
    simulation = Simulation("wall", "pair")
    volume = handsar.reconstruct(simulation.scan(), quality="fast", **simulation.start.options)
    levels = np.abs(volume.values).max(axis=(0, 1))
    depths_m = volume.z_m[find_peaks(levels, height=levels.max() / 3, prominence=levels.max() / 6)[0]]
    np.testing.assert_allclose(depths_m, [0.045, 0.065, 0.135], atol=0.004)
    assert (volume.axis_names[2], volume.warnings) == ("depth", ())


def test_a_face_behind_the_antennas_is_refused_and_a_few_inside_it_are_warned_of():
    scan = wand_scan(16)
    with pytest.raises(InputError, match="face is behind the antennas"):
        handsar.reconstruct(scan.replace(wall=handsar.Wall(4, [], [0, 0, 0.2], [0, 0, -1])))
    volume = handsar.reconstruct(scan.replace(wall=handsar.Wall(4, [], [0, 0, 0.008], [0, 0, 1])))
    assert "inside the wall" in volume.warnings[-1]


@pytest.mark.parametrize("algorithm", ["hhffbpa", "epc-rma"])
def test_turning_the_scan_with_its_region_changes_nothing(algorithm):
    scan, turn, shift_m = wand_scan(24), Rotation.from_rotvec([1, -2, 0.5]), np.array([3, -1, 2])
    region = Region(**scan.region.to_dict(), turn=turn.as_matrix().T, origin_m=shift_m)
    turned = handsar.reconstruct(scan.replace(tx_m=turn.apply(scan.tx_m) + shift_m), region=region, algorithm=algorithm)
    plain = handsar.reconstruct(scan, algorithm=algorithm)
    assert error_db(turned.values, plain.values) < -30
    assert turned.warnings == plain.warnings


def test_volume_files_carry_the_wall_and_the_turn(tmp_path):
    volume = handsar.reconstruct(random_wall_scan(2).select(slice(20)))
    for suffix in (".npz", ".mat", ".h5"):
        handsar.save_volume(volume, tmp_path / f"volume{suffix}")
        loaded = load_volume(tmp_path / f"volume{suffix}")
        assert (loaded.region, loaded.wall) == (volume.region, volume.wall)
    handsar.save_volume(volume, tmp_path / "volume.nrrd")
    header = nrrd.read_header(str(tmp_path / "volume.nrrd"))
    last_mm = header["space origin"] + np.subtract(volume.region.shape, 1) @ header["space directions"]
    np.testing.assert_allclose(last_mm, 1e3 * volume.region.corners_m[-1])
