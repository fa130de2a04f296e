"""The example rig of a LiteVNA and a webcam. `benchmarks/cheap_rig.py` takes it through all of its page."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

import cheap_rig
import handsar
from handsar_devices.model.region import Region
from handsar_devices.poses.track import PoseTrack
from handsar_devices.radars.base import RadarSweep, SweepLayout
from handsar_devices.rig.devices import Devices, run_step
from handsar_devices.rig.emulation import Performance, emulated
from handsar_devices.rig.file import load_rig
from handsar_devices.rig.pairing import Pairing
from handsar_devices.rig.pose_log import PoseLog
from handsar_devices.trackers.base import Report
from support.cameras import BOARD, LENS

pytest.importorskip("serial")

from handsar_devices.trackers.camera.locating import Locator
from handsar_devices.trackers.camera.shutter import Shutter


@pytest.fixture
def rig(tmp_path):
    """As it is once calibrated."""
    cheap_rig.copy_example(folder := tmp_path / "rig")
    cheap_rig.switch_to_the_wall(folder)
    replace(LENS, readout_s=0.022).save(folder / "lens.json")
    shutil.copy(folder / "emulated-faults.json", folder / "calibration.json")
    cheap_rig.edit_rig(folder, "^file = ", "clock_offset_s = 0.12\nfile = ")
    return load_rig(folder / "rig.toml")


def test_it_passes_its_check(rig):
    with emulated(rig, Performance("wall", speed_m_s=0.1)), Devices(rig) as devices:
        said = {step.name: run_step(step) for step in devices.steps()}
        assert "rms level" in devices.check_pairing()
    assert "stamped at capture" in said["camera"] and "parts with a pose each" in said["first sweep"]


def test_one_stroke_at_hand_speed_shows_the_bars_in_the_wall(rig):
    """The emulators' pictures and echoes, on a made-up clock."""
    t_s, band_hz, antenna = np.arange(0, 4.5, 1 / 15), np.linspace(2e9, 6e9, 51), np.zeros(1, np.int64)
    stroke = PoseTrack(t_s, np.column_stack([0.1 * t_s - 0.22, 0 * t_s, 0.82 + 0.01 * np.sin(2 * t_s)]))
    log, locator = PoseLog([rig.tracker.body], rig.limits), Locator(BOARD, LENS, 0.0018, Shutter(LENS))
    pairing = Pairing(rig, SweepLayout(band_hz, antenna, antenna, parts=6), log)
    with emulated(rig, Performance("wall", poses=stroke)) as (camera, vna):
        vna._stage.begin(0.0)
        for frame_s in t_s:
            seen = locator.locate(camera.picture(frame_s), frame_s)
            log.add(Report(frame_s + seen.lag_s, frame_s, {rig.tracker.body: seen.pose}), frame_s + 0.12)
        for points_s in 0.2 + np.arange(44 * 51).reshape(-1, 51) / 550:
            pairing.add(RadarSweep(vna.measure(band_hz, points_s)[None], points_s.mean(keepdims=True), 51 / 550), 0.0)
    samples, tx_m, rx_m = (np.concatenate(rows) for rows in list(zip(*pairing.take(9.0), strict=True))[:3])
    section = Region((-0.18, -0.005, 0.9), (0.18, 0.005, 1.1), (73, 3, 51))
    scan = handsar.Scan(samples, band_hz, tx_m, rx_m, sweep=np.arange(len(samples)) // 6, region=section, wall=rig.wall)
    volume = handsar.reconstruct(scan, **rig.options)
    for name, bar in cheap_rig.BARS.items():
        if name.startswith("upright"):
            assert np.linalg.norm(cheap_rig.bar_error_m(volume, *bar, 0.004)) < 0.01, name
