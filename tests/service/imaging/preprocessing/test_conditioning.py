"""Range windows, and the removal of leakage and background."""

import numpy as np
import pytest

import handsar
from handsar import Region
from handsar.imaging.metrics import error_db, likeness, point_spread
from handsar_devices.simulator.echoes import echoes
from support.apertures import to_and_fro_m, with_rest
from support.imaging import KU_HZ, raster_m, scan_of

TARGET_M = [0.0, 0.0, 0.4]
PLANE = Region([-0.08, -0.08, 0.4], [0.08, 0.08, 0.4], [161, 161, 1])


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
