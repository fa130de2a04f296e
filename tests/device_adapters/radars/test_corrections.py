"""The signs, phases and range bias of a .cfg count once, whatever else states them."""

from dataclasses import replace

import numpy as np
import pytest

from handsar_devices.model.calibration import Calibration
from handsar_devices.radars.base import SweepLayout
from handsar_devices.radars.ti.config_files import parse_cfg
from handsar_devices.rig.file import load_rig
from handsar_devices.rig.pairing import Pairing
from handsar_devices.rig.pose_log import PoseLog
from handsar_devices.trackers.base import bodies_of
from support.radars import BOARD, cfg_text, measured_line
from support.rigs import ti_radar, write_rig

RX_SIGNS = (1, -1, -1, 1)
SIGNS = np.tile(RX_SIGNS, 3)
PHASES = SIGNS * np.exp(1j * np.linspace(-0.5, 0.5, 12))  # by antenna number
ROTATION = f"antPhaseRot {' '.join(map(str, SIGNS))}\n"
OF_ROWS = PHASES.reshape(3, 4)[[0, 2, 1]].ravel().conj()


def corrections(extra, rx_signs=None, calibration=None, delay_s=0.0, **radar):
    config = parse_cfg(cfg_text(extra=extra, **radar))
    antennas = replace(BOARD, rx_signs=rx_signs)
    return antennas.corrections(*config.row_antennas(), config.corrections, calibration or Calibration(), delay_s)


@pytest.mark.parametrize(
    ("extra", "rx_signs", "factors"),
    [
        (ROTATION, None, SIGNS),
        (ROTATION, RX_SIGNS, SIGNS),
        (ROTATION, (1, 1, 1, 1), np.ones(12)),
        (ROTATION + measured_line(np.ones(12)), None, SIGNS),
        (ROTATION + measured_line(SIGNS), None, SIGNS),
        (ROTATION + measured_line(PHASES), None, OF_ROWS),
        (measured_line(PHASES), RX_SIGNS, OF_ROWS),
        (measured_line(np.ones(12)), RX_SIGNS, SIGNS),
    ],
)
def test_signs_count_once(extra, rx_signs, factors):
    assert corrections(extra, rx_signs).factors == pytest.approx(factors, abs=1e-4)


def test_factors_follow_the_antennas_that_are_used():
    used = corrections(measured_line(PHASES), tx_masks=(4,), rx_mask=0b1010)
    assert used.factors == pytest.approx(PHASES[[9, 11]].conj(), abs=1e-4)
    short = parse_cfg(cfg_text(extra=measured_line(PHASES[:8])))
    assert not short.corrections.factors and "not applied" in short.notes[0]


def test_a_calibration_or_a_delay_that_holds_them_takes_their_place():
    line = measured_line(SIGNS, bias_m=0.075)
    whole = corrections(line, calibration=Calibration(0.55e-9, channel_phase_deg=np.degrees(np.angle(PHASES)) + 70))
    assert (whole.factors == 1).all() and whole.delay_s == 0
    assert all("holds" in fact for fact in whole.facts.values())
    rest = corrections(line, calibration=Calibration(0.05e-9, channel_phase_deg=np.linspace(40, 100, 12)))
    assert (rest.factors == SIGNS).all() and rest.delay_s == pytest.approx(0.5e-9, rel=1e-3)
    assert corrections(line, calibration=Calibration(2e-9)).delay_s == rest.delay_s
    assert corrections(line, delay_s=0.55e-9).delay_s == 0


def test_a_rig_takes_them_from_its_cfg(tmp_path):
    (tmp_path / "a.cfg").write_text(cfg_text(extra=measured_line(PHASES, bias_m=0.075)))
    rig = load_rig(write_rig(tmp_path / "rig.toml", radar=ti_radar(tmp_path / "a.cfg")))
    layout = SweepLayout(np.array([77e9, 78e9]), *rig.radar.read_config()[0].row_antennas())
    pairing = Pairing(rig, layout, PoseLog(bodies_of(rig.tracker), rig.limits))
    undelay = np.exp(2j * np.pi * layout.frequencies_hz * 0.15 / 299792458)
    assert pairing.corrections.gains(layout.frequencies_hz) == pytest.approx(np.outer(OF_ROWS, undelay), abs=1e-4)


def test_a_rigs_delay_takes_the_place_of_the_range_bias_as_an_imports_does(tmp_path):
    (tmp_path / "a.cfg").write_text(cfg_text(extra=measured_line(np.ones(12), bias_m=0.045)))  # 0.3 ns
    rig = load_rig(write_rig(tmp_path / "rig.toml", radar=ti_radar(tmp_path / "a.cfg"), calibration={"delay_ns": 0.55}))
    layout = SweepLayout(np.array([77e9, 78e9]), *rig.radar.read_config()[0].row_antennas())
    pairing = Pairing(rig, layout, PoseLog(bodies_of(rig.tracker), rig.limits))
    assert pairing.corrections.delay_s + rig.correction.delay_s == pytest.approx(0.55e-9, abs=1e-15)
