import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from handsar_devices.errors import InputError
from handsar_devices.model.calibration import Calibration
from handsar_devices.model.response import FrequencyResponse
from handsar_devices.radars.ti.boards import BOARDS

FREQUENCIES_HZ = np.linspace(77e9, 81e9, 9)
ANTENNAS_M = np.array([[[0.01, 0, 0], [0, 0, 0]], [[0.014, -0.002, 0], [0.002, 0, 0]]])


def random_calibration(seed):
    rng = np.random.default_rng(seed)
    return Calibration(
        delay_s=rng.normal() * 1e-9,
        channel_gain=rng.uniform(0.5, 2, 2),
        channel_phase_deg=rng.uniform(-180, 180, 2),
        channel_delay_s=rng.normal(size=2) * 1e-10,
        reference_hz=rng.uniform(77e9, 81e9),
        clock_offset_s=rng.normal() * 0.01,
        lever_arm_m=rng.normal(size=3) * 0.01,
        antennas_m=ANTENNAS_M,
        clock_drift_ppm=rng.normal() * 50,
        mount_turn_deg=rng.normal(size=3) * 10,
        gap_change_m=rng.normal(size=3) * 0.002,
        frequency_response=FrequencyResponse(np.linspace(77e9, 81e9, 5 + seed), *rng.normal(size=(2, 2, 5 + seed)) * 3),
    )


def placed(calibration, layout_m):
    return np.stack(calibration.placed(layout_m[:, 0], layout_m[:, 1]), axis=1)


