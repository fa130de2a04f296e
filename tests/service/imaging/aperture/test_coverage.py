import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from handsar.imaging.aperture.coverage import MAX_MAP_SIDE, Cell, Coverage
from handsar.imaging.hhffbpa.direct import backproject_points
from handsar_devices.files.scan_files import load_scan
from handsar_devices.model.arrays import LIGHT_SPEED_M_S
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan
from handsar_devices.simulator.echoes import echoes
from support.reference_data import reference_path
from support.walls import BOX, SCAN, WALL

FREQUENCIES_HZ = np.linspace(12e9, 15e9, 24)
REGION = Region([-0.15, -0.15, 0.25], [0.15, 0.15, 0.55], [31, 31, 31])
SPACING_M = LIGHT_SPEED_M_S / 15e9 / (4 * 0.15 / np.hypot(0.15, 0.4))


def sheet(x_m, y_m):
    x, y = np.meshgrid(x_m, y_m)
    return np.stack([x.ravel(), y.ravel(), np.zeros(x.size)], axis=1)


def strokes(apart_m):
    return sheet(np.arange(-0.18, 0.18, apart_m), np.linspace(-0.18, 0.18, 100))


def mapped(places_m, region=REGION):
    return Coverage(FREQUENCIES_HZ, LIGHT_SPEED_M_S).update(places_m, region)


def cell_at(coverage, point_m):
    return coverage.cells[tuple(((coverage.axes[:2] @ point_m - coverage.corner_m) / coverage.cell_m).astype(int))]


def test_strokes_within_the_spacing_leave_no_gap_and_wider_ones_do():
    close, wide = mapped(strokes(0.98 * SPACING_M)), mapped(strokes(1.4 * SPACING_M))
    assert close.spacing_m == pytest.approx(SPACING_M)
    assert close.share == 1
    assert wide.share < 0.3
    assert np.mean(wide.cells == Cell.GAP) > 0.7 * (0.3 / 0.36) ** 2


def test_a_hole_is_a_gap_where_it_lies_and_the_rest_is_unswept():
    places_m = strokes(0.005)
    hole_m = np.array([0.08, 0.05, 0])
    coverage = mapped(places_m[(np.linalg.norm(places_m - hole_m, axis=1) > 0.02) & (places_m[:, 0] > 0)])
    assert cell_at(coverage, hole_m) == Cell.GAP
    assert cell_at(coverage, hole_m * [1, -1, 1]) == Cell.COVERED
    assert cell_at(coverage, hole_m * [-1, 1, 1]) == Cell.UNSWEPT
    assert coverage.share == pytest.approx(0.5 - np.pi * 0.02**2 / 0.3**2, abs=0.02)


def test_a_low_share_says_what_it_means():
    places_m = strokes(0.005)
    assert mapped(places_m).note == ""
    assert re.match(r"Only 3[34] % ", mapped(places_m[np.abs(places_m[:, 0]) < 0.052]).note)
    assert "from one side: the scanner covered 0 %" in mapped(places_m + np.array([0.4, 0, 0])).note


def test_one_stroke_that_bends_faces_the_region_and_covers_a_section():
    x_m = np.linspace(-0.2, 0.2, 200)
    bend_m = 0.05 * np.cos(15 * x_m)
    coverage = mapped(np.column_stack([x_m, bend_m, bend_m]), Region([-0.15, 0, 0.25], [0.15, 0, 0.55], [31, 1, 31]))
    assert (coverage.axes[2].tolist(), coverage.share, coverage.facing) == ([0, 0, 1], 1, None)


def test_the_measured_flight_looks_across_at_its_region_from_one_side():
    scan = load_scan(reference_path("data/scans/flight-4ghz.npz"))
    coverage = Coverage(scan.frequencies_hz, scan.wave_speed_m_s).update(scan.tx_m, scan.region)
    assert coverage.axes[2].tolist() == [0, 0, -1] and "from one side" in coverage.note
    assert coverage.facing.tolist() == [0, -1, 0]
    assert coverage.share == pytest.approx(scan.tx_m[:, 0].max() - 1.2, abs=2 * coverage.cell_m)  # of a metre


