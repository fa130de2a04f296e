"""Autofocus on small reflectors, and what it does with scans that it cannot mend."""

import functools
from itertools import product

import numpy as np
import pytest

import handsar
from handsar.imaging.autofocus import autofocus
from handsar.imaging.metrics import likeness, sharpness_db
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan
from handsar_devices.simulator.echoes import echoes
from handsar_devices.simulator.motion import wander
from handsar_devices.simulator.simulation import Simulation
from support.reference_data import reference_path

FREQUENCIES_HZ = np.linspace(12e9, 15e9, 18)
REGION = Region([-0.18, -0.18, 0.2], [0.18, 0.18, 0.4], [61, 61, 9])
SIDE = 72


def targets(name):
    """Places and amplitudes."""
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.arange(-0.14, 0.141, 0.007)] * 2))
    spokes = (np.hypot(x, y) < 0.14) & (np.sin(6 * np.arctan2(y, x)) > 0)
    heights_m = {"rippled star": 0.003 * np.sin(40 * x), "dish": -(x**2 + y**2) / 3, "cylinder": x**2 / 0.6}
    sheet_m = np.stack([x, y, 0.3 + heights_m.get(name, 0 * x)], axis=1)
    if name == "points":
        return np.array(list(product((-0.1, 0.0, 0.1), (-0.08, 0.09), (0.24, 0.36)))), 1
    return sheet_m[spokes] if "star" in name else sheet_m, 1


@functools.cache
def scan_of(name):
    """A linear array drawn once across the scene by hand."""
    across_m = np.linspace(-0.17, 0.17, SIDE)
    centres_m = np.outer(across_m, [1, 0, 0]) + wander(np.random.default_rng(0), SIDE, [0.001, 0.002, 0.01])(
        range(SIDE)
    )
    places_m = (centres_m[:, None] + np.outer(across_m, [0, 1, 0])).reshape(-1, 3)
    samples = echoes(FREQUENCIES_HZ, places_m, None, *targets(name))
    return Scan(samples, FREQUENCIES_HZ, places_m, sweep=np.arange(SIDE).repeat(SIDE), region=REGION)


def drifting(scan, rms_m, seed):
    """A smooth error with no mean and no slope, which would only move the image."""
    t = scan.sweep / scan.sweep.max()
    error = wander(np.random.default_rng(seed), 1, 1.0)(t)
    error -= np.vander(t, 2) @ np.polyfit(t, error, 1)
    error_m = rms_m * error / error.std(axis=0)
    return scan.replace(tx_m=scan.tx_m + error_m, rx_m=None if scan.rx_m is None else scan.rx_m + error_m)


def with_noise(scan, level):
    noise = np.random.default_rng(0).normal(size=(*scan.samples.shape, 2)) @ [1, 1j]
    return scan.replace(samples=scan.samples + level * noise * np.abs(scan.samples).std())


def image(scan, **more):
    return handsar.reconstruct(scan, weighting="none", threads=1, **more).values


@pytest.mark.parametrize("seed", range(2))
def test_small_reflectors_come_into_focus(seed):
    truth, faulty = image(scan_of("points")), drifting(scan_of("points"), 0.003, seed)
    focused = image(faulty, autofocus=True)
    assert likeness(image(faulty), truth) < 0.85
    assert likeness(focused, truth) > 0.98
    assert abs(sharpness_db(focused) - sharpness_db(truth)) < 1


def test_a_mimo_board_comes_into_focus():
    scan = Simulation("points", "mimo", duration_s=8).scan()
    faulty = drifting(scan, 0.0005, 0)
    result = autofocus(faulty, threads=1)
    assert likeness(image(result.scan), image(scan)) > 0.95 > 0.8 > likeness(image(faulty), image(scan))
    assert result.correction_rms_m == pytest.approx(0.0005 * 3**0.5, rel=0.15)
    np.testing.assert_allclose(result.scan.rx_m - result.scan.tx_m, scan.rx_m - scan.tx_m, atol=1e-12)


def test_noise_row_order_scale_and_frame_do_not_matter():
    def elsewhere(scan):
        moved = scan.replace(samples=1e12 * scan.samples, tx_m=scan.tx_m[:, [2, 0, 1]] + 50)
        region = Region(np.roll(REGION.min_m, 1) + 50, np.roll(REGION.max_m, 1) + 50, np.roll(REGION.shape, 1))
        return moved.replace(region=region).select(np.random.default_rng(0).permutation(scan.rows))

    truth = elsewhere(with_noise(scan_of("points"), 3))
    result = autofocus(drifting(truth, 0.003, 2), threads=1)
    assert likeness(image(result.scan), image(truth)) > 0.95


@pytest.mark.parametrize("name", ["points", "rippled star", "dish"])
def test_a_faultless_scan_stays_as_it_is(name):
    scan = with_noise(scan_of(name), 0.1)
    result = autofocus(scan, threads=1)
    assert not result.accepted
    assert result.scan is scan
    assert "no correction" in result.reason.lower() or "no small reflector" in result.reason


@pytest.mark.parametrize("name", ["star", "plate", "dish", "cylinder"])
def test_an_object_without_crossings_never_gets_worse(name):
    truth, faulty = image(scan_of(name)), drifting(scan_of(name), 0.003, 0)
    assert likeness(image(faulty, autofocus=True), truth) >= likeness(image(faulty), truth) - 1e-6


def test_nothing_is_found_in_noise():
    assert not autofocus(with_noise(scan_of("points"), 1e4), threads=1).accepted


def test_declining_is_a_warning_on_the_volume():
    scan = scan_of("points")
    for hopeless, reason in [
        (scan.select(slice(200)), "at least"),
        (scan.replace(samples=0 * scan.samples), "no echo"),
    ]:
        assert reason in handsar.reconstruct(hopeless, autofocus=True, threads=1).warnings[-1]


@pytest.mark.parametrize("seed", range(8))
def test_odd_faultless_geometries_stay_as_they_are(seed):
    """Lines, clumps, one frequency and flat regions, none of which may break the linear algebra."""
    rng = np.random.default_rng(seed)
    frequencies_hz = np.sort(rng.uniform(10e9, 14e9, [1, 5, 12][seed % 3]))
    places_m = wander(rng, 300, 0.1 * np.array([seed > 0, seed % 2, seed % 4 == 3]))(range(300))
    region = Region([-0.1, -0.1, 0.3], [0.1, 0.1, 0.4], rng.choice([1, 21], 3))
    scan = Scan(echoes(frequencies_hz, places_m, None, [0, 0, 0.3]), frequencies_hz, places_m, region=region)
    assert autofocus(scan, threads=1).scan is scan


def test_the_measured_plate_stays_as_it_is():
    assert not autofocus(handsar.load(reference_path("data/scans/plate-77ghz.npz")), threads=1).accepted
