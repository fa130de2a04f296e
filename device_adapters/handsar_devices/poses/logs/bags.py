"""Poses from a bag of ROS 1 or ROS 2, read with `rosbags`."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from handsar_devices.errors import HandsarError, InputError
from handsar_devices.poses.bodies import choose
from handsar_devices.poses.hints import PoseHints
from handsar_devices.poses.logs.tf import Link, chain
from handsar_devices.poses.sequence import PoseFile

_TF = "tf2_msgs/msg/TFMessage"
_TF_KINDS = (_TF, "tf/msg/tfMessage")
_POSE_NAMES = "Pose PoseStamped PoseWithCovariance PoseWithCovarianceStamped Transform TransformStamped PointStamped"
_POSE_KINDS = ("nav_msgs/msg/Odometry", *(f"geometry_msgs/msg/{name}" for name in _POSE_NAMES.split()))


def is_bag(path: Path) -> bool:
    if path.is_dir():
        return (path / "metadata.yaml").is_file()
    with path.open("rb") as file:
        head = file.read(32)
    # An MCAP file names its profile after the magic bytes, and its header's kind and lengths.
    return (
        head.startswith(b"#ROSBAG V")
        or (head.startswith(b"SQLite format 3") and path.suffix == ".db3")
        or (head.startswith(b"\x89MCAP") and head[21:25] == b"ros2")
        or path.name == "metadata.yaml"
    )


def read_bag(path: Path, hints: PoseHints) -> PoseFile:
    try:
        from rosbags import rosbag1, rosbag2
    except ImportError:
        raise InputError("ROS bags need rosbags: pip install 'handsar[ros]'") from None
    path = path.parent if path.name == "metadata.yaml" else path
    version = 2 if path.is_dir() or path.suffix in (".db3", ".mcap") else 1
    try:
        with rosbag2.Reader(path) if version == 2 else rosbag1.Reader(path) as bag:
            kinds = {connection.topic: connection.msgtype for connection in bag.connections if connection.msgcount}
            topic = _choose_topic(kinds, hints)
            is_tf = kinds[topic] in _TF_KINDS
            topics = [name for name in kinds if name == topic or (is_tf and name.endswith("tf_static"))]
            links = _read_links(bag, topics, version)
    except (HandsarError, MemoryError):
        raise
    except Exception as error:  # rosbags, SQLite, YAML and the decompressors each have kinds of their own
        mend = "rosbag reindex" if version == 1 else "ros2 bag reindex"
        raise InputError(f"this bag cannot be read ({error!s:.150}); if it was cut short, try `{mend}`") from None
    link = chain(links, hints) if is_tf else _only_link(links, hints)
    readings = link.readings()
    if hints.handedness == "left":
        readings.mirror()
    t_s, clock = link.t_s, "the messages' stamps" if link.stamped else "the messages' arrival, as they have no stamps"
    if hints.rate_hz:
        t_s, clock = np.arange(len(t_s)) / hints.rate_hz, f"message after message at {hints.rate_hz:g} a second"
    poses = readings.as_list() if hints.ignore_times else readings.as_track(t_s)
    sources = {
        "poses from": f"{', '.join(topics)} ({kinds[topic]}), in m",
        "frames": f"{link.child or 'the body'} in {link.parent or 'the world'}",
        "time from": "none; in the order of the messages" if hints.ignore_times else clock,
        "not used": f"{', '.join(name for name in kinds if name not in topics) or 'none':.2000}",
    }
    return PoseFile(poses, f"ROS {version} bag", int(readings.lost.sum()), sources, tuple(readings.notes))


def _choose_topic(kinds: dict[str, str], hints: PoseHints) -> str:
    topics = [name for name, kind in kinds.items() if kind in _POSE_KINDS + _TF_KINDS]
    topics = [name for name in topics if not name.endswith("tf_static")]
    if not topics:
        listed = ", ".join(f"{name} ({kind})" for name, kind in kinds.items()) or "none"
        raise InputError(f"no topic of this bag holds poses; its topics are {listed:.600}")
    wanted = next((name for name in topics if name.lstrip("/") == (hints.topic or "").lstrip("/")), hints.topic)
    return choose(topics, wanted, "topics of poses", "--topic")


def _only_link(links: list[Link], hints: PoseHints) -> Link:
    """One topic may carry several bodies, told apart by either frame."""
    if len(links) > 1:
        named = {link.child: link for link in links}
        if len(named) < len(links):
            named = {" in ".join(filter(None, (link.child, link.parent))): link for link in links}
        links = [named[choose(named, hints.body, "frames", "--body")]]
    if hints.world and hints.world.lstrip("/") != links[0].parent:
        raise InputError(f"this topic's poses are in {links[0].parent!r}; --world-frame chooses only among tf's frames")
    return links[0]


def _read_links(bag: Any, topics: list[str], version: int) -> list[Link]:
    entries = defaultdict(list)
    for topic, arrived_s, message in _messages(bag, topics, version):
        for part in getattr(message, "transforms", [message]):
            entries[*_frames(part), topic.endswith("tf_static")].append((arrived_s, *_stamped_pose(part)))
    if not entries:
        raise InputError(f"{topics[0]} holds no pose")
    links = []
    for (parent, child, static), rows in entries.items():
        table = np.array(rows)
        arrivals_s, stamps_s, poses = table[:, 0], table[:, 1], table[:, 2:]
        stamped, fixed = bool(np.ptp(stamps_s)), static or not np.ptp(poses, axis=0).any()
        links.append(Link(parent, child, stamps_s if stamped else arrivals_s, poses, stamped, fixed))
    return links


def _messages(bag: Any, topics: list[str], version: int) -> Iterator[tuple[str, float, Any]]:
    """Decoded by the standard definitions: those in a bag would be turned into code."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if version == 1 else Stores.ROS2_HUMBLE)
    if _TF not in store.types:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", _TF))
    decode = store.deserialize_ros1 if version == 1 else store.deserialize_cdr
    for connection, arrived_ns, data in bag.messages([each for each in bag.connections if each.topic in topics]):
        kind = _TF if connection.msgtype in _TF_KINDS else connection.msgtype
        yield connection.topic, arrived_ns / 1e9, decode(data, kind)


def _frames(message: Any) -> tuple[str, str]:
    parent = message.header.frame_id if hasattr(message, "header") else ""
    return parent.lstrip("/"), getattr(message, "child_frame_id", "").lstrip("/")


def _stamped_pose(message: Any) -> tuple[float, ...]:
    """The stamp, or 0 without one, then x, y, z, qx, qy, qz and qw."""
    stamp_s = message.header.stamp.sec + message.header.stamp.nanosec / 1e9 if hasattr(message, "header") else 0.0
    while hasattr(message, "pose") or hasattr(message, "transform"):
        message = getattr(message, "pose", None) or message.transform
    place = next(getattr(message, name) for name in ("position", "translation", "point") if hasattr(message, name))
    turn = getattr(message, "orientation", None) or getattr(message, "rotation", None)
    return stamp_s, place.x, place.y, place.z, *((turn.x, turn.y, turn.z, turn.w) if turn else (0.0, 0.0, 0.0, 1.0))
