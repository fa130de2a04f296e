"""Sweeps in parts of the band, against those of an instant VNA on the same path."""

import numpy as np
import pytest

import handsar
from handsar.imaging.analysis.proposal import propose
from handsar.imaging.calibration.apply import apply_calibration
from handsar.imaging.calibration.procedure import calibrate
from handsar.live.views.guidance import Guidance
from handsar_devices.model.arrays import LIGHT_SPEED_M_S
from handsar_devices.model.band_parts import antenna_pairs, joined
from handsar_devices.model.region import Region
from handsar_devices.simulator.echoes import echoes
from handsar_devices.simulator.motion import sweeping, tilting
from support.slow_sweeps import BAND_HZ, slow_scan

REGION = Region((-0.15, -0.15, 0.15), (0.15, 0.15, 0.35), (25, 25, 11))
POINTS_M = np.array([[0.05, -0.025, 0.25], [-0.1, 0.075, 0.19]])
SWEEP_S, PARTS = 0.18, 12
HAND = sweeping(0.4, 16, 64.0)  # 0.1 m/s


@pytest.fixture(scope="module")
def scan():
    return slow_scan(HAND, POINTS_M, 355, SWEEP_S, PARTS, region=REGION)


def instant(scan):
    whole = joined(scan)
    return whole.replace(samples=echoes(BAND_HZ, whole.tx_m, whole.rx_m, POINTS_M))


def difference_db(volume, reference):
    return 20 * np.log10(np.linalg.norm(volume.values - reference.values) / np.linalg.norm(reference.values))


def test_parts_keep_the_focus_that_one_pose_for_a_sweep_loses():
    def peak(parts):
        scan = slow_scan(HAND, POINTS_M[:1], 64, 1.0, parts, region=REGION)
        return np.abs(handsar.reconstruct(scan, weighting="none").values).max() / (64 * len(BAND_HZ))

    assert peak(24) > 0.97 and peak(1) < 0.7


def test_at_default_options_the_image_is_that_of_an_instant_vna_and_has_no_warning(scan):
    volume, reference = handsar.reconstruct(scan), handsar.reconstruct(instant(scan))
    assert np.abs(volume.values).max() == pytest.approx(np.abs(reference.values).max(), rel=0.03)
    assert difference_db(volume, reference) < -13
    assert volume.warnings == ()


def test_live_equals_offline(scan):
    engine = handsar.Engine(BAND_HZ, REGION, background="mean")
    for rows in scan.sweep_rows():
        engine.add(scan.samples[rows], scan.tx_m[rows], scan.rx_m[rows])
    assert difference_db(engine.finish(), handsar.reconstruct(scan, background="mean")) < -28


@pytest.mark.parametrize("option", [{"leakage_range_m": 0.06}, {"background": "mean"}])
def test_the_antennas_coupling_is_removed_from_parts_too(scan, option):
    coupling = 30 * np.exp(-2j * np.pi * BAND_HZ * 0.08 / LIGHT_SPEED_M_S)
    coupled = scan.replace(samples=scan.samples + coupling * (scan.samples != 0))
    assert difference_db(handsar.reconstruct(coupled, **option), handsar.reconstruct(scan, **option)) < -25


def test_the_map_counts_a_sweep_as_one_place_so_a_hurried_hand_leaves_gaps():
    def covered(scan):
        guidance = Guidance(BAND_HZ, LIGHT_SPEED_M_S, region=REGION)
        for rows in scan.sweep_rows():
            guidance.add_sweep(scan.t_s[rows].mean(), scan.samples[rows], scan.tx_m[rows], scan.rx_m[rows])
        return guidance.report(live=False)["coverage"]["share"]

    hurried = slow_scan(HAND, POINTS_M, 64, 1.0, 24)
    assert covered(hurried) == covered(instant(hurried)) < 0.3


def test_the_verdict_names_those_gaps():
    hurried = slow_scan(sweeping(0.4, 32, 32.0), POINTS_M, 64, 0.5, 16, region=REGION)
    assert any("coverage has gaps" in warning for warning in handsar.reconstruct(hurried).warnings)


def test_the_proposed_region_holds_the_echoes(scan):
    proposal = propose(scan.replace(region=None))
    assert not proposal.is_guess and proposal.region.size_m[2] < 0.6
    assert ((proposal.region.min_m < POINTS_M) & (proposal.region.max_m > POINTS_M)).all()


def test_a_calibration_is_of_the_antenna_pair_and_unbiased_by_the_motion():
    def hand(t_s):
        return tilting(0.35)(0.25 * np.asarray(t_s))

    reflector_m, lever_arm_m = np.array([0.02, -0.03, 0.25]), np.array([0.01, -0.008, 0.0])
    scan = slow_scan(hand, reflector_m, 220, SWEEP_S, PARTS, late_s=0.04, lever_arm_m=lever_arm_m, region=REGION)
    scan.samples *= np.exp(-2j * np.pi * BAND_HZ * 2e-9)
    turns = hand(joined(scan).t_s).rotation.as_matrix()
    findings = calibrate(scan, turns=turns)
    found = findings.calibration
    assert found.channels == 1 and not antenna_pairs(scan).any()
    assert (found.delay_s, found.clock_offset_s) == (pytest.approx(2e-9, abs=2e-11), pytest.approx(0.04, abs=0.002))
    assert found.lever_arm_m == pytest.approx(lever_arm_m, abs=0.001)
    at_reflector = Region(reflector_m, reflector_m, (1, 1, 1))
    volume = handsar.reconstruct(apply_calibration(scan, found, turns), region=at_reflector, weighting="none")
    assert np.abs(volume.values).max() > 0.97 * 220 * len(BAND_HZ)
