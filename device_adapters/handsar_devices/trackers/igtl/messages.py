"""OpenIGTLink's TRANSFORM message. pyigtl packs and unpacks it; the checks that pyigtl omits are made here."""

import struct
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from handsar_devices.errors import DeviceError, InputError
from handsar_devices.trackers.base import Pose, believable

HEADER = struct.Struct(">H12s20sIIQQ")  # version, type, device, seconds, fraction, body size, CRC
MAX_NAME_BYTES = 20
MAX_TRANSFORM_BYTES = 2**16
MM_PER_M = 1000.0


class Header(NamedTuple):
    version: int
    kind: str
    device: str
    t_s: float  # 0 if the sender gave none
    body_size: int
    crc: int


def pyigtl_messages() -> ModuleType:
    try:
        from pyigtl import messages
    except ImportError:
        raise DeviceError("OpenIGTLink needs pyigtl: pip install 'handsar[igtl]'") from None
    return messages


def read_header(raw: bytes) -> Header:
    version, kind, device, seconds, fraction, body_size, crc = HEADER.unpack(raw)
    kind, device = (name.partition(b"\0")[0].decode(errors="replace").strip() for name in (kind, device))
    if version not in (1, 2):
        raise InputError(f"this is not OpenIGTLink with a header of version 1 or 2: it begins {raw[:14]!r}")
    if kind == "TRANSFORM" and body_size > MAX_TRANSFORM_BYTES:
        raise InputError(f"a TRANSFORM declares {body_size} bytes; the limit is {MAX_TRANSFORM_BYTES}")
    return Header(version, kind, device, seconds + fraction / 2**32, body_size, crc)


def read_pose(header: Header, body: bytes) -> Pose | None:
    """The pose in a TRANSFORM, or None if the sender has lost the tool."""
    library = pyigtl_messages()
    if header.crc not in (0, library.CRC64(body)):  # simple senders leave it at 0
        raise InputError(f"the TRANSFORM {header.device!r} fails its checksum")
    message = library.TransformMessage()
    fields = {"header_version": header.version, "message_type": header.kind, "device_name": "", "timestamp": 0}
    try:
        message.unpack(fields, body)
    except (struct.error, UnicodeError, TypeError):  # pyigtl raises TypeError for an unknown character set
        raise InputError(f"the TRANSFORM {header.device!r} is malformed") from None
    matrix = message.matrix
    # PLUS sends the identity for a lost tool, with a status only if the header is of version 2.
    status = message.metadata.get("TransformStatus", "MISSING" if (matrix == np.eye(4)).all() else "OK")
    if status != "OK" or not np.isfinite(matrix).all():
        return None
    turn = matrix[:3, :3]
    if np.abs(turn @ turn.T - np.eye(3)).max() > 0.01 or np.linalg.det(turn) < 0:
        raise InputError(f"the TRANSFORM {header.device!r} scales, shears or mirrors; a pose must be rigid")
    return believable((*(matrix[:3, 3] / MM_PER_M).tolist(), *Rotation.from_matrix(turn).as_quat().tolist()))


def transform_message(device: str, t_s: float, pose: Pose, tracked: bool) -> bytes:
    """A TRANSFORM as PLUS sends it when `SendValidTransformsOnly` is off."""
    matrix = np.eye(4)
    if tracked:
        matrix[:3, :3], matrix[:3, 3] = Rotation.from_quat(pose[3:]).as_matrix(), np.multiply(pose[:3], MM_PER_M)
    message = pyigtl_messages().TransformMessage(matrix, timestamp=t_s, device_name=device)
    message.header_version, message.metadata = 2, {"TransformStatus": "OK" if tracked else "MISSING"}
    return message.pack()
