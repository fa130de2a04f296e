"""What TI's demo firmware and capture card insist on: first of the emulator, then of the driver against it."""

import socket
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from handsar_devices.errors import DeviceError, InputError
from handsar_devices.radars.ti import packets
from handsar_devices.radars.ti.boards import BOARDS
from handsar_devices.radars.ti.card import Card
from handsar_devices.radars.ti.config_files import read_config
from handsar_devices.radars.ti.demo_commands import demo_doubts
from handsar_devices.radars.ti.firmware_emulator import DemoFirmware
from handsar_devices.radars.ti.packets import Command
from handsar_devices.rig.hand_speed import describe_hand_speed
from support.radars import SlidingStage, cfg_text, read_sweeps, started, ti_settings
from support.reference_data import reference_path
from support.rigs import EXAMPLES
from support.service import wait_until
from support.trackers import free_port

SHIPPED = {name: (EXAMPLES / name / "radar.cfg").read_text() for name in ("xwr1843boost", "iwr6843isk")}
GOOD = SHIPPED["xwr1843boost"]


def typed(firmware, text):
    return "".join(firmware.answer(line) for line in text.splitlines())


def firmware(is_6843=False):
    switched = []
    return DemoFirmware(is_6843, lambda config, halts: switched.append((config, halts))), switched


def over_a_socket(folder, text, **changes):
    return ti_settings(folder, text, serial_port=f"socket://127.0.0.1:{free_port(socket.SOCK_STREAM)}", **changes)


@pytest.mark.parametrize("name", SHIPPED)
def test_the_shipped_files_start_the_demo_as_they_are_at_50_frames_a_second(name):
    demo, switched = firmware("6843" in name)
    said = typed(demo, SHIPPED[name])
    config, halts = switched[-1]
    assert not any(word in said for word in ("Error", "Exception", "not recognized")) and not halts
    assert config.frame_period_s <= 0.02 and not list(demo_doubts(config))
    profile = config.profile
    assert profile.adc_start_s + profile.sampling_s < profile.ramp_end_s
    assert profile.start_hz + profile.slope_hz_s * profile.ramp_end_s < (64e9 if "6843" in name else 81e9)


def test_a_file_from_ti_s_own_tool_starts_the_emulated_demo():
    demo, switched = firmware()
    assert "Error" not in typed(demo, reference_path("data/ti-config/xwr18xx.cfg").read_text())
    assert switched[-1][0].loops == 16 and not switched[-1][1]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("calibData", "% calibData", "Error: Full configuration must be provided"),
        ("cfarFovCfg -1 1", "% ", "Error: Full configuration must be provided"),
        ("adcbufCfg -1 0 1 1", "adcbufCfg -1 0 1 0", "Exception:"),
        ("frameCfg 0 2 16", "frameCfg 0 2 1", "Error -1"),
    ],
)
def test_the_emulated_demo_refuses_what_the_real_one_does(old, new, said):
    demo, switched = firmware()
    assert said in typed(demo, GOOD.replace(old, new))
    assert not any(config for config, _ in switched)


def test_the_emulated_demo_halts_on_other_channels_until_it_is_reset():
    demo, other = firmware()[0], GOOD.replace("channelCfg 15", "channelCfg 3")
    assert "Exception:" not in typed(demo, GOOD + GOOD)
    assert "Exception:" in typed(demo, other) and demo.answer("sensorStop") == ""
    demo.reset()
    assert typed(demo, other).endswith("sensorStart\nDone\n\rmmwDemo:/>")


@pytest.mark.parametrize("start_ghz", ["77", "60"])
def test_the_driver_completes_a_file_and_keeps_the_demo_s_results_from_halting_it(tmp_path, start_ghz):
    text = cfg_text(loops=4, extra="guiMonitor -1 1 1 1 1 1 1\n").replace(
        "profileCfg 0 77", f"profileCfg 0 {start_ghz}"
    )
    settings = over_a_socket(tmp_path, text)
    with settings.emulator(SlidingStage()), started(settings) as (radar, said):
        assert len(read_sweeps(radar, 20)) >= 20
    assert "cfarCfg" in said["radar settings"]


def test_a_change_of_channels_costs_only_a_reset(tmp_path):
    settings = over_a_socket(tmp_path, GOOD)
    with settings.emulator(SlidingStage()):
        with started(settings):
            pass
        settings.config.write_text(GOOD.replace("channelCfg 15", "channelCfg 3"))
        with started(settings) as (radar, said):
            assert read_sweeps(radar, 1)[0].samples.shape[0] == 6
    assert "from byte 0, after a reset of the radar" in said["first packet"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("16 0 20 1 0", "16 0 4 1 0", r"firmware halted \(Exception: .*chirps take 2.86 of the 4 ms"),
        ("adcbufCfg -1 0 1 1", "adcbufCfg -1 0 1 0", "firmware halted.*takes only `adcbufCfg -1 0 1 1 1`"),
        ("frameCfg 0 2 16", "frameCfg 0 2 1", "refused 'sensorStart'.*needs 4 loops"),
    ],
)
def test_what_the_demo_cannot_run_is_named_during_the_set_up(tmp_path, old, new, cause):
    settings = over_a_socket(tmp_path, GOOD.replace(old, new))
    with settings.emulator(SlidingStage()), pytest.raises(DeviceError, match=cause), started(settings):
        pass


