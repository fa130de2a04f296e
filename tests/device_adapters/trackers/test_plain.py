import contextlib
import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from handsar_devices.errors import InputError
from handsar_devices.trackers.plain.message import KEYS, read_report


def test_the_shortest_message_is_a_place_stamped_on_arrival():
    assert read_report(b'{"v": 1, "position_m": [1, 2, 3.5]}\n', 9.0) == (9, 9, {"scanner": (1, 2, 3.5, 0, 0, 0, 1)})


def test_a_lost_body_needs_no_pose():
    assert read_report(b'{"v": 1, "t_s": 4, "body": "a", "tracked": false}', 9.0) == (4, 4, {"a": None})


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("1,2,3", "JSON object"),
        ('{"v": 2, "position_m": [1, 2, 3]}', '"v": 1'),
        ('{"v": 1, "position_m": [1, 2, 3], "quaternion_wxyz": [1, 0, 0, 0]}', "unknown key 'quaternion_wxyz'"),
        ('{"v": 1, "position_m": [1, 2]}', "position_m must be a list of 3"),
        ('{"v": 1, "position_m": [1, 2, NaN]}', "finite position_m"),
        ('{"v": 1, "position_m": [1, 2, 3], "t_s": 1700000000000}', "time in seconds"),
        ('{"v": 1, "position_m": [1, 2, 3], "tracked": "false"}', "true or false"),
    ],
)
def test_a_bad_message_is_explained(text, complaint):
    with pytest.raises(InputError, match=complaint):
        read_report(text.encode(), 0.0)


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3), st.lists, max_leaves=5
)


@settings(max_examples=300)
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=2), st.binary(max_size=40))
def test_any_datagram_is_read_or_refused(changes, noise):
    for datagram in (json.dumps({"v": 1, "position_m": [0, 0, 0]} | changes).encode(), noise):
        with contextlib.suppress(InputError):
            report = read_report(datagram, 0.0)
            (pose,) = report.poses.values()
            assert all(map(math.isfinite, (report.measured_s, *(pose or ()))))
