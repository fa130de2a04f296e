"""Walls and turned regions: their checks, their rays, and their way through files and messages."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from handsar_devices.errors import InputError
from handsar_devices.files.array_files import VERSION_NAME, open_arrays
from handsar_devices.files.recording import write_recording
from handsar_devices.files.scan_files import load_scan, save_scan
from handsar_devices.messages import wire
from handsar_devices.model.materials import parse_layers, with_known_depth
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan
from handsar_devices.model.wall import Wall
from handsar_devices.transport.replay import scan_stream

FACE = [0, 0, 0], [0, 0, 1]
PANEL = Wall([2.5, 1.0, 9], [0.012, 0.08], *FACE)
TURNED = Region([0, 0, 0], [1, 2, 3], [2, 3, 4], Rotation.from_rotvec([0.3, -1, 2]).as_matrix(), [1, 2, 3])
PLAIN = Scan(np.ones((4, 2)), [1e9, 2e9], np.eye(4, 3) - 2)


@pytest.mark.parametrize("height_m", [0.2, 0.003, 0])
@pytest.mark.parametrize("aside_m", [0, 0.05, 0.7])
def test_a_ray_is_the_quickest_of_all_bent_paths(height_m, aside_m):
    def length_m(steps_m):
        legs_m = np.hypot([*steps_m, aside_m - steps_m.sum()], [height_m, 0.012, 0.08, 0.058])
        return legs_m @ np.sqrt([1, 2.5, 1, 9])

    bounds_m = [(0, None)] * 3  # the air's step is among these, since in contact the length has a kink at 0
    least_m = minimize(length_m, np.full(3, aside_m / 4), bounds=bounds_m, tol=1e-14).fun
    assert PANEL.rays(np.array([0, 0, -height_m]), np.array([aside_m, 0, 0.15]))[0] == pytest.approx(least_m, abs=1e-7)


def test_the_gradient_is_that_of_the_length_in_the_air_and_in_each_layer():
    antenna_m, points_m = np.array([0.1, 0, -0.05]), np.array([[0, 0.1, z] for z in (-0.08, -0.02, 0.01, 0.05, 0.2)])
    ahead_m, behind_m = (PANEL.rays(antenna_m, points_m[:, None] + step * np.eye(3))[0] for step in (1e-5, -1e-5))
    np.testing.assert_allclose(PANEL.rays(antenna_m, points_m)[1], (ahead_m - behind_m) / 2e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([0.9], []), "layer_permittivity.*below 1"),
        (([np.nan], []), "layer_permittivity.*not finite"),
        (([], []), "layer_permittivity"),
        (([2, 3], [0]), "layer_thickness_m must be above 0"),
        (([2, 3], []), "layer_thickness_m needs"),
        (([2], [], [0, 0, 0], [0, 0, 0]), "surface_normal.*zero"),
        (([2], [], [0, 0, 0]), "together"),
    ],
)
def test_an_impossible_wall_is_refused_by_name(arguments, words):
    with pytest.raises(InputError, match=words):
        Wall(*arguments)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".h5", ".mcap"])
@pytest.mark.parametrize("changes", [{"wall": PANEL}, {"wall": Wall(6.5)}, {"region": TURNED}], ids=str)
def test_files_keep_them_under_a_version_that_older_readers_refuse(tmp_path, suffix, changes):
    scan, path = PLAIN.replace(**changes), tmp_path / f"scan{suffix}"
    if suffix == ".mcap":
        write_recording(path, *scan_stream(scan, "wall"))
        assert b"format_version\x03\x00\x00\x001.1" in path.read_bytes()
    else:
        save_scan(scan, path)
        with open_arrays(path) as file:
            assert file.read(VERSION_NAME).item() == 1.1
    assert (load_scan(path).wall, load_scan(path).region) == (scan.wall, scan.region)


def test_plain_names_need_no_version_but_a_face_needs_its_layers(tmp_path):
    arrays = {name: getattr(PLAIN, name) for name in ("samples", "frequencies_hz", "tx_m")}
    np.savez(tmp_path / "wall.npz", **arrays, **PANEL.to_dict())
    assert load_scan(tmp_path / "wall.npz").wall == PANEL
    np.savez(tmp_path / "face.npz", **arrays, surface_normal=[0, 0, 1])
    with pytest.raises(InputError, match="layer_permittivity"):
        load_scan(tmp_path / "face.npz")


def test_a_start_may_not_have_both_a_face_and_a_slow_wave():
    with pytest.raises(wire.MessageError, match="wave_speed_m_s"):
        wire.decode(wire.encode(wire.Start("s", np.array([1e9]), wave_speed_m_s=1e8, wall=PANEL)))


def test_a_turned_region_gives_its_places_in_the_world():
    np.testing.assert_allclose(TURNED.points_m([0, 1]), [[1, 2, 3], np.add([1, 2, 3], TURNED.turn[2])])
    np.testing.assert_allclose(TURNED.centre_m, TURNED.corners_m.mean(axis=0))
    with pytest.raises(InputError, match="right-handed"):
        Region([0, 0, 0], [1, 1, 1], [2, 2, 2], np.diag([1, 1, -1]))


@pytest.mark.parametrize(
    ("text", "wall"),
    [
        ("6.5", Wall(6.5)),
        (" Concrete ", Wall(5.24)),
        ("Ceiling board 20 cm", Wall([1.48, 1], [0.2])),
        ("plasterboard 12.5mm,1.1:80 mm; brick", Wall([2.73, 1.1, 3.91], [0.0125, 0.08])),
    ],
)
def test_layers_in_words(text, wall):
    assert parse_layers(text) == wall


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("6,5", "point"),
        ("wood 12,5mm, air", "point"),
        ("wood, brick", "thickness"),
        ("wood 12", "unit"),
        ("tin", "one of"),
    ],
)
def test_unclear_layers_are_refused(text, words):
    with pytest.raises(InputError, match=words):
        parse_layers(text)


def test_a_known_depth_changes_only_its_own_layer():
    assert with_known_depth(Wall(4), 0.09, 0.06) == Wall(9)
    assert with_known_depth(Wall([4, 4], [0.03]), 0.09, 0.06) == Wall([4, 16], [0.03])
    with pytest.raises(InputError, match="below 1"):
        with_known_depth(Wall(4), 0.02, 0.06)
