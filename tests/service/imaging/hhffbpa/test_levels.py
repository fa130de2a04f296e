"""The tree that grows while a scan runs."""

import itertools
import tracemalloc

import numpy as np
import pytest

import handsar
from handsar import Engine, Region
from handsar.imaging import engine as engine_module
from handsar.imaging.aperture.draft import draft_strides, strided
from handsar.imaging.hhffbpa import levels, tree
from handsar.imaging.options import PROMISED_ERROR_DB
from handsar_devices.simulator.cases import make_case
from support.imaging import KU_HZ, random_scan, true_error_db, wand_scan

FINE_BOX = Region([-0.12, -0.12, 0.2], [0.12, 0.12, 0.4], [101, 101, 61])


@pytest.fixture
def small_subarrays(monkeypatch):
    for module in (levels, engine_module):
        monkeypatch.setattr(module, "FULL_SUBARRAY_ROWS", 96)


def grow(engine, scan, every_sweep=lambda: None):
    for rows in scan.sweep_rows():
        engine.add(scan.samples[rows], scan.tx_m[rows], scan.receivers_m[rows])
        every_sweep()


def test_siblings_merge_upward_as_the_digits_of_a_count_carry(small_subarrays):
    scan, engine, counts = wand_scan(), Engine(KU_HZ, FINE_BOX), []
    grow(engine, scan, lambda: counts.append(engine.subimages))
    assert [sum(count * 4**level for level, count in enumerate(each)) for each in counts] == [
        n // 2 for n in range(1, 49)
    ]
    assert counts[-1] == (0, 2, 1)


@pytest.mark.parametrize("quality", PROMISED_ERROR_DB)
def test_kept_subimages_keep_the_promise_without_being_imaged_again(small_subarrays, monkeypatch, quality):
    first_rung = engine_module.ladder(handsar.Options(quality=quality))[:1]
    monkeypatch.setattr(engine_module, "ladder", lambda _: first_rung)
    scan, engine = wand_scan().replace(region=FINE_BOX), Engine(KU_HZ, FINE_BOX, quality=quality, weighting="none")
    updates, backproject = [], tree.backproject
    monkeypatch.setattr(tree, "backproject", lambda *a: updates.append(len(a[4]) * (a[8] - a[7])) or backproject(*a))
    grow(engine, scan)
    while_growing = sum(updates)
    assert true_error_db(scan, engine.finish().values) < PROMISED_ERROR_DB[quality]
    assert while_growing > 0.7 * sum(updates)


def test_snapshots_are_of_their_own_rows_and_leave_the_tree_as_it_was(small_subarrays):
    scan = wand_scan().replace(region=FINE_BOX)
    quiet, watched = (Engine(KU_HZ, FINE_BOX, weighting="none") for _ in range(2))

    def look():
        if watched.rows % (11 * 48) == 0:
            before, volume = watched.subimages, watched.snapshot()
            assert watched.subimages == before != (0,)
            assert true_error_db(scan.select(slice(volume.rows)), volume.values, probes=100) < -30

    grow(quiet, scan)
    grow(watched, scan, look)
    np.testing.assert_array_equal(watched.finish().values, quiet.finish().values)


@pytest.mark.parametrize("seed", range(200, 224))
def test_any_geometry_grown_from_small_subarrays(small_subarrays, seed):
    scan, quality = random_scan(seed), list(PROMISED_ERROR_DB)[seed % 3]
    scan = scan.select(np.argsort(scan.tx_m[:, 0]))
    region = Region(scan.region.min_m, scan.region.max_m, np.multiply(scan.region.shape, 2) - 1)
    engine = Engine(scan.frequencies_hz, region, wave_speed_m_s=scan.wave_speed_m_s, quality=quality, weighting="none")
    grow(engine, scan.replace(sweep=np.arange(scan.rows) // 50))
    assert true_error_db(scan.replace(region=region), engine.finish().values, probes=200) < PROMISED_ERROR_DB[quality]


def test_a_scanner_that_stays_in_one_place_does_not_fill_the_memory(monkeypatch):
    monkeypatch.setattr(engine_module, "_LEAST_HELD_ROWS", 5000)
    sweeps, engine, held = wand_scan().select(slice(4 * 48)), Engine(KU_HZ, FINE_BOX, weighting="none"), []
    tracemalloc.start()
    for _ in range(120):
        grow(engine, sweeps)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(held[60:]) < 1.05 * max(held[:60])


def test_a_draft_is_within_2_db_of_the_true_projections():
    scan = make_case("paper-lab")
    region = Region(*np.add([scan.region.min_m, scan.region.max_m], 0.0021), scan.region.shape)  # off the targets
    strides = draft_strides(region, np.hstack([scan.tx_m, scan.tx_m])[:101], scan.frequencies_hz / 3e8, 360_000)
    draft = strided(region, strides)
    assert draft.voxels < region.voxels / 7
    true, drafted = (
        np.abs(handsar.reconstruct(scan, region=grid, quality=quality).values)
        for grid, quality in ((region, "standard"), (draft, "fast"))
    )
    for across, up in itertools.combinations(range(3), 2):
        true_db, draft_db = (20 * np.log10(each.max(axis=3 - across - up) / each.max()) for each in (true, drafted))
        true_db = true_db[:: strides[across], :: strides[up]]
        assert np.sqrt(np.mean((draft_db - true_db)[true_db > -20] ** 2)) < 2
