"""A doubtful image says why, and a good one says nothing."""

import numpy as np
import pytest

import handsar
from handsar import Engine, Region
from handsar_devices.model.provenance import Provenance
from handsar_devices.simulator.simulation import Simulation
from support.imaging import BOX, KU_HZ, scan_of, wand_scan
from support.reference_data import reference_path


def warnings_of(scan, **options):
    return handsar.reconstruct(scan, quality="fast", **options).warnings


def noise_like(scan, seed):
    return np.random.default_rng(seed).normal(size=(*scan.samples.shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("name", ["plate-77ghz", "letter-22ghz", "points-45ghz", "phantom-3ghz", "flight-4ghz"])
def test_measured_scans_get_no_warning(name):
    assert handsar.reconstruct(handsar.load(reference_path(f"data/scans/{name}.npz"))).warnings == ()


def test_the_demo_gets_no_warning():
    assert warnings_of(Simulation().scan()) == ()


@pytest.mark.parametrize("seed", range(12))
def test_noise_is_named_however_many_rows_it_has(seed):
    scan = wand_scan([4, 12, 48][seed % 3])
    assert "Nothing stands above the noise" in warnings_of(scan.replace(samples=noise_like(scan, seed)))[0]


def test_echoes_whose_phase_is_lost_are_told_from_noise():
    scan = wand_scan()
    (warning,) = warnings_of(scan.replace(samples=scan.samples * np.exp(99j * noise_like(scan, 0)[:, :1].real)))
    assert "The echoes add up poorly: two halves of the data disagree" in warning


def test_a_faint_echo_that_only_the_sum_shows_is_no_noise():
    scan = wand_scan()
    assert warnings_of(scan.replace(samples=scan.samples + 10 * noise_like(scan, 0))) == ()


@pytest.mark.parametrize("length_m", [1, 3, 6])
def test_an_echo_that_few_rows_of_a_long_line_see_is_no_noise(length_m):
    places_m, target_m = np.outer(np.arange(0, length_m, 0.005), [1, 0, 0]), [0.5, 0, 0.15]
    scan = scan_of([target_m], places_m)
    beam = np.exp(-(((places_m[:, :1] - target_m[0]) / 0.02) ** 2))
    scan = scan.replace(samples=beam * scan.samples + 0.003 * noise_like(scan, 0))
    warnings = warnings_of(scan, region=Region([0, 0, 0.1], [length_m, 0, 0.2], [200 * length_m + 1, 1, 17]))
    assert not any("noise" in warning for warning in warnings)


@pytest.mark.parametrize("share", [0.01, 0.03, 0.1])
def test_bursts_of_noise_are_noise(share):
    scan = wand_scan(16)
    levels = np.where(np.random.default_rng(1).random((scan.rows, 1)) < share, 1, 0.01)
    assert "Nothing stands above the noise" in warnings_of(scan.replace(samples=levels * noise_like(scan, 0)))[0]


def test_silence_is_named():
    assert "every sample is zero" in warnings_of(wand_scan().replace(samples=np.zeros((48 * 48, 16), complex)))[0]


@pytest.mark.parametrize(
    ("kept", "words"),
    [
        (lambda sweep: sweep < 3, "Too little coverage"),
        (lambda sweep: abs(sweep - 24) > 11, "The coverage has gaps"),
        (lambda sweep: sweep % 8 == 0, "ghosts only"),
    ],
)
def test_poor_coverage_is_named(kept, words):
    scan = wand_scan()
    assert any(words in warning for warning in warnings_of(scan.select(kept(scan.sweep))))


def test_a_line_is_enough_for_a_slice_but_not_for_a_volume():
    scan = scan_of([[0.02, 0, 0.3]], np.outer(np.linspace(-0.12, 0.12, 60), [1, 0, 0]))
    assert warnings_of(scan, region=Region([-0.12, 0, 0.2], [0.12, 0, 0.4], [49, 1, 21])) == ()
    assert any("Too little coverage" in warning for warning in warnings_of(scan))


@pytest.mark.parametrize(("target_m", "face"), [([0, 0, 0.415], "highest z"), ([-0.127, 0, 0.3], "lowest x")])
def test_an_echo_just_outside_is_named_with_its_side(target_m, face):
    (warning,) = warnings_of(scan_of([target_m], wand_scan().tx_m))
    assert f"edge, at its {face}" in warning


@pytest.mark.parametrize("provenance", [Provenance(), Provenance(clip_level=2.0)])
def test_clipping_is_named_whether_or_not_its_level_is_known(provenance):
    scan = wand_scan()
    (warning,) = warnings_of(
        scan.replace(samples=scan.samples.view("f4").clip(-2, 2).view("c8"), provenance=provenance)
    )
    assert "clipped in" in warning


def test_a_live_image_gets_the_offline_verdict():
    whole, engine = wand_scan(), Engine(KU_HZ, BOX, clip_level=2.0)
    scan = whole.select(abs(whole.sweep - 24) > 11).replace(provenance=Provenance(clip_level=2.0))
    for rows in scan.sweep_rows():
        engine.add(scan.samples[rows], scan.tx_m[rows])
        live = engine.snapshot()
    assert len(live.warnings) == 2
    assert live.warnings == handsar.reconstruct(scan).warnings
