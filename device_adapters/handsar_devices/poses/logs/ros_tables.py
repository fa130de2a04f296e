"""Poses that ROS's tools have printed as CSV: `rostopic echo -p`, `ros2 topic echo --csv`, and their like."""

import re
from dataclasses import replace

from handsar_devices.files.tables.numbers import is_number, rough_number
from handsar_devices.files.tables.rows import Row, Rows
from handsar_devices.poses.hints import PoseHints
from handsar_devices.poses.names import role_of
from handsar_devices.poses.table import Table

_FIELD = re.compile(r"^field\.|(pose[./]position|transform[./]translation)[./]x$", re.IGNORECASE)
_HEADER = ["sec", "nanosec", "frame_id"]
_POSE = ["x", "y", "z", "qx", "qy", "qz", "qw"]
_TRANSFORM = [*_HEADER, "child_frame_id", *_POSE]
# ROS 2 prints no names, so a message is known by the number of its fields.
_MESSAGES = {
    "PointStamped": _HEADER + _POSE[:3],
    "PoseStamped": _HEADER + _POSE,
    "TransformStamped": _TRANSFORM,
    "PoseWithCovarianceStamped": _HEADER + _POSE + ["covariance"] * 36,
    "Odometry": _TRANSFORM + ["covariance"] * 36 + ["twist"] * 42,
}


def as_ros_table(table: Table) -> Table | None:
    """A table whose labels are a message's fields. Its time is that of the measurement, not that of the arrival."""
    if not any(map(_FIELD.search, table.labels)):
        return None
    if any(label.lower().startswith("field.transforms0.") for label in table.labels):
        table = replace(table, labels=table.labels[:12], rows=_one_transform_a_row(table.rows, 1))
    stamps = [n for n, label in enumerate(table.labels) if re.search(r"header[./]stamp$", label, re.IGNORECASE)]
    arrivals = [column for column, label in enumerate(table.labels) if role_of(label) == "time"]
    passed_over = arrivals if stamps and table.sample(stamps[:1]).any() else stamps
    echoed = any(label.lower().startswith("field.") for label in table.labels)
    set_aside = {column: table.labels[column] for column in passed_over}
    return replace(table, format="ROS", length_unit="m", time_unit="ns" if echoed else "s", set_aside=set_aside)


def read_ros2_echo(text: Rows, _hints: PoseHints) -> Table | None:
    rows = [row for row in text.rows if not row.comment]
    first = next((place for place, row in enumerate(rows[:20]) if _begins_with_header(row)), None)
    if first is None or any(role_of(cell) == "x" or "." in cell for row in rows[:first] for cell in row.cells[3:]):
        return None
    rows = rows[first:]
    width = rows[0].width
    name = next((name for name, labels in _MESSAGES.items() if len(labels) == width), None)
    if width % len(_TRANSFORM) == 0 and not is_number(rows[0].cell(3)):
        name, rows = "TransformStamped", _one_transform_a_row(rows, 0)
    if name is None:
        return None
    labels = _MESSAGES[name]
    set_aside = {column: label for column, label in enumerate(labels) if label in ("covariance", "twist")}
    return Table(labels, rows, text.separator, f"ROS 2 {name}", length_unit="m", set_aside=set_aside)


def _begins_with_header(row: Row) -> bool:
    stamped = all(rough_number(row.cell(column)) % 1 == 0 for column in (0, 1))
    return stamped and not is_number(row.cell(2)) and is_number(row.cell(4))


def _one_transform_a_row(rows: list[Row], lead: int) -> list[Row]:
    """A message of tf holds any number of transforms, each of eleven fields in both versions of ROS."""
    width = len(_TRANSFORM)
    return [
        row._replace(cells=row.cells[:lead] + row.cells[start : start + width])
        for row in rows
        for start in range(lead, len(row.cells), width)
        if any(row.cells[start : start + width])
    ]
