"""The kernels against float64. test_targets.py runs this file again with bounds checks and for a generic processor."""

import numpy as np
import pytest

import handsar
from handsar.imaging.hhffbpa import tree
from handsar.imaging.hhffbpa.accuracy import ladder
from handsar.imaging.hhffbpa.direct import backproject_points
from handsar.imaging.hhffbpa.exact import add_exact_sum
from handsar.imaging.metrics import error_db
from handsar.imaging.options import Options
from handsar.imaging.vectors.points import as_complex, pack_points, zero_values
from handsar.imaging.vectors.rows import make_rows
from handsar.imaging.vectors.voxels import Voxels
from handsar.imaging.vectors.workers import Workers
from handsar_devices.simulator.echoes import echoes
from handsar_devices.simulator.judge import defining_sum
from support.imaging import BOX, KU_HZ, random_scan, raster_m, scan_of, true_error_db, wand_scan


def rows_of(scan):
    turns_per_m = scan.frequencies_hz / scan.wave_speed_m_s
    return make_rows(scan.samples, scan.tx_m, scan.receivers_m, turns_per_m, scan.region.centre_m)


def first_try(scan, quality):
    """The tree alone, with no self-check to fall back on."""
    with Workers(1) as workers:
        voxels = Voxels(scan.region)
        batch = tree.Tree([rows_of(scan)], voxels, ladder(Options(quality=quality))[0], workers, lambda _: None)
        return voxels.volume_of(batch.image, workers)


@pytest.mark.parametrize("seed", range(6))
def test_the_exact_sum_is_exact(seed):
    scan = random_scan(seed)
    points = pack_points(scan.region.points_m(np.arange(45) * 97) - scan.region.centre_m)
    values = zero_values(points)
    add_exact_sum(*rows_of(scan), np.arange(scan.rows), points, 0, points.shape[1], values)
    assert error_db(as_complex(values), defining_sum(scan, points.T + scan.region.centre_m)) < -90


@pytest.mark.parametrize("order", ["neighbours", "scattered"])
def test_direct_backprojection_matches_the_sum_for_points_in_any_order(order):
    scan = wand_scan(16)
    numbers = np.arange(BOX.voxels).reshape(BOX.shape).T.ravel()[:3001]
    points_m = BOX.points_m(
        numbers if order == "neighbours" else np.random.default_rng(0).permutation(BOX.voxels)[:3001]
    )
    assert error_db(backproject_points(scan, points_m), defining_sum(scan, points_m)) < -50


def test_backprojection_is_the_adjoint_of_the_simulator():
    rng = np.random.default_rng(0)
    tx_m, points_m = raster_m(8), BOX.points_m(rng.integers(BOX.voxels, size=400))
    scene, samples = rng.normal(size=(400, 2)) @ [1, 1j], rng.normal(size=(64, 16, 2)) @ [1, 1j]
    forward = echoes(KU_HZ, tx_m, tx_m + 0.03, points_m, scene)
    samples += forward / 10
    backward = backproject_points(handsar.Scan(samples, KU_HZ, tx_m, tx_m + 0.03), points_m)
    assert np.vdot(forward, samples) == pytest.approx(np.vdot(scene, backward), rel=2e-3)


@pytest.mark.parametrize(("quality", "promise_db"), [("fast", -18), ("standard", -30), ("fine", -45)])
def test_the_tree_keeps_the_promise_at_its_first_try_with_far_less_work(quality, promise_db, monkeypatch):
    scan, updates, backproject = wand_scan(), [], tree.backproject

    def counted(*arguments):
        members, _, _, start, stop, _ = arguments[4:]
        updates.append(len(members) * (stop - start))
        backproject(*arguments)

    monkeypatch.setattr(tree, "backproject", counted)
    assert true_error_db(scan, first_try(scan, quality)) < promise_db
    assert sum(updates) < scan.rows * BOX.voxels / 3


def test_the_first_try_is_usually_enough_and_never_wild():
    errors_db = [true_error_db(scan, first_try(scan, "standard"), probes=120) for scan in map(random_scan, range(16))]
    assert np.median(errors_db) < -33
    assert max(errors_db) < -18


@pytest.mark.parametrize("place_m", [[0, 0, 0.3], [9e6, -9e6, 9e6], [0, 0, 400.0], [-0.12, -0.12, 0.2]])
@pytest.mark.parametrize("moved", [slice(0, 1), slice(0, 300), slice(None)])
def test_antennas_on_a_voxel_or_absurdly_far_do_no_harm(place_m, moved):
    scan = wand_scan(24)
    tx_m = scan.tx_m.copy()
    tx_m[moved] = place_m
    scan = scan.replace(tx_m=tx_m)
    assert true_error_db(scan, handsar.reconstruct(scan, weighting="none").values) < -30
    assert np.isfinite(handsar.reconstruct(scan, background="mean").values).all()


def test_epc_rma_focuses_a_flat_aperture_as_the_sum_does():
    scan = scan_of([[0.05, -0.03, 0.3], [-0.04, 0.06, 0.25]], raster_m(49))
    volume = handsar.reconstruct(scan, algorithm="epc-rma", weighting="none")
    assert true_error_db(scan, volume.values) < -20
    assert volume.error_db < -20


@pytest.mark.parametrize(("slab_voxels", "pass_voxels"), [(20, 1), (10_000, 100), (10_000, 10_000)])
@pytest.mark.parametrize("shape", [(7, 1, 5), (19, 6, 3), (1, 9, 40)])
def test_every_voxel_gets_the_value_of_its_own_point(shape, slab_voxels, pass_voxels, monkeypatch):
    monkeypatch.setattr("handsar.imaging.vectors.voxels._SLAB_VOXELS", slab_voxels)
    monkeypatch.setattr("handsar.imaging.vectors.voxels._PASS_VOXELS", pass_voxels)
    region = handsar.Region([0, 0, 0], [1, 0.3, 0.1], shape)
    volume = Voxels(region).volume_of(lambda points: np.stack([points[0] + 7 * points[1], points[2]]), Workers(1))
    x_m, y_m, z_m = (region.points_m(np.arange(region.voxels)) - region.centre_m).T
    np.testing.assert_allclose(volume.ravel(), x_m + 7 * y_m + 1j * z_m, atol=1e-6)
