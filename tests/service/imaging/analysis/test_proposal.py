"""Proposed regions, warnings about given ones, and measures of an image."""

import re

import numpy as np
import pytest
from scipy.ndimage import map_coordinates
from scipy.spatial.transform import Rotation

import handsar
from handsar import Region
from handsar.imaging.analysis.proposal import propose
from handsar.imaging.metrics import point_spread, psnr_db
from support.imaging import raster_m, scan_of, wand_scan
from support.reference_data import reference_path

WIDE_HZ = np.linspace(12e9, 15e9, 32)


def holds(region, points_m):
    return not region.distances_m(np.asarray(points_m)).any()


def brightest_m(volume):
    """Between voxels too: a peak loses up to 0.5 dB to the grid, and two of the measured points are 0.2 dB apart."""
    power, region = np.abs(volume.values) ** 2, volume.region
    voxels = np.transpose(np.unravel_index(np.argsort(power, axis=None)[-50:], power.shape))
    around = (voxels[:, None] + np.mgrid[-2:3, -2:3, -2:3].reshape(3, -1).T / 4).reshape(-1, 3)
    return region.to_world(
        region.min_m + region.step_m * around[map_coordinates(power, around.T, mode="nearest").argmax()]
    )


@pytest.mark.parametrize("turn_degrees", [(0, 0), (180, 0), (90, 0), (0, -90), (30, 40), (-140, 20)])
def test_a_proposed_region_holds_the_target_whichever_way_the_scanner_looks(turn_degrees):
    turn, origin_m = Rotation.from_euler("xy", turn_degrees, degrees=True), np.array([2.0, -1.0, 0.5])
    target_m = turn.apply([0.04, -0.06, 0.35]) + origin_m
    scan = scan_of([target_m], turn.apply(raster_m(32, wobble_m=0.02)) + origin_m, frequencies_hz=WIDE_HZ, region=None)
    volume = handsar.reconstruct(scan)
    assert np.linalg.norm(brightest_m(volume) - target_m) < 0.01
    assert volume.warnings == ()


def test_a_flat_aperture_is_imaged_on_the_side_that_it_faces():
    scan = scan_of([[0, 0, -0.3]], raster_m(24), frequencies_hz=WIDE_HZ, region=None)
    assert handsar.propose_region(scan).min_m[2] > 0
    assert handsar.propose_region(scan, facing=[0, 0, -1]).max_m[2] < 0


def test_leakage_does_not_draw_the_region_to_the_antenna():
    scan = scan_of([[0, 0, 0.6]], raster_m(24), frequencies_hz=WIDE_HZ, region=None)
    region = handsar.propose_region(scan.replace(samples=scan.samples + 10))
    assert 0.3 < region.min_m[2] < 0.6 < region.max_m[2]


@pytest.mark.parametrize("rows", [1, 2, 24])
@pytest.mark.parametrize("frequencies_hz", [[13e9], WIDE_HZ])
def test_a_few_rows_or_one_frequency_still_get_a_region(rows, frequencies_hz):
    scan = scan_of([[-0.12, 0, 0.3]], raster_m(24)[:rows], frequencies_hz=frequencies_hz, region=None)
    region = handsar.propose_region(scan)
    assert region.min_m[2] < 0.3 < region.max_m[2]


@pytest.mark.parametrize(
    ("name", "held_mm", "brightest_mm", "within_mm", "deepest_mm"),
    [
        ("plate-77ghz", [(95, 19, 325), (200, 136, 325)], (115, 70, 325), 5, 250),
        ("letter-22ghz", [(80, 60, 190), (170, 180, 190)], (120, 120, 190), 70, 130),
        ("points-45ghz", [(30, 30, 34), (90, 90, 81)], (78, 61.5, 65), 3, 100),
        ("phantom-3ghz", [(15, 2.5, 27.5)], (15, 2.5, 27.5), 6, 120),
    ],
)
def test_measured_scans_are_found_without_their_regions(name, held_mm, brightest_mm, within_mm, deepest_mm):
    volume = handsar.reconstruct(handsar.load(reference_path(f"data/scans/{name}.npz")).replace(region=None))
    assert holds(volume.region, np.divide(held_mm, 1e3))
    assert np.linalg.norm(1e3 * brightest_m(volume) - brightest_mm) < within_mm
    assert 1e3 * volume.region.size_m[2] < deepest_mm
    assert not any(word in " ".join(volume.warnings) for word in ("guess", "unambiguous", "undersampled"))


