"""The hand's crossings correct the tracker whatever the scene is, and never make the image worse."""

import functools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import handsar
from autofocus import likeness, magnitudes
from hand_scans import hand_scan, smooth_error, with_error, with_leakage
from handsar.imaging.autofocus import autofocus, pose_agreement
from handsar_devices.model.region import Region
from handsar_devices.model.wall import Wall
from handsar_devices.simulator.echoes import echoes
from support.crossing_scans import REGION, WAVELENGTH_M, drifting_scan, true_scan
from support.reference_data import reference_path


def by_crossings(scan, **more):
    return autofocus(scan, threads=1, needs_crossings=True, **more)


def agreement_of(scan):
    return pose_agreement(scan, handsar.reconstruct(scan, quality="fast"))


def test_a_quarter_wavelength_of_drift_is_undone_with_progress():
    faulty, truth, shares = drifting_scan(), magnitudes(true_scan()), []
    focused = handsar.reconstruct(faulty, autofocus=True, threads=1, progress=shares.append)
    assert likeness(magnitudes(faulty), truth) < 0.7
    assert likeness(np.abs(focused.values), truth) > 0.97
    assert (focused.warnings, focused.provenance.focused) == ((), True)
    assert len(shares) > 10
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_the_frame_the_order_of_rows_and_their_scale_do_not_matter():
    turn, origin_m = Rotation.from_rotvec([0.4, -1.1, 2]).as_matrix(), np.array([30, -5, 2])
    region, faulty = Region(REGION.min_m, REGION.max_m, REGION.shape, turn, origin_m), drifting_scan()
    order = np.random.default_rng(0).permutation(faulty.rows)
    moved = faulty.replace(samples=1e9 * faulty.samples, tx_m=region.to_world(faulty.tx_m), region=region, t_s=None)
    left_m = region.to_local(by_crossings(moved.select(order)).scan.tx_m) - true_scan().tx_m[order]
    assert left_m.std(axis=0).max() < WAVELENGTH_M / 16


def test_an_array_that_comes_back_at_a_slant_finds_its_shifts_and_turns():
    truth = true_scan(cross_strokes=1, elements=48)
    faulty = with_error(truth, 0.25, 3, turn_deg=1)
    outcome = by_crossings(faulty)
    assert (
        likeness(magnitudes(outcome.scan), magnitudes(truth)) > 0.95 > likeness(magnitudes(faulty), magnitudes(truth))
    )
    lengths_m = [np.linalg.norm(scan.tx_m[47::48] - scan.tx_m[::48], axis=1) for scan in (truth, outcome.scan)]
    np.testing.assert_allclose(*lengths_m, atol=WAVELENGTH_M / 50)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_trackers_error_of_attitude_is_not_taken_for_a_bend_of_the_path(seed):
    truth = true_scan(cross_strokes=1, elements=48)
    outcome = by_crossings(with_error(truth, 0, seed, turn_deg=0.5), reflectors=False)
    assert likeness(magnitudes(outcome.scan), magnitudes(truth)) > 0.98


@pytest.mark.parametrize(("cross_strokes", "wavelengths"), [(0, 0.06), (0, 0.3), (1, 0.12), (1, 1), (6, 0.03)])
def test_it_does_no_harm(cross_strokes, wavelengths):
    faulty, truth = drifting_scan(wavelengths, 1, cross_strokes=cross_strokes), magnitudes(true_scan(cross_strokes))
    assert likeness(magnitudes(by_crossings(faulty).scan), truth) > likeness(magnitudes(faulty), truth) - 0.02


def test_a_mimo_board_does_not_sum_a_quick_error_up_into_a_slow_one():
    truth = hand_scan("mimo:star", 0, 1)
    faulty = with_error(truth, 1 / 32, 0, functools.partial(smooth_error, width_s=0.1))
    errors_m = [(scan.tx_m - truth.tx_m).std() for scan in (faulty, by_crossings(faulty, reflectors=False).scan)]
    assert errors_m[1] <= errors_m[0]