def test_the_resolution_is_the_distance_to_a_points_first_null():
    places_m = sheet(np.linspace(-0.15, 0.15, 40), np.linspace(-0.05, 0.05, 20))
    scan = Scan(echoes(FREQUENCIES_HZ, places_m, None, REGION.centre_m[None]), FREQUENCIES_HZ, places_m)
    offsets_m = np.linspace(0, 0.08, 321)
    for axis, resolution_m in zip(np.eye(3), mapped(places_m).resolution_m, strict=True):
        profile = np.abs(backproject_points(scan, REGION.centre_m + offsets_m[:, None] * axis))
        rising = np.diff(profile) > 0
        assert resolution_m == pytest.approx(offsets_m[np.argmax(rising & (profile[1:] < profile[0] / 2))], rel=0.1)


def test_one_place_or_one_frequency_resolves_nothing():
    coverage = Coverage(np.array([24e9]), LIGHT_SPEED_M_S).update(np.zeros((1, 3)), REGION)
    assert np.isinf(coverage.resolution_m).all()


@pytest.mark.parametrize("seed", range(12))
def test_an_aperture_may_face_any_way(seed):
    rng = np.random.default_rng(seed)
    rotation, origin_m = Rotation.random(rng=rng), rng.uniform(-5, 5, 3)
    centre_m = origin_m + rotation.apply([0, 0, 0.4])
    coverage = mapped(origin_m + rotation.apply(strokes(0.005)), Region(centre_m - 0.05, centre_m + 0.05, [9] * 3))
    right, up, forward = coverage.axes
    assert forward @ rotation.apply([0, 0, 1]) > np.cos(np.radians(21))
    assert np.cross(forward, up) == pytest.approx(right)
    assert coverage.share > 0.9


def test_a_long_scan_is_kept_in_bounded_memory_and_stays_covered():
    rng = np.random.default_rng(0)
    coverage = Coverage(FREQUENCIES_HZ, LIGHT_SPEED_M_S)
    for _ in range(40):
        latest = coverage.update(rng.uniform([-0.16, -0.16, -0.02], [0.16, 0.16, 0.02], (10_000, 3)), REGION)
    assert len(coverage.places_m) < 30_000
    assert latest.share == 1
    assert max(coverage.update(np.array([[9e6, 0, 0]]), REGION).cells.shape) <= MAX_MAP_SIDE


@pytest.mark.parametrize("offset_m", [(0, 0, 0.002), (0, 0, -0.002), (0.002, 0, 0), (0, -0.002, 0)])
def test_an_array_all_round_the_region_has_one_front_however_it_is_centred(offset_m):
    directions = Rotation.random(400, rng=1).apply([0, 0, 1])
    places_m = REGION.centre_m + offset_m + 0.3 * np.concatenate([directions, -directions])
    assert mapped(places_m).axes[2].tolist() == [0, 0, 1]


def test_a_line_that_runs_on_past_the_region_still_faces_it():
    places_m = sheet(np.linspace(-0.2, 2.0, 300), [0.0])[:, ::-1]
    assert mapped(places_m, Region([-0.2, -0.1, -0.1], [-0.1, 0.1, 0.5], [5, 5, 5])).axes[2].tolist() == [-1, 0, 0]


def test_a_wall_sharpens_depth_and_widens_the_angles_and_the_map_lies_on_its_face():
    maps = [Coverage(SCAN.frequencies_hz, 3e8).update(SCAN.tx_m, BOX, wall) for wall in (None, WALL)]
    in_air, behind = (each.resolution_m for each in maps)
    assert behind[2] == pytest.approx(in_air[2] / 2)
    assert (behind[:2] < 0.95 * in_air[:2]).all() and maps[1].spacing_m < maps[0].spacing_m
    np.testing.assert_allclose(maps[1].axes[2], WALL.normal)
    np.testing.assert_allclose(np.ptp(maps[1].target_m, axis=0), 0.08, atol=0.01)
