"""The dynamic range that pictures choose, and what a PNG says beside its views."""

from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

import handsar
from handsar.formats import save_projections_png
from handsar.formats.contrast import LEAST_RANGE_DB, MOST_RANGE_DB, automatic_range_db
from handsar.formats.projections import draw_projections
from handsar_devices.simulator.echoes import echoes
from support.commands import invoke
from support.reference_data import reference_path
from support.two_points import STRONG_M, WEAK_M, two_point_scan

SCAN = two_point_scan()


def shares(values):
    """Each voxel's place on the automatic colour bar: black at 0 or less, and 1 at the peak."""
    magnitude = np.abs(values)
    range_db = automatic_range_db([magnitude.max(axis) for axis in range(3)])
    return 1 + 20 * np.log10(magnitude / magnitude.max()) / range_db


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5


def pixels(picture):
    return np.asarray(picture.convert("RGB")).astype(int)


@pytest.mark.parametrize("weak_db", [-10, -20, -26])
def test_a_weak_point_beside_a_strong_one_stays_visible(weak_db):
    amplitudes = np.array([1, 10 ** (weak_db / 20)])
    samples = echoes(SCAN.frequencies_hz, SCAN.tx_m, None, np.array([STRONG_M, WEAK_M]), amplitudes)
    weak = tuple(np.round(np.subtract(WEAK_M, SCAN.region.min_m) / SCAN.region.step_m).astype(int))
    assert shares(handsar.reconstruct(SCAN.replace(samples=samples)).values)[weak] > 0.2


@pytest.mark.parametrize("seed", range(8))
def test_noise_is_black_at_any_scale_and_what_stands_out_of_it_is_not(seed):
    rng = np.random.default_rng(seed)
    values = noise((60, 50, rng.integers(10, 40)), seed)
    values[10, 10, 3], values[40, 30, 5] = 10 ** (rng.uniform(22, 40) / 20), 10 ** (18 / 20)
    shown = shares(values * 10 ** rng.uniform(-20, 20))
    assert (shown.max(axis=2) > 0).mean() < 0.01
    assert shown[40, 30, 5] > 0.2


def test_a_plate_that_fills_the_front_view_is_not_taken_for_background():
    values = 0.003 * noise((40, 40, 20))
    values[:, :, 8:12] = 0.2
    values[5, 5, 10] = 1  # a glint
    assert shares(values).max(axis=2).min() > 0.5


def test_noise_alone_fills_the_picture_and_an_empty_image_has_a_range():
    assert (shares(noise((40, 40, 20))).max(axis=2) > 0).mean() > 0.8
    assert automatic_range_db([np.ones((1, 1))] * 3) == LEAST_RANGE_DB
    assert automatic_range_db([np.zeros((3, 3))] * 3) == MOST_RANGE_DB


@pytest.mark.parametrize(
    ("name", "least_lit", "most_lit"),
    [("letter-22ghz", 0.08, 0.25), ("points-45ghz", 0.005, 0.03), ("phantom-3ghz", 0.005, 0.05)],
)
def test_noisy_measured_scans_are_clear_of_fog(name, least_lit, most_lit):
    volume = handsar.reconstruct(handsar.load(reference_path(f"data/scans/{name}.npz")))
    assert least_lit < (shares(volume.values).max(axis=2) > 0.2).mean() < most_lit


def test_the_png_chooses_its_range_unless_it_is_given_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scan = SCAN.replace(samples=SCAN.samples + 8 * noise(SCAN.samples.shape))
    handsar.save_scan(scan, "scan.npz")

    def reconstruct(*flags):
        invoke("reconstruct", "scan.npz", "-o", "v.npz", *flags)

    def black_pixels():
        return (pixels(Image.open("v.png")) == (0, 0, 4)).all(axis=2).sum()

    for flags, words in (
        (("--png", "v.png", "--dynamic-range-db", "0"), "above 0"),
        (("--dynamic-range-db=9",), "--png"),
    ):
        with pytest.raises(handsar.InputError, match=words):
            reconstruct(*flags)
    assert not (tmp_path / "v.npz").exists()
    reconstruct("--png", "v.png")
    assert black_pixels() > 400_000
    reconstruct("--png", "v.png", "--dynamic-range-db", "30")
    assert black_pixels() < 100
    save_projections_png(handsar.reconstruct(scan), "v.png")
    assert black_pixels() > 400_000


def test_the_png_prints_whole_warnings_a_proposed_region_and_a_calibration():
    volume = replace(handsar.reconstruct(SCAN), warnings=())
    plain = pixels(draw_projections([volume]))
    warned = pixels(draw_projections([replace(volume, warnings=("Short.", "Long enough to wrap. " * 20))]))
    added, rest = np.split(warned, [len(warned) - len(plain)])
    assert np.array_equal(rest, plain)
    inked = (added < 200).any(axis=2)
    assert np.count_nonzero(np.diff(inked.any(axis=1).astype(int)) == 1) == 3, "lines of text"
    assert not inked[:, -5:].any()
    assert (pixels(draw_projections([volume], region_proposed=True)) < 200).sum() > (plain < 200).sum()
    calibrated = replace(volume, provenance=replace(volume.provenance, calibration={}))
    assert (pixels(draw_projections([calibrated])) < 200).sum() > (plain < 200).sum()


def test_compared_volumes_share_the_wider_range():
    clean = replace(handsar.reconstruct(SCAN), warnings=())
    noisy = replace(clean, values=clean.values + 0.05 * np.abs(clean.values).max() * noise(clean.values.shape))
    above, below = np.split(pixels(draw_projections([noisy, clean])), 2)
    assert np.array_equal(below, pixels(draw_projections([clean])))
    assert not np.array_equal(above, pixels(draw_projections([noisy])))