def test_a_mimo_boards_doubtful_sum_is_trusted_if_it_leaves_no_jitter():
    truth = hand_scan("mimo:box", 0, 0)
    outcome = by_crossings(with_error(truth, 1 / 4, 1), reflectors=False)
    assert likeness(magnitudes(outcome.scan), magnitudes(truth)) > 0.95


def test_true_poses_are_found_to_agree_and_are_kept():
    outcome = by_crossings(true_scan())
    assert outcome.scan is true_scan()
    assert "poses agree within" in outcome.reason
    assert outcome.agreement.mismatch_m < WAVELENGTH_M / 80
    assert outcome.agreement.warnings == ()


def test_the_agreement_is_told_before_the_fit():
    news = []
    outcome = by_crossings(drifting_scan(), reflectors=False, progress=news.append, on_agreement=news.append)
    assert news[1].at_least
    assert news[1].tolerated_m < news[1].mismatch_m < outcome.agreement.mismatch_m


def narrow_band(scan):
    """In which no gate of range can part an echo from the scene's."""
    return scan.replace(samples=scan.samples[:, 5:7], frequencies_hz=scan.frequencies_hz[5:7])


def test_strong_leakage_is_not_taken_for_an_error_of_the_poses():
    truth = with_leakage(narrow_band(true_scan()), 15)
    assert "poses agree within" in by_crossings(truth).reason
    left_m = by_crossings(with_error(truth, 0.25, 0), reflectors=False).scan.tx_m - truth.tx_m
    assert left_m[:, 2].std() < WAVELENGTH_M / 16


def test_a_backdrop_under_a_steady_hand_is_not_taken_for_leakage():
    scan = narrow_band(true_scan())
    tx_m = scan.tx_m * [1, 1, 0.2]
    backdrop = np.exp(-4j * np.pi * np.outer(0.3 - tx_m[:, 2], scan.frequencies_hz) / scan.wave_speed_m_s)
    scan = scan.replace(tx_m=tx_m, samples=backdrop + echoes(scan.frequencies_hz, tx_m, None, [REGION.centre_m]) / 3)
    assert agreement_of(scan).mismatch_m < WAVELENGTH_M / 80


def test_a_known_step_between_the_passes_is_measured():
    scan = true_scan()
    stepped = scan.replace(tx_m=scan.tx_m + np.outer(scan.t_s > 40, [0, 0, 0.0016]))
    assert agreement_of(stepped).mismatch_m == pytest.approx(0.0016, rel=0.25)
    assert "poses disagree by at least 1." in agreement_of(stepped).warnings[0]


def test_noise_and_a_plain_raster_say_nothing_of_the_poses():
    scan = true_scan()
    noise = scan.replace(samples=np.random.default_rng(0).normal(size=(*scan.samples.shape, 2)) @ [1, 1j])
    assert agreement_of(noise) is None
    assert "too weak" in by_crossings(noise).reason
    assert agreement_of(true_scan(0, elements=48)) is None


def test_jitter_is_declined_and_warned_of():
    scan = true_scan()
    shaken = scan.replace(tx_m=scan.tx_m + np.outer(np.sin(19 * scan.t_s), [0, 0, 0.003]))
    warnings = handsar.reconstruct(shaken, autofocus=True, threads=1).warnings
    assert "poses disagree" in warnings[-2]
    assert "no smooth correction" in warnings[-1].lower()


def test_a_wall_is_declined():
    wall = Wall([6.0], surface_point_m=[0, 0, 0.1], surface_normal=[0, 0, 1])
    assert "refraction" in autofocus(drifting_scan().replace(wall=wall)).reason


def test_the_measured_letter_comes_into_focus_with_every_option_at_its_default():
    reference_path("data/scans/letter-22ghz.npz")
    truth = hand_scan("letter-22ghz", 8, 0)
    focused = handsar.reconstruct(with_error(truth, 1 / 8, 0), autofocus=True)
    assert likeness(np.abs(focused.values), magnitudes(truth)) > 0.95
