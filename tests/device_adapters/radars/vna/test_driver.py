"""The VNA driver against its emulator, through pyvisa and a loopback socket."""

import socket
from dataclasses import replace

import numpy as np
import pytest

from handsar_devices.errors import DeviceError, InputError
from handsar_devices.host.clock import now_s
from handsar_devices.radars.vna.dialects import DIALECTS
from handsar_devices.radars.vna.emulator import MAX_POINTS
from handsar_devices.radars.vna.settings import VnaSettings
from support.radars import SlidingStage, read_sweeps, started
from support.trackers import free_port

pytest.importorskip("pyvisa")


def vna_settings(dialect, **changes):
    resource = f"TCPIP::127.0.0.1::{free_port(socket.SOCK_STREAM)}::SOCKET"
    return replace(VnaSettings(dialect, resource, 2e9, 6.1e9, points=64, if_bandwidth_hz=5e3, timeout_s=20), **changes)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_it_is_set_up_once_and_each_sweep_has_its_start_and_duration(dialect):
    settings, stage = vna_settings(dialect), SlidingStage()
    with settings.emulator(stage) as emulator, started(settings) as (radar, said):
        timed = [(now_s(), radar.read(0.1)[0], now_s()) for _ in range(4)]
    assert emulator.settings_changed == 4
    assert "Warning" not in said["first sweep"]
    layout = radar.layout
    assert layout.frequencies_hz == pytest.approx(np.linspace(2e9, 6.1e9, 64), rel=1e-12)
    for before_s, sweep, after_s in timed:
        assert sweep.samples == pytest.approx(
            stage.echoes(layout.frequencies_hz, sweep.t_s, layout.tx, layout.rx), 1e-4
        )
        assert sweep.duration_s >= 64 / 5e3
        assert before_s <= sweep.t_s[0] - sweep.duration_s / 2 < sweep.t_s[0] + sweep.duration_s / 2 <= after_s


@pytest.mark.parametrize("dialect", DIALECTS)
def test_the_frequencies_are_those_that_the_instrument_really_sweeps(dialect):
    settings = vna_settings(dialect, points=MAX_POINTS + 500, if_bandwidth_hz=1e6)
    with settings.emulator(SlidingStage()), started(settings) as (radar, said):
        assert read_sweeps(radar, 1)[0].samples.shape == (1, MAX_POINTS)
    assert len(radar.layout.frequencies_hz) == MAX_POINTS
    assert "did not take the sweep as asked" in said["first sweep"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"parameter": "S43"}, "refused .*S43.*Undefined header"),
        ({"dialect": "fieldfox"}, "refused 'SENS:FREQ:STAR"),
        ({"dialect": "librevna"}, "calls itself Keysight"),
        ({"resource": "nonsense"}, "nonsense failed during the first contact"),
    ],
)
def test_a_wrong_setting_is_named(changes, cause):
    settings = vna_settings("keysight")
    with (
        settings.emulator(SlidingStage()),
        pytest.raises(DeviceError, match=cause),
        started(replace(settings, **changes)),
    ):
        pass


def test_an_absent_or_vanished_instrument_is_an_error():
    settings = vna_settings("copper-mountain", timeout_s=4)
    with pytest.raises(DeviceError, match="first contact"), started(settings):
        pass
    with settings.emulator(SlidingStage()) as emulator, started(settings) as (radar, _):
        emulator.stopping.set()
        with pytest.raises(DeviceError, match="during a sweep"):
            read_sweeps(radar)


def test_frequencies_in_gigahertz_are_refused():
    with pytest.raises(InputError, match="in hertz"):
        vna_settings("keysight", start_hz=2, stop_hz=6)


@pytest.mark.parametrize("version", ["1.5.1", "1.6.2"])
def test_every_sweep_of_a_slow_librevna_is_a_new_one(version):
    settings = vna_settings("librevna", points=5, if_bandwidth_hz=100, emulated_version=version)
    with settings.emulator(SlidingStage(0.1)), started(settings) as (radar, said):
        sweeps = read_sweeps(radar, 6)
    assert "Warning" not in said["first sweep"]
    assert min(sweep.duration_s for sweep in sweeps) >= 5 / 100
    assert len({sweep.samples.tobytes() for sweep in sweeps}) == len(sweeps)


def test_a_librevna_that_ignores_its_trigger_is_an_error():
    settings = vna_settings("librevna", points=5, if_bandwidth_hz=5)
    with settings.emulator(SlidingStage()) as emulator, started(settings) as (radar, _):
        emulator._trigger = lambda: None
        with pytest.raises(DeviceError, match="does not start a new sweep"):
            read_sweeps(radar, 1)


@pytest.mark.parametrize(("changes", "parts"), [({}, range(7, 33)), ({"parts": 1}, [1])])
def test_a_slow_sweep_is_cut_into_parts_unless_told_otherwise(changes, parts):
    settings = vna_settings("keysight", if_bandwidth_hz=640, **changes)
    with settings.emulator(SlidingStage()), started(settings) as (radar, _):
        assert radar.layout.parts in parts
