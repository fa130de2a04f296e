"""Configurations, raw bytes and a small stage for the radar tests. Bytes are made here without the code under test."""

import struct
import time
from contextlib import closing, contextmanager

import numpy as np

from handsar_devices.model.arrays import LIGHT_SPEED_M_S
from handsar_devices.radars.ti.boards import BOARDS
from handsar_devices.radars.ti.settings import TiSettings
from handsar_devices.simulator.echoes import echoes
from support.trackers import free_port

DEADLINE_S = 60
BOARD = BOARDS["iwr1443boost"]
POINT_M = np.array([0.03, 0.01, 0.3])


def cfg_text(samples=128, tx_masks=(1, 4, 2), rx_mask=15, loops=1, frames=0, period_ms=10, lanes=2, swap=1, extra=""):
    """A ramp of 3.5 GHz, whatever the number of samples."""
    chirps = "".join(f"chirpCfg {n} {n} 0 0 0 0 0 {mask}\n" for n, mask in enumerate(tx_masks))
    return (
        f"% for the tests\nsensorStop\nflushCfg\ndfeDataOutputMode 1\nchannelCfg {rx_mask} 7 0\nadcCfg 2 1\n"
        f"adcbufCfg -1 0 {swap} {int(lanes == 2)} 1\nprofileCfg 0 77 43 6 57 0 0 70 1 {samples} {samples * 20} 0 0 30\n"
        f"{chirps}frameCfg 0 {len(tx_masks) - 1} {loops} {frames} {period_ms} 1 0\n{extra}sensorStart\n"
    )


def measured_line(factors, bias_m=0.0):
    """The line of a .cfg that multiplies each channel's I + jQ, by antenna number."""
    pairs = " ".join(f"{factor.real:.5f} {factor.imag:.5f}" for factor in np.asarray(factors, complex))
    return f"compRangeBiasAndRxChanPhase {bias_m} {pairs}\n"


def beat_signal(samples, tx_m, rx_m, point_m, delay_s=0.0):
    """What the chip measures with `cfg_text`: I + jQ, whose phase rises with delay. Shape (rows, samples)."""
    slope_hz_s = 1449 * 48.2798e9
    frequencies_hz = 77e9 + slope_hz_s * (6e-6 + np.arange(samples) / (samples * 20e3))
    path_m = np.linalg.norm(point_m - tx_m, axis=-1) + np.linalg.norm(point_m - rx_m, axis=-1)
    return np.exp(2j * np.pi * np.outer(path_m / LIGHT_SPEED_M_S + delay_s, frequencies_hz))


def wire_bytes(beat, layout, iq_order):
    """Chirps of shape (chirps, receivers, samples) as the card or the recorder orders their words."""
    a, b = (beat.real, beat.imag) if iq_order == "iq" else (beat.imag, beat.real)
    match layout:
        case "two-lane":
            words = np.stack([a[..., 0::2], a[..., 1::2], b[..., 0::2], b[..., 1::2]], -1)
        case "four-lane":
            words = np.concatenate([a, b], axis=1).swapaxes(1, 2)
        case "two-lane-reordered":
            words = np.stack([a, b], -1)
        case "four-lane-reordered":
            words = np.stack([a, b], -1).swapaxes(1, 2)
    return words.round().astype("<i2").tobytes()


def pcap_datagrams(path):
    """The destination port and payload of each UDP packet in an Ethernet capture."""
    data, offset, found = path.read_bytes(), 24, []
    while offset < len(data):
        (size,) = struct.unpack_from("<I", data, offset + 8)
        port, length = struct.unpack_from(">HH", data, offset + 16 + 36)
        found.append((port, data[offset + 16 + 42 : offset + 16 + 34 + length]))
        offset += 16 + size
    return found


class SlidingStage:
    """The board slides along x past one point."""

    def __init__(self, speed_m_s=0.0):
        self.speed_m_s, self.began_s = speed_m_s, None

    def begin(self, t_s):
        self.began_s = t_s

    def echoes(self, frequencies_hz, t_s, tx, rx):
        shift_m = np.outer(self.speed_m_s * (t_s - self.began_s), [1, 0, 0])
        tx_m, rx_m, _ = BOARD.of_rows(tx, rx)
        return echoes(frequencies_hz, tx_m + shift_m, rx_m + shift_m, POINT_M)


def ti_settings(folder, text=None, **changes):
    """Settings that point at loopback, never at a card's own address."""
    (folder / "radar.cfg").write_text(text or cfg_text(loops=4))
    ports = {name: free_port() for name in ("card_port", "command_port", "data_port")}
    defaults = {"serial_port": str(folder / "tty"), "timeout_s": 20.0, **ports}
    return TiSettings(folder / "radar.cfg", card_address="127.0.0.1", host_address="127.0.0.1", **defaults | changes)


@contextmanager
def started(settings, max_range_m=None):
    """A driver after its set-up, and what each step said."""
    with closing(settings.driver(max_range_m)) as radar:
        yield radar, {step.name: step.run() for step in radar.steps()}


def read_sweeps(radar, count=np.inf):
    """At least `count` sweeps, or all of a finite run."""
    sweeps, deadline_s = [], time.monotonic() + DEADLINE_S
    while len(sweeps) < count and (batch := radar.read(0.1)) is not None:
        assert time.monotonic() < deadline_s
        sweeps += batch
    return sweeps
