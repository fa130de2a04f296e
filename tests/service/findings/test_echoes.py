import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import handsar
from handsar.findings import echoes
from handsar.findings.echoes import strongest_echoes
from handsar.findings.inspection import Display, Inspection
from handsar.imaging.options import Options
from handsar.imaging.volume import Volume
from handsar_devices.model.region import Region
from handsar_devices.model.wall import Wall
from support.reference_data import reference_path

BOX = ([-0.1, -0.08, 0.0], [0.1, 0.08, 0.2], [51, 41, 41])
NULLS_M = np.array([0.012, 0.012, 0.025])
POINTS_M = np.array([[0.0413, 0.0188, 0.0621], [-0.0507, -0.0291, 0.1433]])


def point_volume(amplitudes=(1, 0.12), region=None, wall=None):
    """Two points between the voxels. The weaker is below the other's sidelobes, which are at -13 dB."""
    region = region or Region(*BOX)
    places_m = np.stack(np.meshgrid(*region.axes_m, indexing="ij"), axis=-1)
    values = sum(
        a * np.sinc((places_m - at) / NULLS_M).prod(axis=-1) for a, at in zip(amplitudes, POINTS_M, strict=True)
    )
    return Volume(values.astype(np.complex64), region, Options(), np.array([1e10]), 3e8, 1, wall=wall)


@pytest.mark.parametrize("searched_voxels", [2**21, 40_000])
def test_points_are_found_between_voxels_and_their_sidelobes_are_not(monkeypatch, searched_voxels):
    monkeypatch.setattr(echoes, "MOST_SEARCHED_VOXELS", searched_voxels)
    found = strongest_echoes(Inspection(point_volume(), display=Display(dynamic_range_db=30)), 10)
    assert np.array([echo.position_m for echo in found]) == pytest.approx(POINTS_M, abs=5e-4)
    assert [echo.level_db for echo in found] == pytest.approx([0, -18.4], abs=0.6)


def test_a_gate_leaves_out_the_flank_and_the_sidelobes_of_what_it_hides():
    inspection = Inspection(point_volume(), display=Display(gate_m=(0.08, 0.2), dynamic_range_db=20))
    assert [echo.position_m for echo in strongest_echoes(inspection, 10)] == [pytest.approx(POINTS_M[1], abs=5e-4)]


def test_a_rippled_ring_is_one_echo_and_an_empty_image_has_none():
    volume = point_volume((0, 0))
    assert strongest_echoes(Inspection(volume), 5) == []
    x, y, z = np.meshgrid(*volume.region.axes_m, indexing="ij")
    ring = np.exp(-((np.hypot(x, y) - 0.05) ** 2 + z**2) / 0.008**2)
    volume.values[...] = ring * (1 + 0.08 * np.cos(9 * np.arctan2(y, x)))
    (echo,) = strongest_echoes(Inspection(volume), 5)
    assert "edge of the region" in echo.note


def test_in_a_turned_region_places_are_the_worlds_and_depths_are_below_the_face():
    turn, origin_m = Rotation.from_rotvec([0.9, -1.2, 0.4]).as_matrix(), np.array([3.0, -1.0, 0.5])
    wall = Wall([6.0], (), origin_m + 0.01 * turn[2], turn[2])
    inspection = Inspection(point_volume(region=Region(*BOX, turn, origin_m), wall=wall))
    echo = strongest_echoes(inspection, 1)[0]
    assert echo.position_m == pytest.approx(origin_m + POINTS_M[0] @ turn, abs=5e-4)
    assert echo.depth_m == pytest.approx(POINTS_M[0, 2] - 0.01, abs=5e-4)
    assert inspection.level_db(inspection.voxel_at(echo.position_m)) == 0


def test_nine_measured_points_lead_the_list():
    volume = handsar.reconstruct(handsar.load(reference_path("data/scans/points-45ghz.npz")))
    depths_mm = sorted(1e3 * echo.position_m[2] for echo in strongest_echoes(Inspection(volume), 9))
    assert depths_mm == pytest.approx(np.repeat([34, 65, 81], 3), abs=4)