def test_a_delay_is_taken_out_with_the_sign_of_a_longer_path():
    delayed = np.exp(-2j * np.pi * FREQUENCIES_HZ * 0.5e-9)[None].astype(np.complex64)
    np.testing.assert_allclose(Calibration(delay_s=0.5e-9).correct(delayed, FREQUENCIES_HZ, [7]), 1, atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_two_calibrations_combine_and_one_is_undone_by_its_inverse(seed):
    first, second = random_calibration(seed), random_calibration(seed + 10)
    second = replace(second, antennas_m=placed(first, ANTENNAS_M))
    both = first.then(second)
    np.testing.assert_allclose(placed(both, ANTENNAS_M), placed(second, placed(first, ANTENNAS_M)), atol=1e-12)
    expected = first.response(FREQUENCIES_HZ) * second.response(FREQUENCIES_HZ)
    np.testing.assert_allclose(both.response(FREQUENCIES_HZ), expected, atol=1e-5)
    again = first.inverse().then(both)
    np.testing.assert_allclose(again.response(FREQUENCIES_HZ), second.response(FREQUENCIES_HZ), atol=1e-5)
    np.testing.assert_allclose(again.lever_arm_m, second.lever_arm_m, atol=1e-12)
    np.testing.assert_allclose(placed(again, second.antennas_m), placed(second, second.antennas_m), atol=1e-12)
    assert again.lead_s(60) == pytest.approx(second.lead_s(60))
    assert not first.inverse().then(first).moves_antennas


def test_the_gap_opens_and_the_antennas_turn_about_their_middle_before_they_shift():
    calibration = Calibration(gap_change_m=[0.02, 0, 0], mount_turn_deg=[0, 0, 90], lever_arm_m=[0, 0, 0.5])
    tx_m, rx_m = calibration.placed([1.1, 0, 0], [0.9, 0, 0])
    np.testing.assert_allclose([tx_m, rx_m], [[[1, 0.11, 0.5]], [[1, -0.11, 0.5]]], atol=1e-12)


def test_a_response_is_interpolated_within_its_band_and_refused_beyond():
    calibration = Calibration(frequency_response=FrequencyResponse([1e9, 3e9], [0, -40], [0, 540]))
    np.testing.assert_allclose(calibration.response(np.array([2e9])), [[-0.1j]], atol=1e-6)
    with pytest.raises(InputError, match="measured over 1 to 3 GHz, but the radar sweeps 2 to 4 GHz"):
        calibration.response(np.array([2e9, 4e9]))


@pytest.mark.parametrize("key", ["clock_drift_ppm", "mount_turn_deg", "gap_change_m", "frequency_response"])
def test_what_a_reader_of_version_1_would_leave_out_makes_the_file_version_2(key):
    old = Calibration(delay_s=1e-9, channel_gain=[1, 2], lever_arm_m=[0, 0, 1])
    new = replace(old, **{key: getattr(random_calibration(0), key)}).to_dict()
    assert (old.to_dict()["version"], new["version"]) == (1, 2)
    assert new.keys() - old.to_dict().keys() == {key}


def test_the_lever_arm_turns_with_the_antennas():
    calibration, turn = random_calibration(0), Rotation.from_rotvec([0.3, -2.0, 1.0])
    moved_m = ANTENNAS_M @ turn.as_matrix().T + [1, 2, 3]
    found_m = calibration.lever_arm_for(moved_m[:, 0], moved_m[:, 1])
    np.testing.assert_allclose(found_m, turn.apply(calibration.lever_arm_m), atol=1e-9)
    expected_m = placed(calibration, ANTENNAS_M) @ turn.as_matrix().T + [1, 2, 3]
    np.testing.assert_allclose(placed(calibration, moved_m), expected_m, atol=1e-9)


def test_a_board_with_one_antenna_moved_across_is_not_taken_to_be_turned_over():
    tx_m, rx_m, _ = BOARDS["iwr1443boost"].of_rows(*np.divmod(np.arange(12), 4))
    mirrored_m = np.stack([tx_m * [1, -1, 1], rx_m], axis=1)
    calibration = Calibration(channel_gain=np.ones(12), lever_arm_m=[0, 0.01, 0.02], antennas_m=mirrored_m)
    np.testing.assert_allclose(calibration.placed(tx_m, rx_m)[1] - rx_m, [[0, 0.01, 0.02]] * 12, atol=1e-9)
    np.testing.assert_allclose(calibration.placed(tx_m, rx_m, any_frame=True)[1][0], [0, -0.01, -0.02], atol=1e-9)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_file_reads_back_as_editors_save_it(tmp_path, encoding):
    path, calibration = tmp_path / "calibration.json", random_calibration(0)
    calibration.save(path)
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert Calibration.load(path).to_dict() == calibration.to_dict()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 3}, "upgrade"),
        ({"frequency_response": {"gain_db": []}}, "must hold frequencies_hz, gain_db, phase_deg"),
        ({"frequency_response": {"frequencies_hz": [2, 1], "gain_db": [0, 0], "phase_deg": [0, 0]}}, "rises"),
        ({"frequency_response": {"frequencies_hz": [1, 2], "gain_db": [0], "phase_deg": [0]}}, "each hold 2 values"),
        ({"frequency_response": {"frequencies_hz": [1], "gain_db": [[0]] * 3, "phase_deg": [[0]] * 3}}, "has 3 rows"),
        ({"format": "other"}, "not a calibration"),
        ({"delay_ns": 1}, "unknown key 'delay_ns'"),
        ({"delay_s": "1"}, "delay_s must hold real numbers"),
        ({"delay_s": float("nan")}, "not finite"),
        ({"channel_gain": [1, 0]}, "above 0"),
        ({"channel_phase_deg": [1]}, r"channel_phase_deg must have shape \(2,\)"),
        ({"lever_arm_m": [1, 2]}, "lever_arm_m"),
        ({"undetermined": 3}, "list of names"),
    ],
)
def test_a_faulty_file_names_its_fault(tmp_path, change, cause):
    path = tmp_path / "calibration.json"
    path.write_text(json.dumps(random_calibration(0).to_dict() | change))
    with pytest.raises(InputError, match=cause):
        Calibration.load(path)
