import tracemalloc

import numpy as np
import pytest

import handsar
from handsar import Engine, InputError, Region
from handsar.imaging.metrics import error_db
from support.imaging import BOX, KU_HZ, raster_m, scan_of, true_error_db, wand_scan


def add_sweeps(engine, scan, sweeps):
    for rows in sweeps:
        engine.add(scan.samples[rows], scan.tx_m[rows])


def test_a_point_lands_where_it_is_with_the_sums_own_scale():
    scan = scan_of([[0.05, -0.03, 0.33]], raster_m(wobble_m=0.02))
    volume = handsar.reconstruct(scan, weighting="none")
    i, j, k = np.unravel_index(np.abs(volume.values).argmax(), BOX.shape)
    assert (volume.x_m[i], volume.y_m[j], volume.z_m[k]) == pytest.approx((0.05, -0.03, 0.33))
    assert volume.values[i, j, k] == pytest.approx(scan.samples.size, rel=0.02)
    assert volume.values.dtype == np.complex64


def test_a_snapshot_holds_exactly_its_sweeps_and_stays_as_it_was():
    scan, engine = wand_scan(), Engine(KU_HZ, BOX, weighting="none")
    assert not engine.snapshot().values.any()
    assert engine.snapshot().error_db is None
    add_sweeps(engine, scan, scan.sweep_rows()[:17])
    early = engine.snapshot()
    add_sweeps(engine, scan, scan.sweep_rows()[17:])
    assert true_error_db(scan, engine.snapshot().values) < -30
    assert early.rows == 17 * 48
    assert true_error_db(scan.select(slice(early.rows)), early.values) < -30


@pytest.mark.parametrize("options", [{}, {"window": "hann", "background": "mean", "leakage_range_m": 0.03}])
def test_grouping_in_time_does_not_change_the_image(options):
    scan, engine, rng = wand_scan(), Engine(KU_HZ, BOX, **options), np.random.default_rng(0)
    for rows in scan.sweep_rows():
        engine.add(scan.samples[rows], scan.tx_m[rows])
        if rng.random() < 0.3:
            engine.snapshot()
    assert error_db(engine.snapshot().values, handsar.reconstruct(scan, algorithm="bpa", **options).values) < -30


def test_a_finished_volume_cannot_be_changed_by_more_rows():
    scan, engine = wand_scan(16), Engine(KU_HZ, BOX, weighting="none")
    engine.add(scan.samples, scan.tx_m)
    assert true_error_db(scan, engine.finish().values) < -30
    with pytest.raises(InputError, match="has finished"):
        engine.add(scan.samples, scan.tx_m)


def test_threads_do_not_change_the_image():
    one, three = (handsar.reconstruct(wand_scan(), threads=threads).values for threads in (1, 3))
    np.testing.assert_array_equal(one, three)


def test_a_caller_may_reuse_its_buffers():
    scan, engine = wand_scan(16), Engine(KU_HZ, BOX, weighting="none")
    samples, tx_m = np.empty((16, 16), np.complex64), np.empty((16, 3))
    for rows in scan.sweep_rows():
        samples[:], tx_m[:] = scan.samples[rows], scan.tx_m[rows]
        engine.add(samples, tx_m)
    assert true_error_db(scan, engine.snapshot().values) < -30


def test_memory_and_error_do_not_grow_with_the_scan():
    scan, engine = wand_scan(), Engine(KU_HZ, BOX, weighting="none")
    held = []
    tracemalloc.start()
    for _ in range(20):
        add_sweeps(engine, scan, scan.sweep_rows())
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(held[10:]) < max(held[:10]) + 2 * scan.samples.nbytes
    assert true_error_db(scan, engine.snapshot().values / 20) < -30


@pytest.mark.parametrize("scale", [1e-25, 1e15])
def test_the_unit_of_the_samples_does_not_matter(scale):
    scan = wand_scan()
    volume = handsar.reconstruct(scan.replace(samples=scan.samples * scale), weighting="none")
    assert true_error_db(scan, volume.values / np.float64(scale)) < -30
    assert volume.error_db < -30


@pytest.mark.parametrize(
    ("samples", "tx_m", "cause"),
    [
        (np.ones((2, 15)), np.zeros((2, 3)), r"shape \(rows, 16\)"),
        (np.ones((2, 16)), np.zeros((3, 3)), r"tx_m must have shape \(2, 3\)"),
        (np.full((1, 16), np.nan), np.zeros((1, 3)), "not finite"),
        (np.ones((1, 16)), [[0, np.inf, 0]], "not finite"),
        (np.ones((1, 16)), [[0, 1e30, 0]], "the limit is"),
    ],
)
def test_a_bad_sweep_is_refused_and_changes_nothing(samples, tx_m, cause):
    engine = Engine(KU_HZ, BOX)
    with pytest.raises(InputError, match=cause):
        engine.add(samples, tx_m)
    assert engine.snapshot().rows == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"quality": "best"}, "quality must be one of standard, fast, fine"),
        ({"threads": 0}, "threads must be"),
        ({"algorithm": "epc-rma"}, "whole aperture"),
        ({"leakage_range_m": 2.0}, "remove the scene too"),
        ({"region": Region([0, 0, 0], [500, 500, 500], [9, 9, 9])}, "Check that it is in metres"),
    ],
)
def test_bad_settings_name_their_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Engine(**({"frequencies_hz": KU_HZ, "region": BOX} | arguments))


@pytest.mark.parametrize("algorithm", ["hhffbpa", "bpa"])
def test_progress_rises_to_one(algorithm):
    shares = []
    handsar.reconstruct(wand_scan(), algorithm=algorithm, threads=1, progress=shares.append)
    assert shares == sorted(shares)
    assert 0 < shares[0] < 0.9
    assert shares[-1] == 1


def test_a_quick_snapshot_warns_of_a_grid_once_the_growing_aperture_finds_it_coarse():
    engine = handsar.Engine([10e9, 11e9], handsar.Region([-0.1, 0, 0.3], [0.1, 0, 0.3], [7, 1, 1]))
    warned = []
    for x_m in np.linspace(0, 0.4, 60):
        engine.add(np.ones((2, 2)), [[x_m, 0, 0], [-x_m, 0, 0]])
        warned.append(any("undersampled" in warning for warning in engine.snapshot(verdict=False).warnings))
    assert warned == sorted(warned)
    assert (warned[0], warned[-1]) == (False, True)
