import numpy as np
import pytest

from handsar.live.views.radargram import SWEEPS, Radargram
from handsar_devices.model.region import Region

SPEED_M_S = 2e8
REGION = Region([-0.1, -0.1, 0.2], [0.1, 0.1, 0.6], [3, 3, 3])


def levels_and_ranges_m(radargram, region):
    report = radargram.report(region)
    levels = np.frombuffer(report["levels"], np.uint8).reshape(report["shape"])
    return levels, (np.arange(levels.shape[1]) + 0.5) / levels.shape[1] * report["range_m"]


@pytest.mark.parametrize("region", [REGION, None])
@pytest.mark.parametrize("count", [64, 3000])
def test_the_latest_sweeps_show_their_echo_at_its_range_though_a_channel_is_dead(count, region):
    frequencies_hz = np.random.default_rng(0).permutation(np.linspace(10e9, 14e9, count))
    radargram, true_m = Radargram(frequencies_hz, SPEED_M_S), np.linspace(0.25, 0.55, SWEEPS + 20)
    for number, range_m in enumerate(true_m):
        echo = np.exp(-4j * np.pi * frequencies_hz * range_m / SPEED_M_S)
        radargram.add_sweep(np.array([0 * echo, echo], np.complex64), np.zeros((2, 3)))
        if number == 50:
            radargram.report(None)  # on another scale, which must not linger
    levels, ranges_m = levels_and_ranges_m(radargram, region)
    assert ranges_m[levels.argmax(axis=1)] == pytest.approx(true_m[20:], abs=ranges_m[1])
    assert np.median(levels) < 255 - 30 / 0.25


def test_a_slow_sweeps_parts_are_joined():
    frequencies_hz = np.linspace(10e9, 14e9, 64)
    echo = np.exp(-4j * np.pi * frequencies_hz * 0.4 / SPEED_M_S).astype(np.complex64)
    whole, parted = Radargram(frequencies_hz, SPEED_M_S), Radargram(frequencies_hz, SPEED_M_S)
    whole.add_sweep(echo[None], np.zeros((1, 3)))
    parted.add_sweep(echo * (np.arange(64) // 8 == np.arange(8)[:, None]), np.zeros((8, 3)))
    assert parted.report(REGION) == whole.report(REGION)


def test_one_frequency_has_no_radargram():
    radargram = Radargram(np.array([10e9]), SPEED_M_S)
    radargram.add_sweep(np.ones((1, 1), np.complex64), np.zeros((1, 3)))
    assert radargram.report(REGION) is None
