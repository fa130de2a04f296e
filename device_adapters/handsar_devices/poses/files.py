"""Poses from TUM, EuRoC and Motive files, from plain tables, and from a described raster."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from handsar_devices.errors import InputError
from handsar_devices.files.tables.numbers import parse_columns
from handsar_devices.files.tables.rows import Row, split_rows
from handsar_devices.host.text import read_text
from handsar_devices.model.arrays import Floats, Ints, as_positions
from handsar_devices.poses.columns import COUNTERS, PoseColumns, PoseHints
from handsar_devices.poses.headers import read_header
from handsar_devices.poses.motive import is_motive, read_motive_header
from handsar_devices.poses.raster import is_raster, raster_positions
from handsar_devices.poses.track import PoseTrack, as_quaternions

_COUNT = re.compile("[0-9]{1,15}")
_LATEST_S = 1e11  # the year 5138: a later time is in a smaller unit than seconds


@dataclass(frozen=True, eq=False)
class PoseList:
    """Poses without times: one for each chirp, frame or file, in order. Where tracking was lost, a row is NaN."""

    position_m: Floats
    quaternion_xyzw: Floats
    files: list[str] | None = None
    grid_shape: tuple[int, ...] | None = None  # a raster's counts, from the slowest axis to the fastest


@dataclass(frozen=True)
class PoseFile:
    """What was read, and from which format. `untracked` counts the rows without a pose."""

    poses: PoseTrack | PoseList
    format: str
    untracked: int = 0


def read_poses(source: str | Path, hints: PoseHints | None = None) -> PoseTrack | PoseList:
    """A track where the source has times, and a list where it has none. `source` is a file or a raster."""
    return read_pose_file(source, hints).poses


def read_pose_file(source: str | Path, hints: PoseHints | None = None) -> PoseFile:
    hints = hints or PoseHints()
    if is_raster(str(source)):
        position_m, shape = raster_positions(str(source))
        poses = PoseList(as_positions("the raster", position_m), as_quaternions(None, len(position_m)), None, shape)
        return PoseFile(poses, "raster")
    text = read_text(source)
    try:
        return parse_pose_table(text, hints)
    except InputError as error:
        raise InputError(f"{Path(source).name}: {error}") from None


def parse_pose_table(text: str, hints: PoseHints) -> PoseFile:
    table = split_rows(text)
    motive = is_motive(table.rows) and not hints.columns
    columns, rows = read_motive_header(table.rows, hints) if motive else read_header(table, hints)
    if not rows:
        raise InputError("it has a header, but no poses")
    _check_widths(rows, columns, table.separator)
    if not columns.time:
        rows = _in_counted_order(rows, columns.labels)
    lines = np.array([row.line for row in rows])
    values = _read_values(rows, columns, table.separator)

    position_m = np.zeros((len(rows), 3))
    for axis, (column, factor) in enumerate(columns.position):
        position_m[:, axis] = values[column] * factor
    quaternions = as_quaternions(None, len(rows))
    if columns.quaternion_xyzw:
        quaternions = _unit_quaternions(np.stack([values[n] for n in columns.quaternion_xyzw], axis=1), lines)
    lost = np.isnan(position_m).any(axis=1) | np.isnan(quaternions).any(axis=1)
    if lost.all():
        raise InputError(f"none of its {len(rows):,} rows holds a whole pose")
    as_positions("the table", position_m[~lost])

    poses: PoseTrack | PoseList
    if columns.time:
        t_s = values[columns.time[0]] * columns.time[1]
        poses = _track(t_s[~lost], position_m[~lost], quaternions[~lost], lines[~lost])
    else:
        position_m[lost] = quaternions[lost] = np.nan
        poses = PoseList(position_m, quaternions, None if columns.file is None else _cells(rows, columns.file))
    return PoseFile(poses, columns.format, int(lost.sum()))


def _check_widths(rows: list[Row], columns: PoseColumns, separator: str) -> None:
    """A cell too many, or one too few between spaces, would put values under the wrong names."""
    width = len(columns.labels)
    for row in rows:
        if any(row.cells[width:]) or (separator == " " and len(row.cells) < width):
            hint = " (decimal commas need another separator, or quotes)" if separator == "," else ""
            raise InputError(f"line {row.line} has {len(row.cells)} cells, but there are {width} columns{hint}")
        if len(row.cells) <= columns.position[0][0] and not row.numbers:
            raise InputError(f"line {row.line}: {row.cells[0][:40]!r} is not a pose; begin a remark with #")


def _in_counted_order(rows: list[Row], labels: list[str]) -> list[Row]:
    """A table that numbers its chirps or frames may have been sorted by another column since."""
    for column, label in enumerate(labels):
        if label.lower() in COUNTERS:
            numbered = {
                int(cell): row for cell, row in zip(_cells(rows, column), rows, strict=True) if _COUNT.fullmatch(cell)
            }
            if len(numbered) == len(rows):
                return [numbered[number] for number in sorted(numbered)]
    return rows


def _cells(rows: list[Row], column: int) -> list[str]:
    return [row.cells[column] if column < len(row.cells) else "" for row in rows]


def _read_values(rows: list[Row], columns: PoseColumns, separator: str) -> dict[int, Floats]:
    measured = [*columns.position, *([columns.time] if columns.time else [])]
    wanted = [column for column, _ in measured] + columns.quaternion_xyzw
    cells = {columns.labels[column]: _cells(rows, column) for column in wanted}
    values = parse_columns(cells, [row.line for row in rows], separator)
    return {column: values[columns.labels[column]] for column in wanted}


def _unit_quaternions(quaternions: Floats, lines: Ints) -> Floats:
    """All zeros, which some trackers write while they see nothing, become NaN."""
    with np.errstate(over="ignore"):
        lengths = np.linalg.norm(quaternions, axis=1)
    lengths[lengths == 0] = np.nan
    if (wrong := np.flatnonzero(np.abs(lengths - 1) > 0.05)).size:
        raise InputError(f"line {lines[wrong[0]]}: the quaternion's length is {lengths[wrong[0]]:.4g}, not 1")
    return quaternions / lengths[:, None]


def _track(t_s: Floats, position_m: Floats, quaternions: Floats, lines: Ints) -> PoseTrack:
    if (wrong := np.flatnonzero(~(np.abs(t_s) < _LATEST_S))).size:
        line, time_s = lines[wrong[0]], t_s[wrong[0]]
        if np.isnan(time_s):
            raise InputError(f"line {line} has no time")
        raise InputError(f"line {line}: {time_s:g} s is not a possible time; give its unit with --pose-time-unit")
    order = np.arange(len(t_s))[:: -1 if (np.diff(t_s) <= 0).all() else 1]  # some logs put the newest first
    whole = np.column_stack([t_s, position_m, quaternions])[order]
    order = order[np.concatenate([[True], np.diff(whole, axis=0).any(axis=1)])]  # a row logged twice counts once
    if (stalls := np.flatnonzero(np.diff(t_s[order]) <= 0)).size:
        before, after = order[stalls[0]], order[stalls[0] + 1]
        raise InputError(
            f"times must rise, but line {lines[before]} has {t_s[before]:.6f} s and line {lines[after]} has "
            f"{t_s[after]:.6f} s; sort the table, and check that a spreadsheet has not rounded the times"
        )
    return PoseTrack(t_s[order], position_m[order], quaternions[order])
