import tracemalloc

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from handsar_devices import limits
from handsar_devices.messages import wire

fuzz = settings(max_examples=400)

SAMPLES = np.arange(6).reshape(2, 3) * (1 + 2j)
START = {
    "v": 1,
    "type": "start",
    "stream": "s",
    "frequencies_hz": [1e9, 2e9, 4_000_000_000],
    "name": "Ünï",
    "region": {"min_m": [0, 0, 1], "max_m": [1, 1, 1], "shape": [5, 4, 1]},
    "options": {"quality": "fine", "leakage_range_m": 0.1},
    "wave_speed_m_s": 1e8,
    "antennas": {"tx_m": [[0, 0, 0], [0.1, 0, 0]], "rx_m": [[0, 0.2, 0], [0, 0, 0.3]]},
    "calibration": {"delay_s": 1e-9},
    "expected_sweeps": 9,
    "clip_level": 2048.0,
}
SWEEP = {"v": 1, "type": "sweep", "stream": "s", "seq": 7, "t_s": 0.5, "samples": SAMPLES.astype("<c8").tobytes()}
POSED = SWEEP | {"pose": {"position_m": [1, 2, 3], "quaternion_xyzw": [0.1, -0.5, 0.3, 0.8]}}
PLACED = SWEEP | {"tx_m": [[0, 0, 0], [1, 0, 0]], "rx_m": [[0, 1, 0], [1, 1, 0]]}
MESSAGES = [
    START,
    POSED,
    PLACED | {"scanner_pose": POSED["pose"], "row_t_s": [0.5, 0.6], "duration_s": 0.1},
    {"v": 1, "stream": "s", "type": "end", "sweeps": 9, "reason": "the radar failed"},
    {"v": 1, "stream": "s", "type": "ack", "next": 3, "ended": False, "state": "paused"},
    {"v": 1, "stream": "s", "type": "error", "message": "no", "seq": 2},
    {"v": 1, "stream": "s", "type": "status", "message": "hi"}
    | {"tracking_lost": True, "clipping": False, "left_out": {"gap": 2}},
]


def decode(fields):
    return wire.decode(msgpack.packb(fields))


def rows_of(fields, start=START):
    return decode(start).rows_of(decode(fields))


@pytest.mark.parametrize("fields", MESSAGES, ids=lambda fields: fields["type"])
def test_messages_keep_their_documented_form_and_unknown_keys_are_ignored(fields):
    assert msgpack.unpackb(wire.encode(decode(fields | {"later": [1], 5: None}))) == fields


def test_an_end_needs_no_reason():
    assert decode({"v": 1, "stream": "s", "type": "end", "sweeps": 9}) == wire.End("s", 9, "")


def test_a_pose_takes_the_antennas_to_the_world():
    samples, tx_m, rx_m = rows_of(POSED)
    rotation = Rotation.from_quat(POSED["pose"]["quaternion_xyzw"])
    np.testing.assert_array_equal(samples, SAMPLES)
    np.testing.assert_allclose(tx_m - [1, 2, 3], rotation.apply(START["antennas"]["tx_m"]), atol=1e-12)
    np.testing.assert_allclose(rx_m - [1, 2, 3], rotation.apply(START["antennas"]["rx_m"]), atol=1e-12)


def test_a_sweep_without_receivers_is_monostatic():
    assert rows_of(PLACED | {"rx_m": None})[2] is None


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (PLACED | {"samples": (SAMPLES * np.nan).astype("<c8").tobytes()}, "not finite"),
        (PLACED | {"samples": SWEEP["samples"][:-3]}, "45 bytes, but 2 rows of 3 complex64 take 48"),
        (PLACED | {"samples": "text"}, "samples must be bytes"),
        (PLACED | {"t_s": float("inf")}, "t_s must be a finite number"),
        (PLACED | {"tx_m": [[0, 0, float("nan")]] * 2}, "tx_m holds a value that is not finite"),
        (PLACED | {"tx_m": [[0, 0, 1e30]] * 2}, "the limit is"),
        (PLACED | {"tx_m": [[0, 0], [0, 0, 0, 0]]}, r"list of \[x, y, z\]"),
        (PLACED | {"tx_m": [[0, 0, "1"]] * 2}, "only numbers"),
        (PLACED | {"tx_m": []}, r"list of \[x, y, z\]"),
        (PLACED | {"rx_m": [[0, 0, 0]]}, r"rx_m must have shape \(2, 3\)"),
        (PLACED | {"row_t_s": [0]}, "one time for each"),
        (PLACED | {"tx_m": [[0, 0, 0]] * (limits.MAX_ROWS_PER_SWEEP + 1)}, "limit of 65,536 rows"),
        (SWEEP | {"pose": {"position_m": [0, 0, 0], "quaternion_xyzw": [0, 0, 0, 0]}}, "not zero"),
        (SWEEP | {"pose": {"position_m": [0, 0, 0], "quaternion_xyzw": [0, 0, 1]}}, "4 numbers"),
        (SWEEP | {"pose": {"position_m": [0, 0, float("inf")], "quaternion_xyzw": [0, 0, 0, 1]}}, "position_m"),
        (SWEEP, "either pose or tx_m"),
        (POSED | PLACED, "not both"),
    ],
)
def test_a_bad_sweep_is_named_with_its_cause(fields, cause):
    with pytest.raises(wire.MessageError, match=cause) as caught:
        rows_of(fields)
    assert (caught.value.reply().stream, caught.value.reply().seq) == ("s", 7)


