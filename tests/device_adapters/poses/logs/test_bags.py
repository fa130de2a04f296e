import sys
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from handsar_devices.errors import InputError
from handsar_devices.poses.files import read_pose_file
from handsar_devices.poses.hints import PoseHints
from handsar_devices.poses.track import Poses
from support.poses import POSITION_M, T_S, TURNS, assert_is_the_motion

rosbag1, rosbag2, typesys = (pytest.importorskip(f"rosbags.{name}") for name in ("rosbag1", "rosbag2", "typesys"))

TF = "tf2_msgs/msg/TFMessage"
MOUNT = Poses(np.array([0.0, 0.1, 0.02]), Rotation.from_euler("x", 40, degrees=True))
ROOM = Poses(np.array([3.0, 1, 0]), Rotation.from_euler("z", 70, degrees=True))


@cache
def store(version):
    types = typesys.get_typestore(typesys.Stores.ROS1_NOETIC if version == 1 else typesys.Stores.ROS2_JAZZY)
    if version == 1:
        types.register(typesys.get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))
    return types


def write_bag(path, kind):
    """The motion as a topic of poses, and as tf's `room` > `map` > `base` > `radar`. Messages arrive unevenly late."""
    version = 1 if kind == "bag" else 2
    types = store(version).types

    def make(name, *fields):
        return types[f"geometry_msgs/msg/{name}"](*fields)

    def header(t_s, frame):
        stamp = types["builtin_interfaces/msg/Time"](1_700_000_000, round(1e9 * t_s))
        return types["std_msgs/msg/Header"](*[0] * (version == 1), stamp, frame)

    def transform(t_s, parent, child, pose):
        moved = make("Transform", make("Vector3", *pose.position_m), make("Quaternion", *pose.rotation.as_quat()))
        return make("TransformStamped", header(t_s, parent), child, moved)

    messages = [("/tf_static", 0, types[TF]([transform(0, "base", "radar", MOUNT), transform(0, "room", "map", ROOM)]))]
    for t_s, position_m, turn in zip(T_S, POSITION_M, TURNS, strict=True):
        pose = make("Pose", make("Point", *position_m), make("Quaternion", *turn.as_quat()))
        base = Poses(position_m, turn).carrying(MOUNT.inverse())
        messages += [
            ("/wand/pose", t_s, make("PoseStamped", header(t_s, "map"), pose)),
            ("/tf", t_s, types[TF]([transform(t_s, "/map", "base", base)])),
            ("/log", t_s, types["std_msgs/msg/String"]("fine")),
        ]
    plugin = rosbag2.StoragePlugin.MCAP if kind == "mcap" else rosbag2.StoragePlugin.SQLITE3
    encode = store(1).serialize_ros1 if version == 1 else store(2).serialize_cdr
    with rosbag1.Writer(path) if version == 1 else rosbag2.Writer(path, version=9, storage_plugin=plugin) as bag:
        connections = {}
        for topic, t_s, message in messages:
            if topic not in connections:
                connections[topic] = bag.add_connection(topic, message.__msgtype__, typestore=store(version))
            bag.write(connections[topic], round(1e9 * (5 + t_s + t_s**2)), encode(message, message.__msgtype__))
    return path


@pytest.fixture(scope="module", params=["bag", "db3", "mcap"])
def bag(request, tmp_path_factory):
    return write_bag(
        tmp_path_factory.mktemp("bags") / f"run.{request.param}".removesuffix(".db3").removesuffix(".mcap"),
        request.param,
    )


def test_a_topic_is_asked_for_and_read_by_its_stamps(bag):
    with pytest.raises(InputError, match=r"--topic with one of '/(wand/pose|tf)', '/(wand/pose|tf)'$"):
        read_pose_file(bag)
    for path in [bag, *(bag.iterdir() if bag.is_dir() else ())]:
        read = read_pose_file(path, PoseHints(topic="wand/pose"))
        assert_is_the_motion(read.poses)
        assert sorted(read.sources["not used"].split(", ")) == ["/log", "/tf", "/tf_static"]


def test_tf_is_chained_through_its_static_links(bag):
    with pytest.raises(InputError, match="--body with one of"):
        read_pose_file(bag, PoseHints(topic="/tf"))
    assert_is_the_motion(read_pose_file(bag, PoseHints(topic="/tf", body="radar", world="map")).poses)
    in_room = read_pose_file(bag, PoseHints(topic="/tf", body="radar"))
    np.testing.assert_allclose(in_room.poses.position_m, ROOM.apply(POSITION_M))
    assert in_room.sources["frames"] == "radar in room"
    seen = read_pose_file(bag, PoseHints(topic="/tf", body="map", world="radar")).poses
    np.testing.assert_allclose(seen.position_m, Poses(POSITION_M, TURNS).inverse().position_m)


def test_a_damaged_bag_and_a_missing_extra_are_named(tmp_path, monkeypatch):
    path = write_bag(tmp_path / "run.bag", "bag")
    path.write_bytes(path.read_bytes()[:6000])
    with pytest.raises(InputError, match=r"run\.bag: this bag cannot be read"):
        read_pose_file(path)
    monkeypatch.setitem(sys.modules, "rosbags", None)
    with pytest.raises(InputError, match=r"handsar\[ros\]"):
        read_pose_file(path)
