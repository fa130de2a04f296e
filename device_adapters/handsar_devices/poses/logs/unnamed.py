"""Tables without a header, known by their numbers: TUM's and KITTI's, phone loggers', and matrices in blocks."""

import re
from dataclasses import replace
from itertools import groupby

import numpy as np

from handsar_devices.errors import InputError
from handsar_devices.files.tables.numbers import is_number, rough_number
from handsar_devices.files.tables.rows import Row, Rows, text_of
from handsar_devices.model.units import LENGTH, TIME, canonical_unit
from handsar_devices.poses.hints import PoseHints
from handsar_devices.poses.names import TUM_LABELS, names_a_position
from handsar_devices.poses.orientation import FITS, find_by_numbers, matrix_error, unit_error
from handsar_devices.poses.table import Table
from handsar_devices.poses.times import is_clock_time

_POSITION, _QUATERNION = ["x", "y", "z"], ["q1", "q2", "q3", "q4"]
_PHONE_TITLE = re.compile(r"created\sat\s.*\sin\s", re.IGNORECASE)  # of the ARKit and ARCore Data Loggers
_TIME_UNIT = re.compile(r"\b(?:t|time|timestamp)(?:_| in | ?[(\[])(\w+)", re.IGNORECASE)
_LENGTH_UNIT = re.compile(r"(?:\bin |\bunits?\W+|[(\[]|_)(mm|cm|m|\w*met(?:er|re)s)\b", re.IGNORECASE)
_CAPTIONED_TIME = re.compile(r"(?:t|time|timestamp|stamp)(?:\W*|_\w+\W+)(?<![-.])(-?[0-9.]+) ?(\w*)", re.IGNORECASE)


def name_columns(table: Table) -> Table:
    """Labels for a table that has none."""
    width, spaced = len(table.labels), table.separator.isspace()
    phone = bool(_PHONE_TITLE.match(table.remarks))
    if width == 3 or (width == 4 and is_clock_time(table.rows[0].cell(0))):
        return replace(table, labels=["time", *_POSITION][-width:])
    if width in (7, 8):
        lead = ["time"][: width - 7]
        first, last = (unit_error(table.sample(range(start, start + 4))) for start in (width - 7, width - 4))
        if first < FITS and last > 10 * first + 1e-7:
            if phone and lead:
                labels = [*lead, *TUM_LABELS[4:], *_POSITION]
                return replace(table, labels=labels, format="ARCore Data Logger", length_unit="m", time_unit="ns")
            return replace(table, labels=lead + _QUATERNION + _POSITION)
        if lead and spaced:
            return replace(table, labels=list(TUM_LABELS), format="TUM", length_unit="m", time_unit="s")
        if lead or last < FITS:
            return replace(table, labels=lead + _POSITION + _QUATERNION)
    found = find_by_numbers(table, list(range(width))) if width >= 12 else None
    rest = [n for n in range(width) if not found or n not in (*found.columns, *found.position, *found.padding)]
    if not found or not found.position or rest not in ([], [0]):
        raise InputError(
            f"no header names its {width} columns; add one like t_s,x_mm,y_mm,z_mm,qx,qy,qz,qw, "
            "or name them with --pose-columns"
        )
    table = _with_remarked_units(replace(table, labels=["time"] * len(rest) + [""] * (width - len(rest))))
    if not spaced or found.padding or not found.order or table.length_unit:
        return table
    if phone:
        return replace(table, format="ARKit Data Logger", length_unit="m", time_unit="ns")
    return replace(table, format="KITTI", length_unit="m")


def read_blocks(text: Rows, _hints: PoseHints) -> Table | None:
    """Matrices of three or four lines, each perhaps under a line with its time or its number."""
    filled = [row._replace(cells=_bare_cells(row)) for row in text.rows[:40]]
    lines = [row for row in filled if _is_matrix_line(row)]
    if len(lines) < 3 or any(names_a_position(row.cells) for row in filled if row.line < lines[0].line):
        return None
    numbers = np.array([list(map(rough_number, row.cells)) for row in lines[:4]])
    if not (np.abs(numbers) < 1e30).all() or not matrix_error(numbers[:3, :3].reshape(1, 9)) < FITS:
        return None
    padded = len(numbers) == 4 and numbers[3, 3] == 1 and not (numbers[3, :3].any() and numbers[:3, 3].any())
    height = 4 if padded else 3
    rows, captions, caption = [], [], None
    for is_matrix, run in groupby((row._replace(cells=_bare_cells(row)) for row in text.rows), _is_matrix_line):
        lines = list(run)
        if not is_matrix:
            caption = _time_in(lines[-1])
            continue
        if len(lines) % height:
            raise InputError(f"the {len(lines)} lines from line {lines[0].line} on are no whole matrices of {height}")
        for start in range(0, len(lines), height):
            cells = [cell for row in lines[start : start + height] for cell in row.cells]
            rows.append(Row(lines[start].line, cells, comment=False))
            captions.append(None if start else caption)
    remarks = text_of([row for row in filled if row.line < rows[0].line])
    table = _with_remarked_units(Table([""] * 4 * height, rows, text.separator, "matrices in blocks", remarks))
    stamps = [caption for caption in captions if caption]
    if len(stamps) < len(rows):
        return table
    counted = all(re.fullmatch("[0-9]{1,6}", stamp) for stamp, _ in stamps) and stamps[0][1] is None
    rows = [row._replace(cells=[stamp, *row.cells]) for row, (stamp, _) in zip(rows, stamps, strict=True)]
    labels = ["frame" if counted else "time", *table.labels]
    return replace(table, labels=labels, rows=rows, time_unit=stamps[0][1] or table.time_unit)


def _bare_cells(row: Row) -> list[str]:
    """Without the brackets in which NumPy prints a matrix."""
    return [bare for cell in row.cells if (bare := cell.strip("[]"))]


def _is_matrix_line(row: Row) -> bool:
    return not row.comment and len(row.cells) == 4 == row.numbers


def _time_in(row: Row) -> tuple[str, str | None] | None:
    """The number in a caption; and its unit, or "" if it is only said to be a time."""
    if len(row.cells) == 1 and is_number(row.cells[0]):
        return row.cells[0], None
    if found := _CAPTIONED_TIME.fullmatch(" ".join(row.cells)):
        return found[1], canonical_unit(found[2])
    return None


def _with_remarked_units(table: Table) -> Table:
    def only(pattern: re.Pattern[str], units: dict[str, float]) -> str | None:
        said = {canonical_unit(unit) for unit in pattern.findall(table.remarks)} & units.keys()
        return said.pop() if len(said) == 1 else None

    return replace(table, length_unit=only(_LENGTH_UNIT, LENGTH.units), time_unit=only(_TIME_UNIT, TIME.units))