def test_a_pose_needs_antennas():
    with pytest.raises(wire.MessageError, match="needs antennas"):
        rows_of(POSED, START | {"antennas": None})


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (START | {"v": 2}, "version 2"),
        (START | {"type": "hello"}, "type must be one of"),
        (START | {"stream": 4}, "stream must be text"),
        (START | {"stream": "x" * 5000}, "1 to 1000 characters"),
        (START | {"frequencies_hz": []}, "frequencies_hz must list"),
        (START | {"frequencies_hz": [1e9] * 20_000}, "1 to 16384"),
        (START | {"region": START["region"] | {"shape": [9999, 9999, 9999]}}, "past the limit"),
        (START | {"options": {"quality": ["fine"]}}, "quality must be text"),
        (START | {"calibration": {"delay_s": b"bytes"}}, "calibration"),
        (START | {"calibration": {"delay_s": float("nan")}}, "calibration"),
        (START | {"clip_level": 0}, "clip_level"),
        (PLACED | {"seq": -1}, "seq must lie between"),
        ([1, 2], "must be a msgpack map"),
    ],
)
def test_other_bad_messages_name_their_cause_and_no_sweep(fields, cause):
    with pytest.raises(wire.MessageError, match=cause) as caught:
        decode(fields)
    assert caught.value.seq is None


def test_an_oversized_sweep_is_refused_yet_named_so_that_it_can_be_settled():
    with pytest.raises(wire.MessageError, match="past the limit") as caught:
        decode(PLACED | {"samples": bytes(limits.MAX_MESSAGE_BYTES)})
    assert caught.value.seq == 7


@pytest.mark.parametrize(
    "frame",
    [
        b"\xdd\xff\xff\xff\xff",  # claims four thousand million entries
        b"\xdc\x01\x00" + (b"\xdc\xff\xff" + b"\x01" * 0xFFFF) * 256,  # unpacks to eight times its size
        msgpack.packb(START | {"frequencies_hz": ["x" * 100_000] + [""] * 10_000}),  # as an array, 4 GB
    ],
    ids=["claimed", "dense", "padded"],
)
def test_a_message_that_would_unpack_to_far_more_is_refused_in_little_memory(frame):
    tracemalloc.start()
    try:
        with pytest.raises(wire.MessageError):
            wire.decode(frame)
        assert tracemalloc.get_traced_memory()[1] < 16 * 2**20
    finally:
        tracemalloc.stop()


def assert_refused_or_sound(frame):
    try:
        message = wire.decode(frame)
        if isinstance(message, wire.Sweep):
            samples, tx_m, rx_m = decode(START).rows_of(message)
            assert samples.shape == (len(tx_m), 3)
            assert rx_m is None or rx_m.shape == tx_m.shape
            assert all(np.isfinite(array).all() for array in (samples, tx_m, 0 if rx_m is None else rx_m))
    except wire.MessageError as error:
        assert 0 < len(str(error)) < 400
        assert wire.decode(wire.encode(error.reply())) == error.reply()
    else:
        assert type(wire.decode(wire.encode(message))) is type(message)


values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=8)
    | st.binary(max_size=48)
    | st.builds(msgpack.ExtType, st.integers(0, 127), st.binary(max_size=4)),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=6,
)


def with_one_value_replaced(data, value):
    if not isinstance(value, dict | list):
        return data.draw(values)
    key = data.draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    changed = value.copy()
    changed[key] = data.draw(values) if data.draw(st.booleans()) else with_one_value_replaced(data, value[key])
    return changed


@fuzz
@given(st.binary(max_size=64))
def test_fuzzed_bytes(frame):
    assert_refused_or_sound(frame)


@fuzz
@given(st.sampled_from(MESSAGES), st.data())
def test_fuzzed_values(fields, data):
    assert_refused_or_sound(msgpack.packb(with_one_value_replaced(data, fields)))


@fuzz
@given(st.sampled_from(MESSAGES), st.data())
def test_fuzzed_splices(fields, data):
    frame = msgpack.packb(fields)
    at = data.draw(st.integers(0, len(frame)))
    assert_refused_or_sound(frame[:at] + data.draw(st.binary(max_size=3)) + frame[at + data.draw(st.integers(0, 3)) :])
