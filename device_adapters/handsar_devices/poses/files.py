"""Poses from trackers' logs, from tables and workbooks, from ROS bags, and from a described raster."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from handsar_devices.errors import InputError
from handsar_devices.files.tables.rows import Rows, split_rows
from handsar_devices.files.tables.workbooks import is_workbook, read_sheets
from handsar_devices.host.text import read_text
from handsar_devices.model.arrays import as_positions
from handsar_devices.poses.bodies import choose, of_one_body
from handsar_devices.poses.columns import PoseColumns, describe_columns, find_columns
from handsar_devices.poses.headers import read_header
from handsar_devices.poses.hints import PoseHints
from handsar_devices.poses.logs.bags import is_bag, read_bag
from handsar_devices.poses.names import COUNTERS, names_a_position
from handsar_devices.poses.raster import is_raster, raster_positions
from handsar_devices.poses.sequence import PoseFile, PoseList, Readings
from handsar_devices.poses.table import Table
from handsar_devices.poses.times import time_columns
from handsar_devices.poses.track import PoseTrack, as_quaternions

_COUNT = re.compile("[0-9]{1,15}")


def read_poses(source: str | Path, hints: PoseHints | None = None) -> PoseTrack | PoseList:
    """A track where the source has times, and a list where it has none. `source` is a file or a raster."""
    return read_pose_file(source, hints).poses


def read_pose_file(source: str | Path, hints: PoseHints | None = None) -> PoseFile:
    hints = hints or PoseHints()
    if is_raster(str(source)):
        position_m, shape = raster_positions(str(source))
        poses = PoseList(as_positions("the raster", position_m), as_quaternions(None, len(position_m)), None, shape)
        return PoseFile(poses, "raster")
    path = Path(source)
    text = None if is_bag(path) or is_workbook(path) else read_text(path)
    try:
        if text is not None:
            return parse_pose_table(text, hints)
        return read_bag(path, hints) if is_bag(path) else _read_workbook(path, hints)
    except InputError as error:
        raise type(error)(f"{path.name}: {error}") from None


def parse_pose_table(text: str, hints: PoseHints) -> PoseFile:
    return _read_rows(split_rows(text), hints)


def _read_workbook(path: Path, hints: PoseHints) -> PoseFile:
    sheets = read_sheets(path)
    headed = [name for name, sheet in sheets.items() if any(names_a_position(row.cells) for row in sheet.rows[:50])]
    name = choose(sheets if hints.sheet else headed or sheets, hints.sheet, "sheets", "--sheet")
    read = _read_rows(sheets[name], hints)
    others = ", ".join(other for other in sheets if other != name)
    return replace(read, sources={"sheet": name + (f"; not {others}" if others else "")} | read.sources)


def _read_rows(rows: Rows, hints: PoseHints) -> PoseFile:
    table = of_one_body(read_header(rows, hints), hints.body)
    columns = find_columns(table, hints)
    _check_widths(table, columns)
    ordered_by: list[int] = []
    if not columns.clock:
        table, ordered_by = _in_counted_order(table)

    turning = columns.orientation.columns if columns.orientation else []
    values = table.values([*columns.position, *turning, *(columns.clock.numeric if columns.clock else ())])
    lines = np.array([row.line for row in table.rows])
    position_m, quaternions = np.zeros((len(lines), 3)), as_quaternions(None, len(lines))
    for axis, (column, factor) in enumerate(columns.position.items()):
        position_m[:, axis] = values[column] * factor
    if columns.convention:
        quaternions = columns.convention.read(np.column_stack([values[column] for column in turning]), lines)
    readings = Readings(position_m, quaternions, lines, notes=[*table.notes, *_doubts(table, columns, hints)])
    if columns.left_handed:
        readings.mirror()

    listed = readings.as_list(None if columns.file is None else table.cells(columns.file))
    poses = readings.as_track(columns.clock.read(values)) if columns.clock else listed
    if columns.file is not None and not columns.clock:
        ordered_by = [columns.file, *ordered_by]
    sources = describe_columns(table, columns, ordered_by)
    doubtful = columns.clock and not columns.clock.declared
    lost = int(readings.lost.sum())
    return PoseFile(poses, table.format, lost, sources, tuple(readings.notes), listed if doubtful else None)


def _doubts(table: Table, columns: PoseColumns, hints: PoseHints) -> Iterator[str]:
    if table.format == "KITTI" and not hints.length_unit:
        yield "No unit is stated, so metres are taken, as in KITTI's files; if not, give --pose-unit."
    if not columns.clock and not hints.ignore_times and (times := time_columns(table)):
        yield f"If {table.names(times)} holds the poses' times, give its unit with --pose-time-unit."
    if columns.possible_angles:
        yield f"If {table.names(columns.possible_angles)} are the scanner's angles, give --euler-order."
    kind = columns.orientation and columns.orientation.kind
    idle = {
        "--quaternion-order": hints.quaternion_order and kind != "quaternion",
        "--matrix-order": hints.matrix_order and kind != "matrix",
        "--euler-order": hints.euler_order not in (None, "none") and kind != "angles",
        "--angle-unit": hints.angle_unit and kind != "angles",
        "--body": hints.body and not re.search("body|marker", table.format),
        "--topic": hints.topic,
        "--world-frame": hints.world,
    }
    yield from (f"{option} does not apply to these poses." for option, is_idle in idle.items() if is_idle)


def _check_widths(table: Table, columns: PoseColumns) -> None:
    """A cell too many, or one too few between spaces, would put values under the wrong names."""
    width = len(table.labels)
    for row in table.rows:
        if any(row.cells[width:]) or (table.separator == " " and len(row.cells) < width):
            hint = " (decimal commas need another separator, or quotes)" if table.separator == "," else ""
            raise InputError(f"line {row.line} has {len(row.cells)} cells, but there are {width} columns{hint}")
        if len(row.cells) <= min(columns.position) and not row.numbers:
            raise InputError(f"line {row.line}: {row.cells[0][:40]!r} is not a pose; begin a remark with #")


def _in_counted_order(table: Table) -> tuple[Table, list[int]]:
    """A table that numbers its chirps or frames may have been sorted by another column since."""
    for column, label in table.offered.items():
        if label.lower() in COUNTERS:
            cells = zip(table.cells(column), table.rows, strict=True)
            numbered = {int(cell): row for cell, row in cells if _COUNT.fullmatch(cell)}
            if len(numbered) == len(table.rows):
                rows = [numbered[number] for number in sorted(numbered)]
                note = [f"The poses are put in the order of {label!r}."] if rows != table.rows else []
                return replace(table, rows=rows, notes=(*table.notes, *note)), [column]
    return table, []
