"""The default weighting leaves an even scan as it is, and forgives a hand that dwells."""

import numpy as np
import pytest

import handsar
from handsar import Engine, Region
from handsar.imaging.metrics import error_db, likeness, point_spread
from handsar.imaging.preprocessing.density import DensityWeights
from support.apertures import EVEN_SHAPES, even_aperture, to_and_fro_m, with_rest
from support.imaging import KU_HZ, raster_m, scan_of
from support.reference_data import reference_path

TARGET_M = [0.0, 0.0, 0.4]
PLANE = Region([-0.08, -0.08, 0.4], [0.08, 0.08, 0.4], [161, 161, 1])
WAVELENGTH_M = 299_792_458.0 / KU_HZ.mean()


def weights_of(scan, batches=1):
    density, weights = DensityWeights(scan.region.centre_m, WAVELENGTH_M), []
    for sweeps in np.array_split(np.unique(scan.sweep), batches):
        rows = np.isin(scan.sweep, sweeps)
        weights.append(density(scan.tx_m[rows], scan.receivers_m[rows], scan.channel[rows]))
    return np.concatenate(weights) * density.scale


def even_scan(seed):
    """Any shape and distance, with up to twelve channels that may coincide, in sweeps or row by row."""
    rng, shape = np.random.default_rng(seed), EVEN_SHAPES[seed % len(EVEN_SHAPES)]
    places, channels = even_aperture(shape, rng), rng.choice([1, 2, 4, 12])
    spacing, numbered = rng.choice([0, 0.25, 0.5]), rng.random() < 0.7
    tx = np.repeat(places, channels, axis=0)
    rx = tx + np.tile(np.outer(np.arange(channels) * spacing, [1, 0, 0]), (len(places), 1))
    if shape in ("ring", "cylinder", "sphere"):
        centre, half = np.zeros(3), np.full(3, 1.5)
    else:
        centre = np.array([0, 0, rng.choice([3, 10, 100])])
        half = np.array([max(np.ptp(places[:, 0]) / 2, centre[2] / 2), centre[2] / 2, 2])
    region = Region((centre - half) * WAVELENGTH_M, (centre + half) * WAVELENGTH_M, [33, 17, 7])
    return scan_of(
        region.points_m(rng.integers(region.voxels, size=5)),
        (tx if rng.random() < 0.5 else rx) * WAVELENGTH_M,
        rx * WAVELENGTH_M,
        region=region,
        sweep=np.arange(len(tx)) // channels if numbered else None,
    )


@pytest.mark.parametrize("seed", range(60))
def test_an_even_scan_gives_the_unweighted_image_and_no_more_noise(seed):
    scan = even_scan(seed)
    assert likeness(handsar.reconstruct(scan).values, handsar.reconstruct(scan, weighting="none").values) > 0.99
    weights = weights_of(scan)
    assert 10 * np.log10(np.mean(weights**2) / np.mean(weights) ** 2) < 1


@pytest.mark.parametrize("name", ["plate-77ghz", "letter-22ghz", "points-45ghz", "phantom-3ghz", "flight-4ghz"])
def test_measured_scans_are_left_as_they_are(name):
    scan = handsar.load(reference_path(f"data/scans/{name}.npz"))
    assert likeness(handsar.reconstruct(scan).values, handsar.reconstruct(scan, weighting="none").values) > 0.99


def test_equal_reflectors_under_a_long_line_come_out_equal():
    x_m, band_hz = np.linspace(0.5, 3.5, 5), np.linspace(1e9, 3e9, 24)
    region = Region([0, 0, 0.04], [4, 0, 0.2], [401, 1, 17])
    line_m = np.outer(np.linspace(0, 4, 321), [1, 0, 0])
    scan = scan_of(np.column_stack([x_m, 0 * x_m, 0 * x_m + 0.1]), line_m, frequencies_hz=band_hz, region=region)
    peaks = np.abs(handsar.reconstruct(scan).values)[50::75, 0, 6]
    assert 20 * np.log10(peaks.max() / peaks.min()) < 1


