"""Word orders, gating and leakage."""

import numpy as np
import pytest

from handsar_devices.model.arrays import LIGHT_SPEED_M_S
from handsar_devices.radars.ti.config_files import parse_cfg
from handsar_devices.radars.ti.diagnosis import describe_receivers, doubt_layout
from handsar_devices.radars.ti.echo_ranges import leakage
from handsar_devices.radars.ti.gating import RangeGate
from handsar_devices.radars.ti.layouts import IQ_ORDERS, LAYOUTS, Layout
from support.radars import BOARD, POINT_M, beat_signal, cfg_text, wire_bytes

CONFIG = parse_cfg(cfg_text())
FREQUENCIES_HZ = parse_cfg(cfg_text(samples=512)).profile.frequencies_hz
EVERY_LAYOUT = [Layout(name, order) for name in LAYOUTS for order in IQ_ORDERS]


def echo(ranges_m, frequencies_hz=FREQUENCIES_HZ):
    return np.exp(-4j * np.pi * np.outer(ranges_m, frequencies_hz) / LIGHT_SPEED_M_S).astype(np.complex64)


def profile(samples, frequencies_hz, ranges_m):
    """The defining sum over frequency, scaled so that an echo's peak is 1."""
    return samples @ echo(ranges_m, frequencies_hz).conj().T / len(frequencies_hz)


def db(part, whole):
    return 20 * np.log10(np.linalg.norm(part) / np.linalg.norm(whole))


@pytest.mark.parametrize("layout", EVERY_LAYOUT, ids=str)
def test_words_are_signed_and_land_in_their_places(layout):
    parts = np.random.default_rng(0).integers(-32768, 32768, (2, 3, 4, 128))
    beat = parts[0] + 1j * parts[1]
    data = wire_bytes(beat, layout.name, layout.iq_order)
    assert np.array_equal(layout.decode(data, CONFIG), beat.conj())
    assert layout.encode(beat.conj(), CONFIG) == data


@pytest.mark.parametrize("lanes", [[1, 3], [0, 1]])
def test_four_lanes_carry_zeros_for_unused_receivers(lanes):
    config = parse_cfg(cfg_text(rx_mask=0b1010, lanes=4))
    beat = np.zeros((3, 4, 128), complex)
    beat[:, lanes] = np.array([5 + 1j, 7 - 2j])[:, None]
    assert config.chirp_bytes == 128 * 4 * 4
    assert np.array_equal(
        Layout("four-lane", "iq").decode(wire_bytes(beat, "four-lane", "iq"), config), beat[:, lanes].conj()
    )


@pytest.mark.parametrize("true", EVERY_LAYOUT, ids=str)
def test_the_check_says_which_layout_fits(true):
    random = np.random.default_rng(1)
    tx_m, rx_m, _ = BOARD.of_rows(*CONFIG.row_antennas())
    beat = 3000 * beat_signal(128, tx_m, rx_m, POINT_M) * np.exp(2j * np.pi * random.random((12, 1)))
    data = wire_bytes((beat + random.normal(0, 20, beat.shape)).reshape(3, 4, 128), true.name, true.iq_order)
    for tried in EVERY_LAYOUT:
        doubt = doubt_layout(data, CONFIG, tried, "<{name} {iq_order}>")
        assert doubt is None if tried == true else f"<{true.name} {true.iq_order}>" in doubt


def test_mean_level_and_clipping_are_told_for_each_receiver():
    samples = np.tile(3276.7 * np.exp(2j * np.pi * np.arange(128) / 16), (4, 4, 1)).astype(np.complex64)
    samples[:, 1] += 100 - 50j
    samples[0, 3, 9] = -32768
    told = describe_receivers(samples, CONFIG)
    assert told["RX2"] == "mean I 100, Q 50; -20 dBFS; 0% of chirps clip"
    assert told["RX4"].endswith("25% of chirps clip")


@pytest.mark.parametrize(("max_range_m", "most_frequencies"), [(0.2, 15), (0.6, 27), (1.0, 40), (5.0, 165)])
def test_gated_samples_are_true_to_the_ends_of_the_band_and_keep_the_image(max_range_m, most_frequencies):
    gate, ranges_m = RangeGate(FREQUENCIES_HZ, max_range_m), np.linspace(0, max_range_m, 301)
    assert len(gate.frequencies_hz) <= most_frequencies
    gated = gate.apply(echo(ranges_m))
    assert np.abs(gated - echo(ranges_m, gate.frequencies_hz)).max() < 10 ** (-50 / 20)
    images = profile(gated, gate.frequencies_hz, ranges_m), profile(echo(ranges_m), FREQUENCIES_HZ, ranges_m)
    assert max(db(got - wanted, wanted) for got, wanted in zip(*images, strict=True)) < -30


@pytest.mark.parametrize(("beyond_m", "most_db"), [(0.3, -25), (3, -50)])
def test_far_echoes_do_not_fold_into_the_gate(beyond_m, most_db):
    gate, far = RangeGate(FREQUENCIES_HZ, 0.6), echo(np.arange(0.6 + beyond_m, 18, 0.037))
    assert np.abs(profile(gate.apply(far), gate.frequencies_hz, np.linspace(0, 0.6, 99))).max() < 10 ** (most_db / 20)


def test_a_gate_that_would_save_little_changes_nothing():
    gate = RangeGate(FREQUENCIES_HZ, np.inf)
    assert np.array_equal(gate.frequencies_hz, FREQUENCIES_HZ)
    assert np.array_equal(gate.apply(echo([3.0])), echo([3.0]))


@pytest.mark.parametrize(("strength", "surface_m"), [(0, 0.2), (1, 0.22), (30, 0.3)])
def test_leakage_is_told_from_a_steady_surface_just_beyond(strength, surface_m):
    gate = RangeGate(FREQUENCIES_HZ, 1.0)
    own, surface = gate.apply(strength * (echo([0.083]) + 0.3j * echo([0.11]))), gate.apply(echo([surface_m]))
    assert db(leakage(own + surface, gate.frequencies_hz, 0.16) - own, surface) < -25
