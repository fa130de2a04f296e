"""ROS's frames: the messages that place one in another, and the chain of those through the tf tree."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats
from handsar_devices.poses.bodies import choose
from handsar_devices.poses.hints import PoseHints
from handsar_devices.poses.rotations import unit_quaternions
from handsar_devices.poses.sequence import Readings
from handsar_devices.poses.track import GAP, Poses, PoseTrack, TrackLimits, as_quaternions


class Link(NamedTuple):
    """Every pose of `child` in `parent`."""

    parent: str
    child: str
    t_s: Floats
    poses: Floats  # (n, 7): x, y, z, qx, qy, qz, qw
    stamped: bool  # or else the times are those of arrival
    fixed: bool = False
    notes: tuple[str, ...] = ()

    def readings(self) -> Readings:
        numbers = np.arange(1, len(self.t_s) + 1)
        quaternions = unit_quaternions(self.poses[:, 3:], numbers, "message")
        return Readings(self.poses[:, :3].copy(), quaternions, numbers, "message", list(self.notes))


def chain(links: list[Link], hints: PoseHints) -> Link:
    """The body in the world, which is by default its tree's root, at the times of the link that is sent most often."""
    children = dict.fromkeys(link.child for link in links)
    body = choose(children, hints.body and hints.body.lstrip("/"), "frames", "--body")
    inner = _up_from(body, links)
    frames = dict.fromkeys([*(link.parent for link in links), *children])
    world = choose(frames, hints.world.lstrip("/"), "frames", "--world-frame") if hints.world else inner[-1].parent
    outer = _up_from(world, links)
    if (outer[-1].parent if outer else world) != inner[-1].parent:
        raise InputError(f"no transforms join {body!r} to {world!r}; its tree begins at {inner[-1].parent!r}")
    while inner and outer and inner[-1] is outer[-1]:
        inner, outer = inner[:-1], outer[:-1]
    moving = [link for link in inner + outer if not link.fixed]
    if not moving:
        raise InputError(f"{body!r} does not move in {world!r}; give another frame with --body or --world-frame")
    readings = {link.child: link.readings() for link in moving}
    tracks = {link.child: readings[link.child].as_track(link.t_s) for link in moving}
    notes = [note for each in readings.values() for note in each.notes]
    leading = max(tracks.values(), key=lambda track: len(track.t_s))
    t_s = leading.t_s
    position_m, rotation = _through(outer, tracks, t_s).inverse().carrying(_through(inner, tracks, t_s))
    for child, track in tracks.items():
        if track is not leading:
            position_m[track.faults(t_s, TrackLimits()) == GAP] = np.nan
            if jumps := track.jumps(TrackLimits()):
                notes.append(f"The frame {child!r} jumps at {jumps[0].start_s:.3f} s, and the poses move with it.")
    stamped = all(link.stamped for link in moving)
    return Link(world, body, t_s, np.hstack([position_m, rotation.as_quat()]), stamped, notes=tuple(notes))


def _up_from(frame: str, links: list[Link]) -> list[Link]:
    path: list[Link] = []
    while above := [link for link in links if link.child == frame]:
        if len({link.parent for link in above}) > 1 or len(path) > len(links):
            raise InputError(f"its transforms are no tree: {frame!r} has several parents, or is its own ancestor")
        path.append(max(above, key=lambda link: len(link.t_s)))
        frame = path[-1].parent
    return path


def _through(path: list[Link], tracks: dict[str, PoseTrack], t_s: Floats) -> Poses:
    poses = Poses(np.zeros((len(t_s), 3)), Rotation.identity(len(t_s)))
    for link in path[::-1]:
        if link.fixed:
            inner = Poses(link.poses[-1, :3], Rotation.from_quat(as_quaternions(link.poses[-1, 3:], 1)[0]))
        else:
            inner = tracks[link.child].at(t_s)
        poses = poses.carrying(inner)
    return poses
