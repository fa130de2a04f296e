"""The plain pose message: one JSON object in one UDP datagram."""

import json
from typing import Any

from handsar_devices.errors import InputError
from handsar_devices.trackers.base import Pose, Report, believable

VERSION = 1
DEFAULT_BODY = "scanner"
KEYS = ("v", "body", "t_s", "position_m", "quaternion_xyzw", "tracked")
MAX_TIME_S = 1e11  # Unix time in seconds lies below this, and in milliseconds above


def read_report(datagram: bytes, arrived_s: float) -> Report:
    try:
        values = json.loads(datagram, parse_int=float)
    except (ValueError, RecursionError):
        values = None
    if not isinstance(values, dict):
        raise InputError(f"a pose message must be a JSON object, not {datagram[:40]!r}")
    if values.get("v") != VERSION:
        raise InputError(f'a pose message must hold "v": {VERSION}, not {values.get("v")!r:.20}')
    # Were unknown keys ignored, "quaternion_wxyz" would pass for a scanner that never turns.
    if unknown := [key for key in values if key not in KEYS]:
        raise InputError(f"a pose message holds the unknown key {unknown[0]!r:.40}; the keys are {', '.join(KEYS)}")
    body, tracked, t_s = values.get("body", DEFAULT_BODY), values.get("tracked", True), values.get("t_s", arrived_s)
    if not isinstance(body, str) or not isinstance(tracked, bool):
        raise InputError("in a pose message, body must be text, and tracked must be true or false")
    if not isinstance(t_s, float) or not abs(t_s) < MAX_TIME_S:
        raise InputError(f"in a pose message, t_s must be a time in seconds, not {t_s!r:.40}")
    if not tracked:
        return Report(t_s, t_s, {body: None})
    position_m = _numbers("position_m", values.get("position_m"), 3)
    quaternion = _numbers("quaternion_xyzw", values.get("quaternion_xyzw", [0.0, 0.0, 0.0, 1.0]), 4)
    if (pose := believable((*position_m, *quaternion))) is None:
        raise InputError("a pose message must hold a finite position_m and a quaternion_xyzw of length 1")
    return Report(t_s, t_s, {body: pose})


def _numbers(key: str, values: Any, count: int) -> list[float]:
    if not isinstance(values, list) or len(values) != count or not all(isinstance(value, float) for value in values):
        raise InputError(f"in a pose message, {key} must be a list of {count} numbers, not {values!r:.40}")
    return values


def pose_message(body: str, t_s: float, pose: Pose, tracked: bool) -> bytes:
    return json.dumps(dict(zip(KEYS, (VERSION, body, t_s, pose[:3], pose[3:], tracked), strict=True))).encode()
