"""Proposed regions, warnings about given ones, and measures of an image."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import handsar
from handsar import Region
from handsar.imaging.metrics import point_spread, psnr_db
from support.imaging import raster_m, scan_of, wand_scan
from support.reference_data import reference_path

WIDE_HZ = np.linspace(12e9, 15e9, 32)


def brightest_m(volume):
    return volume.region.points_m(np.abs(volume.values).argmax())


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


def test_the_measured_plate_is_found_without_its_region():
    volume = handsar.reconstruct(handsar.load(reference_path("data/scans/plate-77ghz.npz")).replace(region=None))
    x_m, y_m, z_m = brightest_m(volume)
    assert (0.095 < x_m < 0.2, 0.019 < y_m < 0.136, abs(z_m - 0.325) < 0.015) == (True, True, True)


def test_a_coarse_grid_and_a_far_region_are_warned_of():
    scan = wand_scan(24)
    assert handsar.reconstruct(scan).warnings == ()
    (coarse,) = handsar.reconstruct(scan, region=Region(scan.region.min_m, scan.region.max_m, [5, 49, 21])).warnings
    assert "undersampled" in coarse
    assert "60 mm along x" in coarse
    assert "along y" not in coarse
    (far,) = handsar.reconstruct(scan, region=Region([0, 0, 0.7], [0.1, 0.1, 0.9], [21, 21, 21])).warnings
    assert "unambiguous range of 0.749 m" in far


def test_the_point_spread_of_a_sinc_is_the_textbooks():
    x = np.linspace(-200, 200, 80_001)
    assert point_spread(np.sinc(x), x) == pytest.approx((0.886, -13.26, -9.68), abs=0.03)


def test_psnr_is_against_the_peak():
    reference = np.array([2.0, 0, 0, 0])
    assert psnr_db(np.array([1, 0.2j, 0, 0]), reference) == pytest.approx(20)