def test_the_emulated_card_gives_up_when_its_timer_runs_out(tmp_path):
    at = ti_settings(tmp_path, serial_port=None)
    with at.emulator(SlidingStage()) as emulator:
        emulator.operator = False
        with closing(Card((at.card_address, at.card_port), at.host_address, at.command_port, at.data_port, 20)) as card:
            card.command(Command.CONFIGURE_FPGA, packets.fpga_settings(2, 1))
            card.start_recording()
            wait_until(lambda: list(card.receive(0.05, 1)) or card.status & packets.NO_LVDS_DATA)
        assert not emulator.card.recording


def test_a_manual_start_is_asked_for_and_the_card_waits_for_as_long_as_is_said(tmp_path):
    settings = ti_settings(tmp_path, serial_port=None)
    with settings.emulator(SlidingStage()) as emulator, started(settings) as (_, said):
        assert emulator.card.timer_s > int(said["recording"].split()[-2]) == 120
    assert "START THE RADAR NOW" in said["recording"]


def test_a_radar_that_is_running_already_is_refused(tmp_path):
    # With a long frame the driver listens for long enough, however busy this computer is.
    text = cfg_text(samples=64, loops=100, period_ms=800).replace("profileCfg 0 77 43", "profileCfg 0 77 2500")
    settings, stage = ti_settings(tmp_path, text, serial_port=None), SlidingStage()
    with settings.emulator(stage) as emulator:
        emulator.operator = False
        emulator.switch(settings.read_config()[0])
        wait_until(lambda: stage.began_s)
        with pytest.raises(DeviceError, match="running already"), started(settings):
            pass


def test_a_burst_s_loops_can_be_averaged_into_one_sweep(tmp_path):
    settings, stage = over_a_socket(tmp_path, GOOD, average_loops=True), SlidingStage(0.2)
    with settings.emulator(stage, loss=0.02, seed=3), started(settings) as (radar, _):
        sweeps = read_sweeps(radar, 10)[:10]
    config = settings.read_config()[0]
    for frame, sweep in enumerate(sweeps):
        t_s = stage.began_s + config.row_times_s(16 * frame + np.arange(16)).mean(axis=0)
        wanted = 16383.5 * stage.echoes(config.profile.frequencies_hz, t_s, *config.row_antennas())
        assert np.abs(sweep.samples - wanted).max() < 0.02 * 16383.5
    with pytest.raises(InputError, match="would blur"):
        ti_settings(tmp_path, cfg_text(loops=32, period_ms=50), average_loops=True).read_config()


@pytest.mark.parametrize(
    ("board", "text", "cause"),
    [
        ("iwr1443boost", SHIPPED["iwr6843isk"], "works at 76 to 81 GHz, but the configuration starts at 60.25"),
        ("IWR6843ISK", GOOD, "works at 57 to 64 GHz"),
        ("xWR1843BOOST", cfg_text(lanes=4), "has 2 lanes, not 4"),
    ],
)
def test_a_preset_refuses_another_board_s_configuration(tmp_path, board, text, cause):
    with pytest.raises(InputError, match=cause):
        replace(ti_settings(tmp_path, text), board=board).read_config()


def test_seen_from_in_front_the_transmitters_are_to_the_right_and_tx2_is_up():
    expected_mm = [[10.692, 0, 0], [14.487, 1.897, 0], [18.282, 0, 0]]
    np.testing.assert_allclose(1e3 * np.array(BOARDS["iwr1443boost"].tx_m), expected_mm, atol=1e-3)
    for antennas in BOARDS.values():
        assert antennas.tx_m[0][0] > antennas.rx_m[3][0] and antennas.tx_m[1][1] == antennas.rx_m[1][0] > 0


@pytest.mark.parametrize(("period_ms", "said"), [(20, "up to 209 mm/s"), (100, "up to 37 mm/s")])
def test_the_hand_speed_goes_by_the_gap_between_bursts(tmp_path, period_ms, said):
    (tmp_path / "radar.cfg").write_text(GOOD.replace("16 0 20 1 0", f"16 0 {period_ms} 1 0"))
    t_s = read_config(tmp_path / "radar.cfg").row_times_s(np.arange(100)).mean(axis=1)
    found = describe_hand_speed(t_s, 0.00375, None, np.zeros(3))
    assert found.startswith(said) and ("Warning" in found) == (period_ms == 100)
