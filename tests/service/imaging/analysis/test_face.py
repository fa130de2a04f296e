"""Finding a wall's face, removing its echo, and a region whose z is the depth below it."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import handsar
from handsar import InputError, Scan, Wall
from handsar.imaging.analysis.face import with_face
from handsar.imaging.metrics import likeness
from handsar_devices.simulator.echoes import echoes, surface_echoes
from handsar_devices.simulator.motion import wander
from handsar_devices.simulator.walls import rebar
from support.imaging import raster_m, scan_of
from support.reference_data import reference_path
from support.walls import assert_bars_show, with_surface_echo

BAND_HZ = np.linspace(1e9, 6e9, 26)


@pytest.fixture(scope="module")
def clean():
    return rebar(np.random.default_rng(0), sweeps=1500, shape=(26, 26, 25))


def assert_found(scan):
    found, middle_m = with_face(scan.replace(wall=Wall(6), region=None)).wall, scan.tx_m.mean(axis=0)
    assert found.depths_m(middle_m) == pytest.approx(scan.wall.depths_m(middle_m), abs=0.002)
    assert found.normal @ scan.wall.normal > np.cos(np.radians(0.5))


def turned(scan, turn):
    wall = scan.wall.with_face(turn.apply(scan.wall.surface_point_m), turn.apply(scan.wall.normal))
    return scan.replace(tx_m=turn.apply(scan.tx_m), rx_m=turn.apply(scan.receivers_m), wall=wall, region=None)


def before(wall, places_m, *points_m):
    samples = 10 * surface_echoes(BAND_HZ, places_m, None, wall) + echoes(BAND_HZ, places_m, None, points_m, wall=wall)
    return Scan(samples, BAND_HZ, places_m, wall=wall)


def test_the_face_is_found_however_the_axes_lie(clean):
    assert_found(turned(with_surface_echo(clean), Rotation.from_rotvec([2, -1, 1])))


@pytest.mark.parametrize("lean_deg", [0, 1, 12])
def test_the_face_is_found_from_a_gantry(lean_deg):
    wall = Wall(6, [], [0, 0, 0.1], Rotation.from_rotvec([lean_deg, 0, 0], degrees=True).apply([0, 0, 1]))
    assert_found(before(wall, raster_m(16, 0.2), [0, 0, 0.15]))


def test_a_louder_foil_behind_the_face_is_not_taken_for_it():
    scan = before(Wall(2, [], [0, 0, 0.1], [0, 0, 1]), raster_m(16, 0.2, 0.02), [0, 0, 0.3])
    foil = surface_echoes(BAND_HZ, scan.tx_m, None, scan.wall.with_face([0, 0, 0.2], [0, 0, 1]))
    assert_found(scan.replace(samples=scan.samples + 40 * foil))


def test_without_a_face_it_declines(clean):
    noise = np.random.default_rng(0).normal(size=(*clean.samples.shape, 2)) @ [1, 1j]
    coupling = 100 * np.exp(-2j * np.pi * 0.04 * clean.frequencies_hz / 3e8)
    for samples in (clean.samples, clean.samples + coupling, noise, 0 * noise):
        with pytest.raises(InputError, match="no flat face"):
            handsar.reconstruct(clean.replace(samples=samples, wall=Wall(6.5)))
    with pytest.raises(InputError, match="too few"):
        with_face(Scan(noise[:, :1], [1e9], clean.tx_m, wall=Wall(6.5)))


def test_the_faces_echo_is_warned_of_and_removed_even_if_the_tracker_drifts(clean):
    hidden, wanted = with_surface_echo(clean, 30), handsar.reconstruct(clean, quality="fast").values
    assert "own face" in handsar.reconstruct(hidden, quality="fast").warnings[0]
    drift_m = wander(np.random.default_rng(0), 1, 0.001)(np.linspace(0, 1, clean.rows))
    drifting = hidden.replace(tx_m=hidden.tx_m + drift_m, rx_m=hidden.rx_m + drift_m)
    assert likeness(handsar.reconstruct(drifting, quality="fast", background="surface").values, wanted) > 0.95


def test_it_is_found_and_removed_when_each_row_holds_a_part_of_the_band(clean):
    halves = np.tile(np.arange(51) // 26 == np.arange(2)[:, None], (clean.rows // 2, 1))
    parts = clean.replace(samples=clean.samples * halves, sweep=np.arange(clean.rows) // 2)
    hidden = parts.replace(samples=with_surface_echo(clean).samples * halves, wall=Wall(6.5))
    volumes = (
        handsar.reconstruct(parts, quality="fast"),
        handsar.reconstruct(hidden, quality="fast", background="surface"),
    )
    assert likeness(volumes[0].values, volumes[1].values) > 0.95


def test_the_background_surface_needs_a_wall(clean):
    with pytest.raises(InputError, match="no wall"):
        handsar.reconstruct(clean.replace(wall=None), background="surface")


@pytest.mark.parametrize("wall", [None, Wall(6)], ids=["given", "found"])
def test_full_wave_bars_stand_above_what_is_left_of_the_face(wall):
    scan = handsar.load(reference_path("data/walls/bars-full-wave.npz"))
    assert_bars_show(handsar.reconstruct(scan.replace(wall=wall or scan.wall), background="surface"))


def test_a_proposed_region_has_depth_for_its_z():
    turn, point_m = Rotation.from_rotvec([1, 2, 0.4]), [0.02, -0.03, 0.16]
    scan = turned(before(Wall(6, [], [0, 0, 0.1], [0, 0, 1]), raster_m(20, 0.1, 0.015), point_m), turn)
    volume = handsar.reconstruct(scan.replace(wall=Wall(6)), background="surface", quality="fast")
    brightest = np.abs(volume.values).argmax()
    assert volume.axis_names[2] == "depth"
    assert volume.z_m[brightest % len(volume.z_m)] == pytest.approx(0.06, abs=0.004)
    np.testing.assert_allclose(volume.region.points_m(brightest), turn.apply(point_m), atol=0.008)
    assert volume.warnings == ()


def test_in_air_it_lies_in_the_frame_of_a_slanted_aperture():
    turn = Rotation.from_rotvec([0, 35, 0], degrees=True)
    scan = scan_of(turn.apply([[0.01, 0.02, 0.25]]), turn.apply(raster_m(24, 0.07)), region=None)
    region = handsar.propose_region(scan)
    np.testing.assert_allclose(region.turn, turn.as_matrix().T, atol=1e-6)
    assert region.min_m[2] < 0.25 < region.max_m[2]
