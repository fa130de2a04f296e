"""A recording as it is handed out: indexed, with its provenance, and with poses that other MCAP viewers can show."""

import io
import itertools
import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from handsar_devices.files.mcap_log import IndexedWriter, read_first
from handsar_devices.files.recording import PROVENANCE, Reading
from handsar_devices.messages import wire
from handsar_devices.model.provenance import Provenance
from handsar_devices.model.region import Region
from handsar_devices.model.versions import version_for
from handsar_devices.model.wall import Wall

POSE_TOPIC = "/scanner/pose"
POSE_SCHEMA_NAME = "foxglove.PoseInFrame"
BLOCK_BYTES = 2**20


def _object(**properties: Any) -> dict[str, Any]:
    return {"type": "object", "properties": properties}


def _numbers(*names: str, kind: str = "number") -> dict[str, Any]:
    return _object(**{name: {"type": kind} for name in names})


_POSE_SCHEMA = {"title": POSE_SCHEMA_NAME} | _object(
    timestamp={"title": "time"} | _numbers("sec", "nsec", kind="integer"),
    frame_id={"type": "string"},
    pose=_object(position=_numbers(*"xyz"), orientation=_numbers(*"xyzw")),
)


class _Outflow(io.BytesIO):
    """A file that gives up what was written to it, and still counts it."""

    taken_bytes = 0

    def tell(self) -> int:
        return self.taken_bytes + super().tell()

    def take(self) -> bytes:
        block = self.getvalue()
        self.taken_bytes += len(block)
        self.seek(0)
        self.truncate()
        return block


def export_recording(
    path: Path,
    size: int,
    provenance: Provenance,
    region: Region | None,
    wall: Wall | None = None,
    *,
    poses: bool = True,
    attachments: Mapping[str, bytes] | None = None,
) -> Iterator[bytes]:
    """The blocks of a file with the sound messages in the first `size` bytes of a recording, of which this is known.

    `attachments` are further JSON files, by name. Raises InputError at once if the recording has no start.
    """
    return _blocks(Reading(path, size), read_first(path) or b"", provenance, region, wall, poses, attachments or {})


def _blocks(
    reading: Reading,
    start_frame: bytes,
    provenance: Provenance,
    region: Region | None,
    wall: Wall | None,
    poses: bool,
    attachments: Mapping[str, bytes],
) -> Iterator[bytes]:
    file = _Outflow()
    writer = IndexedWriter(file, max(version_for(region, wall), reading.start.stored_version))
    if poses:
        schema = writer.mcap.register_schema(POSE_SCHEMA_NAME, "jsonschema", json.dumps(_POSE_SCHEMA).encode())
        channel = writer.mcap.register_channel(POSE_TOPIC, "json", schema)

    def attach(known: Provenance) -> None:
        data = json.dumps(
            known.to_dict() | {"region": region and region.to_dict(), "wall": wall and wall.to_dict()}
        ).encode()
        for name, content in {PROVENANCE: data, **attachments}.items():
            writer.mcap.add_attachment(writer.time_ns, writer.time_ns, name, "application/json", content)

    messages = reading.messages()
    upcoming = list(itertools.islice(messages, 1))  # which reads past the start, and so finds its time
    writer.append(start_frame, reading.began_ns or 0)
    attach(provenance)  # early, for a copy that gets cut short
    for message, frame in itertools.chain(upcoming, messages):
        writer.append(frame.data, frame.time_ns)
        if poses and isinstance(message, wire.Sweep):
            pose = _pose_in_frame(message, writer.time_ns)
            writer.mcap.add_message(channel, writer.time_ns, pose, writer.time_ns, message.seq % 2**32)
        if file.tell() - file.taken_bytes > BLOCK_BYTES:
            yield file.take()
    attach(reading.provenance_since(provenance))
    writer.finish()
    yield file.take()


def _pose_in_frame(sweep: wire.Sweep, time_ns: int) -> bytes:
    """The scanner's pose; for a sweep that has only places, the middle of its transmitters, unturned."""
    pose = sweep.pose or sweep.scanner_pose
    # Nothing has checked a `scanner_pose`, as it does not affect the image.
    if pose is None or not np.isfinite(pose.position_m).all() or not 0 < math.hypot(*pose.quaternion_xyzw) < math.inf:
        pose = wire.Pose(np.zeros(3) if sweep.tx_m is None else sweep.tx_m.mean(axis=0), np.array([0.0, 0, 0, 1]))
    quaternion = pose.quaternion_xyzw / math.hypot(*pose.quaternion_xyzw)
    fields = {
        "timestamp": dict(zip(("sec", "nsec"), divmod(time_ns, 10**9), strict=True)),
        "frame_id": "world",
        "pose": {
            "position": dict(zip("xyz", pose.position_m.tolist(), strict=True)),
            "orientation": dict(zip("xyzw", quaternion.tolist(), strict=True)),
        },
    }
    return json.dumps(fields, separators=(",", ":")).encode()
