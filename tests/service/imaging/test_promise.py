"""Each quality keeps its error, offline and streamed, and says so."""

import pytest

import handsar
from handsar.imaging import engine
from handsar.imaging.hhffbpa.accuracy import Accuracy
from handsar.imaging.options import PROMISED_ERROR_DB
from handsar_devices.simulator.cases import CASES, make_case
from handsar_devices.simulator.judge import sampled_judge
from harness import streamed
from measured_data import MEASURED_SCANS
from support.imaging import random_scan, true_error_db, wand_scan
from support.reference_data import reference_path


@pytest.mark.parametrize("seed", range(100, 160))
def test_any_geometry(seed):
    scan, quality = random_scan(seed), list(PROMISED_ERROR_DB)[seed % 3]
    offline = handsar.reconstruct(scan, quality=quality, weighting="none")
    judge = sampled_judge(scan, offline.values, probes=400)
    for volume in (offline, streamed(scan, 3, quality=quality, weighting="none")):
        assert judge(volume.values) < PROMISED_ERROR_DB[quality]
        assert not any("self-check" in warning for warning in volume.warnings)


@pytest.mark.parametrize("seed", range(8))
def test_bpa_reaches_45_db(seed):
    scan = random_scan(seed)
    assert true_error_db(scan, handsar.reconstruct(scan, algorithm="bpa", weighting="none").values) < -45


@pytest.mark.parametrize("name", [*CASES, *MEASURED_SCANS])
def test_simulated_cases_and_measured_scans(name):
    scan = make_case(name, seed=3) if name in CASES else handsar.load(reference_path(MEASURED_SCANS[name]))
    judge = None
    for quality, promise_db in PROMISED_ERROR_DB.items():
        options = {"quality": quality, "weighting": "none"}
        for volume in (handsar.reconstruct(scan, **options), streamed(scan, 7, **options)):
            judge = judge or sampled_judge(scan, volume.values, probes=200)
            assert judge(volume.values) < promise_db


@pytest.mark.parametrize("batches", [1, 4])
def test_the_self_check_is_near_the_true_error(batches):
    scan = wand_scan()
    volume = streamed(scan, batches, weighting="none")
    assert volume.error_db == pytest.approx(true_error_db(scan, volume.values, probes=1000), abs=3)


def test_a_batch_that_falls_short_is_imaged_again_more_finely(monkeypatch):
    rungs = engine.ladder(handsar.Options())
    monkeypatch.setattr(engine, "ladder", lambda _: (Accuracy(1.1, -20.0), *rungs))
    scan = wand_scan()
    assert true_error_db(scan, handsar.reconstruct(scan, weighting="none").values) < -30


def test_a_missed_promise_is_warned_of(monkeypatch):
    monkeypatch.setattr(engine, "ladder", lambda _: (Accuracy(1.1, -20.0),))
    volume = handsar.reconstruct(wand_scan(), weighting="none")
    assert volume.error_db > -30
    assert "more than the promised -30 dB" in volume.warnings[0]
