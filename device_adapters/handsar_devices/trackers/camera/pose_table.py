"""Poses from footage, as a table that the importers read."""

import csv
import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from handsar_devices.errors import InputError
from handsar_devices.host.atomic import atomic_write
from handsar_devices.poses.track import Poses
from handsar_devices.trackers.base import Pose
from handsar_devices.trackers.camera.board import Board
from handsar_devices.trackers.camera.corners import NoPoseError
from handsar_devices.trackers.camera.footage import Footage, is_still
from handsar_devices.trackers.camera.lens import Lens
from handsar_devices.trackers.camera.locating import Locator
from handsar_devices.trackers.camera.shutter import Shutter


class Row(NamedTuple):
    name: str
    t_s: float | None
    pose: Pose
    error_m: float


def track_footage(
    footage: Footage, boards: Sequence[Board], lens: Lens, max_error_m: float, shutter: Shutter
) -> list[Row]:
    """The first board's poses: in the frame of the second if there is one, or else in the camera's."""
    if footage.is_live:
        raise InputError("track reads files; for a camera or a stream, put it in a rig's [tracker]")
    if len(footage.files) > 1 and not all(map(is_still, footage.files)):
        raise InputError("give stills or one video, since each video counts its time from 0")
    for reference in boards[1:]:
        reference.check_differs_from(boards[0])
    locators, rows, latest_s = [Locator(board, lens, max_error_m, shutter) for board in boards], [], -math.inf
    for name, t_s, picture in footage.shots():
        lens.check_size(picture.shape, name if t_s is None else "the video")
        try:
            if t_s is not None and t_s <= latest_s:
                raise NoPoseError("its time is no later than that of the frame before")
            latest_s = latest_s if t_s is None else t_s
            seen, *references = (locator.locate(picture, t_s) for locator in locators)
        except NoPoseError as error:
            footage.omit(name, error)
            continue
        pose = _relative(seen.pose, references[0].pose) if references else seen.pose
        rows.append(Row(name, None if t_s is None else t_s + seen.lag_s, pose, seen.error_m))
    if not rows:
        raise footage.nothing_found()
    return rows


def write_table(path: Path, rows: Sequence[Row]) -> None:
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(["file" if rows[0].t_s is None else "t_s", "x_m", "y_m", "z_m", "qx", "qy", "qz", "qw"])
    for row in rows:
        name = "./" * row.name.startswith(tuple("=+-@\t\r")) + row.name  # or a spreadsheet takes it for a formula
        table.writerow([name if row.t_s is None else f"{row.t_s:z.6f}", *(f"{value:z.7f}" for value in row.pose)])
    with atomic_write(path) as file:
        file.write(text.getvalue().encode(errors="replace"))


def _relative(pose: Pose, reference: Pose) -> Pose:
    inner, outer = (Poses(np.array(each[:3]), Rotation.from_quat(each[3:])) for each in (pose, reference))
    position_m, rotation = outer.inverse().carrying(inner)
    return (*position_m.tolist(), *rotation.as_quat(canonical=True).tolist())
