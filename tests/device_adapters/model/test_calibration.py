import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from handsar_devices.errors import InputError
from handsar_devices.model.calibration import Calibration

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
    )


def test_a_delay_is_taken_out_with_the_sign_of_a_longer_path():
    delayed = np.exp(-2j * np.pi * FREQUENCIES_HZ * 0.5e-9)[None].astype(np.complex64)
    np.testing.assert_allclose(Calibration(delay_s=0.5e-9).correct(delayed, FREQUENCIES_HZ, [7]), 1, atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_two_calibrations_combine_and_one_is_undone_by_its_inverse(seed):
    first, second = random_calibration(seed), random_calibration(seed + 10)
    both = first.then(second)
    expected = first.response(FREQUENCIES_HZ) * second.response(FREQUENCIES_HZ)
    np.testing.assert_allclose(both.response(FREQUENCIES_HZ), expected, atol=1e-5)
    again = first.inverse().then(both)
    np.testing.assert_allclose(again.response(FREQUENCIES_HZ), second.response(FREQUENCIES_HZ), atol=1e-5)
    np.testing.assert_allclose(again.lever_arm_m, second.lever_arm_m, atol=1e-12)
    assert again.clock_offset_s == pytest.approx(second.clock_offset_s)


def test_the_lever_arm_turns_with_the_antennas():
    calibration, turn = random_calibration(0), Rotation.from_rotvec([0.3, -2.0, 1.0])
    moved_m = ANTENNAS_M @ turn.as_matrix().T + [1, 2, 3]
    found_m = calibration.lever_arm_for(moved_m[:, 0], moved_m[:, 1])
    np.testing.assert_allclose(found_m, turn.apply(calibration.lever_arm_m), atol=1e-9)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_file_reads_back_as_editors_save_it(tmp_path, encoding):
    path, calibration = tmp_path / "calibration.json", random_calibration(0)
    calibration.save(path)
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert Calibration.load(path).to_dict() == calibration.to_dict()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "upgrade"),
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
