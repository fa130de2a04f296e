"""Density weights, range windows, and the removal of leakage and background."""

import numpy as np
import pytest

import handsar
from handsar import Region
from handsar.imaging.metrics import error_db, likeness, point_spread
from handsar.imaging.preprocessing.density import DensityWeights
from handsar_devices.simulator.echoes import echoes
from support.imaging import KU_HZ, raster_m, scan_of, wand_scan

TARGET_M = [0.0, 0.0, 0.4]
PLANE = Region([-0.08, -0.08, 0.4], [0.08, 0.08, 0.4], [161, 161, 1])


def to_and_fro_m(strokes=40, rows=4000):
    """Slow at the turns."""
    share = np.linspace(0, 1, rows)
    return np.column_stack([0.2 * np.cos(np.pi * strokes * share), 0.4 * share - 0.2, 0.02 * np.sin(9 * share)])


def peak_sidelobe_db(path_m, weighting):
    image = handsar.reconstruct(scan_of([TARGET_M], path_m, region=PLANE), weighting=weighting).values[..., 0]
    return max(point_spread(cut, PLANE.axes_m[0]).pslr_db for cut in (image[:, 80], image[80]))


def with_rest(path_m):
    jitter_m = np.random.default_rng(0).normal(size=(1000, 3)) * 5e-4
    return np.insert(path_m, 300, path_m[300] + jitter_m, axis=0)


def with_second_pass(path_m):
    return np.concatenate([path_m, path_m[::-1][:900] + np.array([0, 0.002, 0.02]), path_m[-900:]])


@pytest.mark.parametrize("habit", [np.copy, with_rest, with_second_pass])
def test_turning_resting_and_going_over_again_do_not_raise_sidelobes(habit):
    path_m = habit(to_and_fro_m())
    assert peak_sidelobe_db(path_m, "none") > -10
    assert peak_sidelobe_db(path_m, "density") < -11.5


def test_rows_further_apart_than_a_footprint_weigh_the_same():
    weights = DensityWeights(np.array(TARGET_M), wavelength_m=0.01)(raster_m(12))
    np.testing.assert_allclose(weights, 1, rtol=1e-5)


def test_weights_follow_spacing_smoothly_from_dense_to_sparse():
    steps_m = np.geomspace(1e-4, 0.03, 60)
    line_m = np.outer(np.cumsum(steps_m) - 0.15, [1, 0, 0])
    weights = DensityWeights(np.array([0, 0, 2.0]), wavelength_m=0.02)(line_m)[1:]
    dense = steps_m[1:] < 0.003
    np.testing.assert_allclose(
        weights[dense] / steps_m[1:][dense], np.median(weights[dense] / steps_m[1:][dense]), rtol=0.2
    )
    assert np.abs(np.diff(np.log(weights))).max() < 0.3


def test_density_leaves_an_even_scan_much_as_it_is():
    weighted, plain = (handsar.reconstruct(wand_scan(), weighting=name).values for name in ("density", "none"))
    assert likeness(weighted, plain) > 0.99


@pytest.mark.parametrize(
    ("window", "sidelobe_db"),
    [("none", -13), ("tukey", -14.5), ("kaiser", -29), ("hann", -31), ("hamming", -38), ("blackman", -55)],
)
def test_windows_lower_range_sidelobes_and_keep_the_peak(window, sidelobe_db):
    line = Region([0, 0, 0.1], [0, 0, 0.7], [1, 1, 601])
    scan = scan_of([TARGET_M], np.zeros((1, 3)), frequencies_hz=np.linspace(12e9, 15e9, 32), region=line)
    cut = handsar.reconstruct(scan, window=window, weighting="none", quality="fine").values.ravel()
    assert point_spread(cut, line.axes_m[2]).pslr_db < sidelobe_db
    assert abs(cut[300]) == pytest.approx(32, rel=0.01)


def test_the_leakage_gate_removes_near_echoes_even_as_they_drift():
    clean = scan_of([[0.02, 0, 0.33]], raster_m(), frequencies_hz=np.linspace(12e9, 15e9, 48))
    drift = 100 * np.exp(1j * np.linspace(0, 9, clean.rows))[:, None]
    leaky = clean.replace(samples=clean.samples + drift * echoes(clean.frequencies_hz, [0, 0, 0], None, [0, 0, 0.012]))
    truth = handsar.reconstruct(clean).values
    assert error_db(handsar.reconstruct(leaky).values, truth) > 0
    assert error_db(handsar.reconstruct(leaky, leakage_range_m=0.02).values, truth) < -15


def test_mean_background_removes_what_each_channel_always_sees():
    path_m = np.repeat(to_and_fro_m(), 2, axis=0)
    clean = scan_of([[0.02, 0, 0.33]], path_m, sweep=np.arange(len(path_m)) // 2)
    static = 100 * np.random.default_rng(0).normal(size=(2, len(KU_HZ), 2)) @ [1, 1j]
    cluttered = clean.replace(samples=clean.samples + static[clean.channel])
    truth = handsar.reconstruct(clean).values
    assert likeness(handsar.reconstruct(cluttered).values, truth) < 0.3
    assert likeness(handsar.reconstruct(cluttered, background="mean").values, truth) > 0.97


def test_a_rest_does_not_turn_the_scene_into_background():
    moving, resting = (
        handsar.reconstruct(scan_of([TARGET_M], path_m, region=PLANE), background="mean").values
        for path_m in (to_and_fro_m(), with_rest(to_and_fro_m()))
    )
    assert error_db(resting, moving) < -25