def test_a_wandering_flight_through_clutter_gets_a_guess_and_says_so():
    proposal = propose(handsar.load(reference_path("data/scans/flight-4ghz.npz")))
    assert proposal.is_guess
    assert "--region" in proposal.notes[0]


@pytest.mark.parametrize(("length_m", "wall_m", "wall_gain"), [(0.07, 2.3, 3), (0.15, 2.0, 2), (0.04, 1.2, 10)])
@pytest.mark.parametrize("along", [0, 1])
def test_a_short_line_gets_one_slice_through_its_object_and_the_wall_is_named(length_m, wall_m, wall_gain, along):
    line_m, band_hz = np.outer(np.linspace(0, length_m, 160), np.eye(3)[along]), np.linspace(77e9, 80e9, 64)
    target_m = line_m[60] + [0, 0, 0.25]
    near, wall = (scan_of([at_m], line_m, frequencies_hz=band_hz, region=None) for at_m in (target_m, [0, 0, wall_m]))
    volume = handsar.reconstruct(near.replace(samples=near.samples + wall_gain * wall.samples))
    assert volume.region.shape[1 - along] == 1
    assert volume.region.size_m.max() < 0.3
    assert np.linalg.norm(brightest_m(volume) - target_m) < 0.01
    (listed,) = volume.warnings
    assert float(re.search(r"range of ([\d.]+) m", listed)[1]) == pytest.approx(wall_m, abs=0.05)


@pytest.mark.parametrize("shape", ["ring", "cylinder", "bowl", "square"])
def test_an_aperture_that_surrounds_its_scene_looks_inward(shape):
    angle, count = np.linspace(0, 2 * np.pi, 120, endpoint=False), np.arange(900)
    ring_m = 0.1 * np.column_stack([np.cos(angle), 0 * angle, np.sin(angle)])
    across = np.sqrt(1 - (count / 900) ** 2)
    places_m = {
        "ring": ring_m,
        "cylinder": np.concatenate([ring_m + np.array([0, y_m, 0]) for y_m in np.linspace(-0.05, 0.05, 12)]),
        "bowl": 0.1 * np.column_stack([across * np.cos(2.4 * count), -count / 900, across * np.sin(2.4 * count)]),
        "square": 0.1 * ring_m / np.abs(ring_m).max(axis=1, keepdims=True),
    }[shape]
    origin_m = np.array([1.0, 2.0, -0.5])
    target_m = origin_m + np.array([0.02, -0.02 * (shape in ("cylinder", "bowl")), -0.03])
    volume = handsar.reconstruct(scan_of([target_m], places_m + origin_m, frequencies_hz=WIDE_HZ / 2, region=None))
    assert np.linalg.norm(brightest_m(volume) - target_m) < 0.005
    assert volume.region.size_m.max() < 0.2
    assert (volume.region.shape[1] == 1) == (shape in ("ring", "square"))
    assert not any("guess" in warning for warning in volume.warnings)


def test_a_region_stays_within_the_unambiguous_range():
    volume = handsar.reconstruct(scan_of([[0.03, 0, 0.6]], raster_m(32), region=None))
    assert np.linalg.norm(brightest_m(volume) - [0.03, 0, 0.6]) < 0.01
    assert volume.warnings == ()


def test_noise_gets_a_guess_and_says_so():
    scan = scan_of([[0, 0, 0.3]], raster_m(24), frequencies_hz=WIDE_HZ, region=None)
    noise = np.random.default_rng(0).normal(size=(scan.rows, 64)).view(complex)
    assert any("is a guess" in warning for warning in handsar.reconstruct(scan.replace(samples=noise)).warnings)


def test_a_coarse_grid_and_a_far_region_are_warned_of():
    scan = wand_scan(24)
    assert handsar.reconstruct(scan).warnings == ()
    (coarse,) = handsar.reconstruct(scan, region=Region(scan.region.min_m, scan.region.max_m, [5, 49, 21])).warnings
    assert "undersampled" in coarse
    assert "60 mm along x" in coarse
    assert "along y" not in coarse
    *_, far = handsar.reconstruct(scan, region=Region([0, 0, 0.7], [0.1, 0.1, 0.9], [21, 21, 21])).warnings
    assert "unambiguous range of 0.749 m" in far


def test_the_point_spread_of_a_sinc_is_the_textbooks():
    x = np.linspace(-200, 200, 80_001)
    assert point_spread(np.sinc(x), x) == pytest.approx((0.886, -13.26, -9.68), abs=0.03)


def test_psnr_is_against_the_peak():
    reference = np.array([2.0, 0, 0, 0])
    assert psnr_db(np.array([1, 0.2j, 0, 0]), reference) == pytest.approx(20)