def test_a_row_far_from_the_others_weighs_one_and_closer_ones_their_share():
    np.testing.assert_allclose(weights_of(scan_of([TARGET_M], raster_m(12))), 1, rtol=1e-5)
    line_m = np.outer(np.arange(200) * WAVELENGTH_M / 14, [1, 0, 0])
    scan = scan_of([TARGET_M], line_m, region=PLANE)
    np.testing.assert_allclose(weights_of(scan), 1 / 7, rtol=1e-5)
    assert error_db(7 * handsar.reconstruct(scan).values, handsar.reconstruct(scan, weighting="none").values) < -30


def peak_sidelobe_db(path_m, weighting):
    image = handsar.reconstruct(scan_of([TARGET_M], path_m, region=PLANE), weighting=weighting).values[..., 0]
    return max(point_spread(cut, PLANE.axes_m[0]).pslr_db for cut in (image[:, 80], image[80]))


def with_second_pass(path_m):
    return np.concatenate([path_m, path_m[::-1][:900] + np.array([0, 0.002, 0.02]), path_m[-900:]])


def with_rest_at_the_start(path_m):
    return with_rest(path_m, at=0)


def with_scrubbing(path_m):
    t = np.linspace(0, 1, 3000)
    return np.concatenate([path_m, path_m[-300] + 0.02 * np.column_stack([np.sin(170 * t) + 1, np.sin(23 * t), t])])


@pytest.mark.parametrize("habit", [np.copy, with_rest, with_rest_at_the_start, with_second_pass, with_scrubbing])
def test_turning_resting_and_going_over_again_do_not_raise_sidelobes(habit):
    path_m = habit(to_and_fro_m())
    assert peak_sidelobe_db(path_m, "none") > -10
    assert peak_sidelobe_db(path_m, "density") < -11.5


def array_scan(x_m):
    tx_m = np.array([[x, y, 0] for x in x_m for y in np.linspace(-0.12, 0.12, 32)])
    return scan_of([TARGET_M], tx_m, region=PLANE, sweep=np.arange(len(tx_m)) // 32)


def test_an_array_may_rest_and_go_back():
    x_m = np.linspace(-0.12, 0.12, 60)
    dwelling = array_scan(np.r_[np.full(30, x_m[0]), x_m[:20], np.full(30, x_m[20]), x_m[20:], x_m[:40:-1] + 0.001])
    clean = handsar.reconstruct(array_scan(x_m)).values
    assert likeness(handsar.reconstruct(dwelling, weighting="none").values, clean) < 0.9
    assert likeness(handsar.reconstruct(dwelling).values, clean) > 0.99


def test_a_sweep_with_rows_missing_weighs_as_its_neighbours_do():
    scan = array_scan(np.linspace(-0.05, 0.05, 60))
    weights = weights_of(scan.select((scan.sweep != 30) | (scan.channel < 9)))
    assert np.ptp(weights[32:]) < 1e-3 * weights.mean()


@pytest.mark.parametrize("batches", [7, 400])
def test_live_weights_are_the_offline_ones(batches):
    hand = scan_of([TARGET_M], with_second_pass(with_rest(to_and_fro_m())))
    for scan in (hand, array_scan(np.sin(np.linspace(0, 4, 400)) / 8)):
        np.testing.assert_array_equal(weights_of(scan, batches), weights_of(scan))


def test_one_antennas_rows_may_be_added_in_any_groups():
    scan, engine = scan_of([TARGET_M], with_rest(to_and_fro_m()), region=PLANE), Engine(KU_HZ, PLANE)
    for rows in np.array_split(np.arange(scan.rows), 50):
        engine.add(scan.samples[rows], scan.tx_m[rows])
    assert error_db(engine.snapshot().values, handsar.reconstruct(scan, algorithm="bpa").values) < -30
